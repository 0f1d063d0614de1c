"""The course of a trial: its design, its patients and what is settled, as one immutable value.

Live conduct, replay, pathways and verification all move a trial by these methods.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cached_property
from typing import Any

from decision_engines.course import (
    arrivals,
    balancing,
    batches,
    looks,
    safety,
    source_doubts,
    upgrades,
    what_ifs,
    withdrawals,
)
from decision_engines.course.describe import describe, warnings_of
from decision_engines.course.unit import expansion, reservations, review
from decision_engines.course.unit.gate import Gate, gate, proposal_of
from decision_engines.designs.registry import engine_for
from decision_engines.engine.contract import Basis, Engine, Offer, Opening
from decision_engines.trial.balance import check_stratum
from decision_engines.trial.decision import Decision, Proposal, Reason
from decision_engines.trial.design import Design
from decision_engines.trial.errors import InvalidInputError, RefusedError, show
from decision_engines.trial.fields import MAX_PATIENTS, MAX_SERIAL
from decision_engines.trial.patients import BACKFILL, EXPANSION, SIDE_TRACKS, Patient
from decision_engines.trial.roster import Roster
from decision_engines.trial.settled import Closure, Settled, SourceDoubt


@dataclass(frozen=True, eq=False)
class Course:
    engine: Engine[Any]
    patients: tuple[Patient, ...]
    offered: tuple[tuple[int, ...], ...]
    """For each patient, the arms that were on protocol when they joined."""
    roster: Roster
    settled: Settled
    looked_from: tuple[Basis, Settled] | None = None
    """What the standing look was given, if this process took it."""

    @classmethod
    def start(cls, design: Design) -> "Course":
        return cls.restore(design, (), (), Settled(rules=upgrades.RULES)).advance()

    @classmethod
    def restore(
        cls, design: Design, patients: Sequence[Patient], offered: Sequence[tuple[int, ...]], settled: Settled
    ) -> "Course":
        engine = engine_for(design)
        roster = Roster.of(patients, design, engine.tracks, settled.as_of, 0, settled.unit.procedures.observation_days)
        return cls(engine, tuple(patients), tuple(offered), roster, settled)

    def at(self, moment: datetime) -> "Course":
        """The course at a time that the caller has read from a clock, with follow-up counted to then."""
        settled = self.settled.changed(as_of=moment, starts_passed=withdrawals.starts_passed(self, moment))
        course = replace(self, settled=settled)
        if self.design.longest_window_days is None and self.settled.unit.procedures.observation_days is None:
            return course
        return replace(course, roster=course._roster_of(self.patients)).advance()

    @property
    def design(self) -> Design:
        design: Design = self.engine.design
        return design

    @cached_property
    def offer(self) -> Offer:
        """What the design would offer, were the trial neither ended, suspended nor held; or an expansion."""
        if self.settled.unit.expansion:
            return expansion.offer(self, self.settled.unit.expansion)
        return safety.offer(self.engine, self.roster, self.settled)

    @cached_property
    def closures(self) -> dict[int, Closure]:
        """Every closed arm. Toxicity withdraws assignments, so an arm's being futile or full must not hide it."""
        settled = self.settled
        closures = {**self.offer.closures, **settled.in_force()}
        found = [(arm, each) for arm, each in settled.look.closures.items() if arm not in settled.reopened]
        for arm, closure in (*found, *self.offer.closures.items()):
            if closure.cause == "toxicity" and arm in closures and closures[arm].cause in ("futility", "full"):
                closures[arm] = closure
        return closures

    @property
    def source_doubts(self) -> list[SourceDoubt]:
        return source_doubts.find_standing(self.settled.source_doubts or (), self.patients)

    @cached_property
    def gate(self) -> Gate:
        return gate(self)

    @property
    def proposal(self) -> Proposal | None:
        return proposal_of(self.design, self.gate.proposed)

    @property
    def openings(self) -> tuple[Opening, ...]:
        return () if self.settled.is_halted else self.gate.openings

    @property
    def cautions(self) -> list[Reason]:
        return [each for each in self.warnings if each.severity == "caution"]

    @cached_property
    def basis(self) -> Basis:
        """What the standing look rests on."""
        return self.engine.basis(self.roster, self.settled)

    @cached_property
    def warnings(self) -> list[Reason]:
        return [*warnings_of(self), *what_ifs.cautions(self)]

    @cached_property
    def decision(self) -> Decision:
        return describe(self, self.warnings)

    def position(self, patient_id: str) -> int | None:
        return next((i for i, each in enumerate(self.patients) if each.patient_id == patient_id), None)

    def opening(self, track: str | None = None, patient_id: str | None = None) -> Opening:
        """Where the next patient enrolls. Give their id, if they may have a reservation."""
        self._check_track(track)
        opening = next((each for each in self.openings if track in (None, each.track)), None)
        if opening is not None and reservations.slots_for(self, opening, patient_id):
            return opening
        why = f"The {track} track has no slot now. " if self.openings and opening is None else ""
        raise RefusedError("no_open_slot", f"No slot is open. {why}{self.decision.summary}")

    def chances(self, opening: Opening, strata: Mapping[str, str] | None = None) -> Mapping[int, float]:
        """What the arm of the next patient there is drawn with. A design with strata needs theirs."""
        return balancing.chances(self, opening, strata)

    def enroll(self, patient: Patient) -> "Course":
        """Add a patient on the arm that was drawn for them, with the `chances` of `opening(patient.track)`."""
        opening = self.opening(patient.track, patient.patient_id)
        return balancing.after_draw(self, opening, patient).fill_slot(patient)

    def fill_slot(self, patient: Patient) -> "Course":
        """Likewise, but with no bearing on any urn, as for a patient who is only supposed."""
        opening = self.opening(patient.track, patient.patient_id)
        self.settled.unit.procedures.check_site(patient.site)
        placed = self.checked(patient).model_copy(update={"cohort": opening.cohort, "track": opening.track})
        return self.joined_by(placed, offered=(placed.arm,)).advance()

    def record(self, patient: Patient) -> "Course":
        """Add a patient who has been treated, or replace the record of a known one."""
        position = self.position(patient.patient_id)
        return self.extend([patient]) if position is None else self.revise({position: patient})

    def absorb(self, records: Sequence[Patient]) -> "Course":
        """Many records at once: corrections together, then outcomes and new patients in order, with their looks.

        One correction at a time could settle something on data that never were.
        """
        positions = {patient.patient_id: position for position, patient in enumerate(self.patients)}
        known = {positions[each.patient_id]: each for each in records if each.patient_id in positions}
        changed = {position: each for position, each in known.items() if dict(each) != dict(self.patients[position])}
        corrected = {position: each for position, each in changed.items() if each.overwrites(self.patients[position])}
        course = self.revise(corrected) if corrected else self
        for position in (each for each in changed if each not in corrected):
            course = course.revise({position: changed[position]})
        return course.extend([each for each in records if each.patient_id not in positions])

    def revise(self, records: Mapping[int, Patient]) -> "Course":
        """Replace records, by position, and take one look at the result."""
        patients = list(self.patients)
        for position, record in records.items():
            old = patients[position]
            kept = {"cohort": record.cohort or old.cohort, "track": record.track or old.track}
            patients[position] = self.checked(record).model_copy(update=kept)
            if old.track == BACKFILL and kept["track"] not in SIDE_TRACKS and not kept["cohort"]:
                raise InvalidInputError("cohort", "a patient who moves to escalation needs one; add it.")
        roster = self.roster.replacing(list(records), self._roster_of([patients[each] for each in records]))
        self._check_cohorts(roster, records)
        # A closed cohort stays closed when a patient is moved out of it.
        sizes = {cohort: roster.size_of(cohort) for cohort in self.settled.cohort_sizes}
        settled = review.after_revising(self, records).changed(cohort_sizes=sizes)
        return replace(self, patients=tuple(patients), roster=roster, settled=settled).advance()

    def extend(
        self, patients: Sequence[Patient], *, finished_cohorts: bool = False, past_stops: bool = False
    ) -> "Course":
        """The last state of `adding`, reached faster."""
        self._check_room(len(patients))
        return batches.last_state(self, patients, finished_cohorts=finished_cohorts, past_stops=past_stops)

    def adding(
        self, patients: Sequence[Patient], *, finished_cohorts: bool = False, past_stops: bool = False
    ) -> Iterator["Course"]:
        """Add new patients in order, taking each look as it falls due, and yield every state on the way.

        With `finished_cohorts`, each cohort is complete as given. With `past_stops`, a stop that
        more patients follow counts as overridden.
        """
        return arrivals.states(self, patients, finished_cohorts=finished_cohorts, past_stops=past_stops)

    def checked(self, patient: Patient) -> Patient:
        """The patient as stored, if their arm, track, efficacy value, dates and strata are possible."""
        self.design.check_arm(patient.arm)
        self._check_track(patient.track)
        if patient.followed_until and patient.started_at and patient.followed_until < patient.started_at:
            raise InvalidInputError("followed_until", "it is before started_at; correct one of them.")
        if patient.strata is not None:
            check_stratum(self.design.factors, patient.strata)
            patient = patient if patient.strata else patient.model_copy(update={"strata": None})
        efficacy = self.design.efficacy_scale.checked(patient.efficacy)
        return patient if efficacy is patient.efficacy else patient.model_copy(update={"efficacy": efficacy})

    def settle(self, settled: Settled) -> "Course":
        """The course after an override: the standing look is taken again under the new terms."""
        return replace(self, settled=settled).advance(again=True)

    def advance(self, *, again: bool = False) -> "Course":
        """Take whatever looks are due."""
        settled, looked_from = looks.take_due(self.engine, self.roster, self.settled, again=again)
        course = expansion.judged(replace(self, settled=settled, looked_from=looked_from or self.looked_from))
        return balancing.with_open_arms(course)

    def joined_by(self, patient: Patient, offered: tuple[int, ...]) -> "Course":
        """With one more patient, already placed, and no look taken yet."""
        return replace(self.with_patient(patient, offered), settled=review.after_joining(self, patient))

    def with_patient(self, patient: Patient, offered: tuple[int, ...]) -> "Course":
        """Likewise, but with no bearing on any approval."""
        self._check_room(1)
        if (patient.cohort or 0) > MAX_SERIAL:
            problem = f"numbers end at {MAX_SERIAL:,}; give the last cohort a lower one."
            raise InvalidInputError("cohort", problem, "limit_exceeded")
        roster = self.roster + self._roster_of([patient], start=len(self.patients))
        self._check_cohorts(roster, [len(self.patients)])
        return replace(self, patients=(*self.patients, patient), offered=(*self.offered, offered), roster=roster)

    def _roster_of(self, patients: Sequence[Patient], start: int = 0) -> Roster:
        return Roster.of(
            patients,
            self.design,
            self.engine.tracks,
            self.settled.as_of,
            start,
            self.settled.unit.procedures.observation_days,
        )

    def _check_room(self, more: int) -> None:
        if len(self.patients) + more > MAX_PATIENTS:
            raise InvalidInputError("patients", f"a trial holds at most {MAX_PATIENTS:,}.", "limit_exceeded")

    def _check_track(self, track: str | None) -> None:
        tracks = (*self.engine.tracks, *([EXPANSION] if self.settled.unit.expansion else []))
        if track is not None and track not in tracks:
            fix = f"use {' or '.join(tracks)}" if tracks else "this design has none"
            raise InvalidInputError("track", f"there is no track {show(track)}; {fix}.")

    def _check_cohorts(self, roster: Roster, positions: Iterable[int]) -> None:
        for position in positions if self.engine.tracks else ():
            cohort = roster.cohort[position]
            others = roster.track[(roster.cohort == cohort) & (roster.track != roster.track[position])]
            if cohort and len(others):
                track = self.engine.tracks[others[0]]
                problem = f"cohort {cohort} is on the {track} track; give that track, or another cohort."
                raise InvalidInputError("cohort", problem)
