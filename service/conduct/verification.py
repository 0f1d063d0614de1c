"""Verification: check each chain, run the trial again from its trail, and compare with what is stored."""

import json
from collections.abc import Iterator
from typing import Any

from sqlalchemy import select
from sqlalchemy.orm import Session

from decision_engines import Course, Decision, Patient, RefusedError, amendments, overrides, parse_design
from decision_engines.decision import Result
from decision_engines.overrides import Override
from models.database import Database
from models.tables import (
    AssignmentRow,
    AuditRow,
    ChainRow,
    DecisionRow,
    DesignRow,
    PatientRow,
    TokenRow,
    TrialRow,
)
from service.conduct import audit, enrollment, randomization, tokens
from service.conduct.access import Actor, Right
from service.conduct.audit import BrokenError
from service.conduct.stored import StoredTrial, decision_of, patient_of, reading

# Another processor may round differently. What was stored is held exactly, by its hash.
_TOLERANCE = 0.002


class Verification(Result):
    valid: bool
    entries: int = 0
    decisions: int = 0
    """How many were recomputed and agreed."""
    assignments: int = 0
    """How many were derived again from the seed and agreed."""
    head: str | None = None
    """The last entry's hash. Keep it elsewhere, and a rewrite of the whole trail can be shown."""
    first_broken_entry: int | None = None
    problem: str | None = None


def verify_trial(database: Database, actor: Actor, trial_id: str) -> Verification:
    with reading(database, actor, trial_id, Right.READ_DATA, unblinds=None, as_stored=True) as trial:
        result = _verify(trial)
        return result.model_copy(update={"head": None}) if trial.blind else result


def verify_everything(database: Database, actor: Actor) -> Iterator[tuple[str, Verification]]:
    """Each chain's name and result. A trial counts if any table still knows it."""
    actor.require(Right.MANAGE_TOKENS)
    with database.read() as session:
        yield audit.TOKENS, _verify_tokens(session)
        trial_ids = {audit.chain_of(name): name for name in session.scalars(select(TrialRow.trial_id))}
        chains = {*session.scalars(select(ChainRow.name)), *trial_ids} - {audit.TOKENS}
    for chain in sorted(chains):
        if chain in trial_ids:
            yield chain, verify_trial(database, actor, trial_ids[chain])
        else:
            yield chain, Verification(valid=False, problem="The trail is there, but its trial is not.")


def _verify_tokens(session: Session) -> Verification:
    try:
        entries = list(audit.checked_entries(session, audit.TOKENS))
        logged = {entry.subject: json.loads(entry.new) for entry in entries}
        if logged != {row.id: tokens.record(row) for row in session.scalars(select(TokenRow))}:
            raise BrokenError(None, "The stored tokens differ from the audit trail.")
    except BrokenError as error:
        return _failed(error)
    except ValueError:
        return _failed(BrokenError(None, "A stored token cannot be read."))
    return Verification(valid=True, entries=len(entries), head=entries[-1].hash if entries else None)


def _verify(trial: StoredTrial) -> Verification:
    try:
        entries = list(audit.checked_entries(trial.session, audit.chain_of(trial.id)))
        if not entries or entries[0].action != "trial_created":
            raise BrokenError(1, "The trail does not begin with the trial's creation.")
        rerun = _Rerun(trial, entries[0])
        for entry in entries:
            try:
                rerun.follow(entry)
            except (ValueError, LookupError, RefusedError):
                raise BrokenError(entry.sequence, "The change that the entry records cannot be made again.") from None
        rerun.compare_tables()
    except BrokenError as error:
        return _failed(error)
    except ValueError:
        return _failed(BrokenError(None, "A stored record cannot be read."))
    return Verification(
        valid=True,
        entries=len(entries),
        decisions=rerun.decisions,
        assignments=len(rerun.assignments),
        head=entries[-1].hash,
    )


def _failed(error: BrokenError) -> Verification:
    return Verification(valid=False, first_broken_entry=error.sequence, problem=str(error))


class _Rerun:
    """A trial rebuilt from its trail alone."""

    def __init__(self, trial: StoredTrial, creation: AuditRow) -> None:
        self.trial = trial
        self.created = json.loads(creation.new)
        self.course = Course.start(parse_design(self.created["design"]))
        self.seeds = {row.generation: row.secret for row in trial.seeds()}
        self.stored = {row.number: row for row in trial.all(DecisionRow, DecisionRow.number)}
        self.designs = [self.created["design"]]
        self.assignments: list[dict[str, Any]] = []
        self.imported: list[Patient] = []
        self.generation = 0
        self.decisions = 0

    def follow(self, entry: AuditRow) -> None:
        new = json.loads(entry.new)
        if entry.decision_number is not None:
            self.course = self.course.at(entry.at)
        if entry.action in ("trial_created", "seed_replaced"):
            self.generation += 1
            if randomization.commitment(self.seeds.get(self.generation, "")) != new["seed_sha256"]:
                raise BrokenError(entry.sequence, "The stored seed is not the one that was logged.")
        elif entry.action == "patient_enrolled":
            self._check_draw(entry, new)
            self.course = self.course.enroll(_patient(new))
        elif entry.action == "patient_imported":
            self.imported.append(_patient(new if new["cohort_given"] else new | {"cohort": None}))
        elif entry.action == "import_applied":
            self.course, self.imported = self.course.absorb(self.imported), []
        elif entry.action in audit.PATIENT_ACTIONS:
            self.course = self.course.record(_patient(new))
        elif entry.action == "override_applied":
            self.course = overrides.apply_override(self.course, Override(**new, reason=entry.reason))
        elif entry.action == "design_amended":
            self.designs.append(new["design"])
            self.course = amendments.amend(self.course, parse_design(new["design"]))
        if entry.decision_number is not None:
            self._check_decision(entry, self.stored.get(entry.decision_number))

    def compare_tables(self) -> None:
        trial, row, course = self.trial, self.trial.row, self.course
        patients = trial.all(PatientRow, PatientRow.position)
        assignments = [
            {"patient_id": each.patient_id, "arm": each.arm, "track": each.track, **enrollment.record(each)}
            for each in trial.all(AssignmentRow, AssignmentRow.number)
        ]
        comparisons: dict[str, tuple[object, object]] = {
            "trial's details": (
                (row.title, row.blinded, row.kind, row.design_version, row.decision_number),
                (
                    self.created["title"],
                    self.created["blinded"],
                    course.design.kind,
                    len(self.designs),
                    self.decisions,
                ),
            ),
            "decisions": (len(self.stored), self.decisions),
            "seeds": (len(self.seeds), self.generation),
            "designs": (
                [json.loads(each.document) for each in trial.all(DesignRow, DesignRow.version)],
                self.designs,
            ),
            "assignments": (assignments, self.assignments),
            "patients": (
                [(each.position, dict(patient_of(each, course.design)), tuple(each.offered_arms)) for each in patients],
                [(i, dict(each), course.offered[i]) for i, each in enumerate(course.patients)],
            ),
        }
        for name, (stored, logged) in comparisons.items():
            if stored != logged:
                raise BrokenError(None, f"The stored {name} differ from the audit trail.")

    def _check_draw(self, entry: AuditRow, new: dict[str, Any]) -> None:
        self.assignments.append({name: value for name, value in new.items() if name in _DRAW})
        number = len(self.assignments)
        chances = {int(arm): chance for arm, chance in new["probabilities"].items()}
        if not _close(chances, dict(self.course.opening(new["track"]).draw)):
            raise BrokenError(entry.sequence, f"Assignment {number} was not drawn with the design's chances.")
        arm = randomization.draw(self.seeds[self.generation], number, chances)
        if (new["randomization_number"], new["seed_generation"], new["arm"]) != (
            number,
            self.generation,
            arm,
        ):
            raise BrokenError(entry.sequence, f"Assignment {number} does not follow from the seed.")

    def _check_decision(self, entry: AuditRow, row: DecisionRow | None) -> None:
        if row is None or audit.decision_hash(row) != entry.decision_hash:
            raise BrokenError(entry.sequence, f"Decision {entry.decision_number} is missing or was altered.")
        if not _close(_substance(decision_of(row)), _substance(self.course.decision)):
            raise BrokenError(
                entry.sequence,
                f"Decision {row.number}, made by trialhelm {row.software_version}, is intact, "
                "but this version computes a different one from the same data.",
            )
        self.decisions += 1


_DRAW = ("patient_id", "arm", "track", "randomization_number", "probabilities", "seed_generation")


def _patient(new: dict[str, Any]) -> Patient:
    return Patient(**{name: value for name, value in new.items() if name in Patient.model_fields})


def _substance(decision: Decision) -> dict[str, Any]:
    """A decision without its wording."""
    kept = {"status", "next_dose", "slots", "next_track", "waiting_for", "arms", "estimates", "conclusion"}
    return decision.model_dump(include=kept, exclude={"conclusion": {"message"}})


def _close(stored: object, again: object) -> bool:
    """A later version may report more, but must agree on all that was stored."""
    if isinstance(stored, dict) and isinstance(again, dict):
        return all(key in again and _close(value, again[key]) for key, value in stored.items())
    if isinstance(stored, list) and isinstance(again, list):
        return len(stored) == len(again) and all(map(_close, stored, again))
    if isinstance(stored, float) and isinstance(again, float):
        return abs(stored - again) <= _TOLERANCE * max(1, abs(stored))
    return stored == again
