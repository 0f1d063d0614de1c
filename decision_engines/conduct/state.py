"""A trial at one moment: its design, its patients and what is stored. It is data, and has no commands."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, wraps
from typing import Any, TypeVar

from pydantic_core import to_jsonable_python

from decision_engines.conduct.offer import find_closures, list_short_doses, make_offer
from decision_engines.designs.registry import engine_for
from decision_engines.engine import cohorts
from decision_engines.engine.contract import AnalysisSet, Engine, Offer
from decision_engines.trial import counting
from decision_engines.trial.adverse_events import NO_EVENTS, EventLog
from decision_engines.trial.closures import Closure
from decision_engines.trial.design import Design
from decision_engines.trial.patients import BACKFILL, ESCALATION, EXPANSION, Enrollment, Patient
from decision_engines.trial.roster import Roster
from decision_engines.trial.stored_state import Look, ProcedureState, SourceDoubt, StoredState

Answer = TypeVar("Answer")


@dataclass(frozen=True, eq=False)
class TrialState:
    engine: Engine[Any]
    patients: tuple[Patient, ...]
    offered: tuple[tuple[int, ...], ...]
    """For each patient, the arms that were on protocol when they joined."""
    roster: Roster
    """The same patients as columns, with their follow-up counted to `stored.as_of`."""
    stored: StoredState
    enrollments: Mapping[str, Enrollment]
    """By patient. One who was recorded without an enrollment has none."""
    adverse_events: EventLog = NO_EVENTS
    answers: dict[object, Any] = field(default_factory=dict, init=False, repr=False)
    """What has been worked out for this state, by `once_per_state`."""

    @classmethod
    def restore(
        cls,
        design: Design,
        patients: Sequence[Patient],
        offered: Sequence[tuple[int, ...]],
        stored: StoredState,
        enrollments: Mapping[str, Enrollment],
        adverse_events: EventLog = NO_EVENTS,
    ) -> "TrialState":
        engine = engine_for(design)
        roster = tabulate(engine, patients, stored, enrollments)
        return cls(engine, tuple(patients), tuple(offered), roster, stored, enrollments, adverse_events)

    @property
    def design(self) -> Design:
        design: Design = self.engine.design
        return design

    @property
    def tracks(self) -> tuple[str, ...]:
        """Those that a patient can be on: the design's own, and any that people have opened."""
        stored = self.stored
        own = self.engine.tracks or ((ESCALATION, BACKFILL) if stored.backfill else ())
        return (*own, *([EXPANSION] if stored.expansion or stored.reopened_after else []))

    def store_track(self, track: str | None) -> str | None:
        """Return the track as a record and an opening have it."""
        return None if track == ESCALATION and not self.engine.tracks else track

    @cached_property
    def offer(self) -> Offer:
        """What would be on offer if the trial were not ended, suspended or held."""
        return make_offer(self.engine, self.roster, self.stored)

    @cached_property
    def closures(self) -> dict[int, Closure]:
        return find_closures(self.offer, self.stored)

    @cached_property
    def short_doses(self) -> list[int]:
        """Nobody may go above such a dose until the cohort that a stopping rule enlarged there is complete."""
        return list_short_doses(self.design, self.roster, self.stored, self.offer)

    @cached_property
    def analysis_set(self) -> AnalysisSet:
        """The patients on whom the standing look rests."""
        return self.engine.choose_analysis_set(self.roster, self.stored)

    @cached_property
    def latest_look(self) -> Look:
        """The estimates to show. They include an expansion's patients, on whom no standing look rests."""
        if not self.roster.expansion().has_toxicity_outcome.any():
            return self.offer.latest or self.stored.look
        data = self.roster.including_expansion().evaluable()
        data = data if self.design.window_days else data[data.has_toxicity_outcome]
        return self.engine.look(AnalysisSet(data, final=True), self.stored)

    @property
    def since_look(self) -> Roster:
        """The evaluable patients whom the standing look leaves out, but for an expansion's."""
        data, analysed = self.roster.outside_expansion(), self.analysis_set.data
        return data[:0] if len(data) == len(analysed) else data[~data.is_among(analysed.position)]

    @property
    def source_doubts(self) -> list[SourceDoubt]:
        """The doubts that still stand. One ends when the record comes to agree with its source."""
        doubts = self.stored.source_doubts or []
        records = {patient.patient_id: patient for patient in self.patients} if doubts else {}
        return [
            doubt
            for doubt in doubts
            if doubt.patient_id not in records
            or to_jsonable_python(getattr(records[doubt.patient_id], doubt.field)) != doubt.value
        ]

    def find_position(self, patient_id: str) -> int | None:
        return next((index for index, patient in enumerate(self.patients) if patient.patient_id == patient_id), None)

    def had_wrong_dose(self, patient: Patient) -> bool:
        return counting.had_wrong_dose(self.design, patient, self.enrollments.get(patient.patient_id))

    def dose_of(self, patient: Patient) -> int:
        """Return the patient's arm or, on placebo, their cohort's dose. Holds and flags go by this, to show no arm."""
        if patient.arm or not patient.cohort or not self.design.has_cohort_placebo:
            return patient.arm
        if block := self.stored.blocks.get(patient.cohort):
            return block.arm
        offered = (arm for opening in self.offer.openings if opening.escalates for arm in opening.arms)
        last = cohorts.last_escalation_dose(self.design.ladder, self.roster.evaluable())
        return next(offered, None) or last or self.engine.placer.start_arm or 0

    def is_undosed(self, patient: Patient) -> bool:
        """Say whether nothing shows that the patient has been dosed. A start that is only a plan does not."""
        now = self.stored.as_of
        if not (patient.is_undosed(now) or (not patient.shows_a_dose and self.stored.is_planned(patient))):
            return False
        return patient.starts_after(now) or not self.adverse_events.shows_a_dose(patient.patient_id, patient.started_at)

    def recount(self, stored: StoredState, start: int = 0) -> "TrialState":
        """Take a stored state that changes how the patients count, as a later time does, from that position on."""
        recounted = tabulate(self.engine, self.patients[start:], stored, self.enrollments, start)
        return replace(self, stored=stored, roster=self.roster[:start] + recounted)

    def with_stored(self, stored: StoredState) -> "TrialState":
        return replace(self, stored=stored)

    def with_procedure_state(self, procedure_state: ProcedureState) -> "TrialState":
        return replace(self, stored=replace(self.stored, procedure_state=procedure_state))


def tabulate(
    engine: Engine[Any],
    patients: Sequence[Patient],
    stored: StoredState,
    enrollments: Mapping[str, Enrollment],
    start: int = 0,
) -> Roster:
    """Put patients into columns. `start` is the first one's position in the trial."""
    design, counted, wrong_doses = engine.design, [], {}
    for patient in patients:
        enrollment, block = enrollments.get(patient.patient_id), stored.blocks.get(patient.cohort or 0)
        # A design that only randomizes has no plan to move, and analyses its patients as treated.
        if enrollment and engine.placer.start_arm and counting.had_wrong_dose(design, patient, enrollment):
            wrong_doses[patient.patient_id] = enrollment.arm or (block.arm if block else 0)
        is_only_planned = not patient.shows_a_dose and stored.is_planned(patient)
        record = patient.model_copy(update={"started_at": None}) if is_only_planned else patient
        record = counting.count_as(design, record, enrollment, stored.as_of)
        counted.append(record.model_copy(update={"arm": block.arm}) if block and not patient.arm else record)
    days = stored.procedures.observation_days
    roster = Roster.of(counted, design, engine.tracks, stored.as_of, start, days, wrong_doses)
    if design.has_cohort_placebo:
        roster = roster.marking_placebo([patient.arm == 0 for patient in patients])
    if stored.titration_ends_at is not None:
        roster = roster.ending_titration(stored.titration_ends_at)
    return roster.including_expansion(before=stored.reopened_after) if stored.reopened_after else roster


def once_per_state(question: Callable[[TrialState], Answer]) -> Callable[[TrialState], Answer]:
    """Keep a costly answer with its state, which never changes."""

    @wraps(question)
    def ask(state: TrialState) -> Answer:
        if question not in state.answers:
            state.answers[question] = question(state)
        answer: Answer = state.answers[question]
        return answer

    return ask
