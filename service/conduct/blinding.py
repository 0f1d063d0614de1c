"""What a blinded caller gets. Each view is rebuilt from a list of safe fields, so a new field starts hidden."""

from typing import Any, TypeVar

from pydantic import BaseModel

from decision_engines.trial import wording
from decision_engines.trial.adverse_events import AdverseEvent
from decision_engines.trial.decision import Decision, Proposal
from service.audit import EVENT_ACTIONS, AuditEntry, Record
from service.common.errors import ForbiddenError
from service.conduct.views import ApprovalRecord, Assignment, ImportResult, PatientRecord, StoredDecision

View = TypeVar("View", bound=BaseModel)
DecisionT = TypeVar("DecisionT", bound=Decision)

PLACEMENT = ("arm", "cohort", "track")
HIDDEN_FIELDS = (*PLACEMENT, "given_amount")
"""A cohort or a track shows who shares an arm, or who is not on placebo."""
HIDDEN_COLUMNS = ("dose", "dose_a", "dose_b", *HIDDEN_FIELDS, "measures")
"""A blinded caller may write measures, but a drug's level shows who had it."""

_HELD = ("waiting", "suspended")
_PATIENT = (
    "patient_id",
    "randomization_number",
    "toxicity",
    "efficacy",
    "evaluable",
    "site",
    "started_at",
    "last_dose_at",
    "efficacy_evaluable",
    "followed_until",
    "strata",
    "incomplete_dose",
)


def hides_cohorts(decision: Decision) -> bool:
    """Where doses move through stages, escalation runs beside randomization, and its cohorts never get placebo."""
    return any(arm.stage for arm in decision.arms)


def _count_slots(decision: Decision) -> int:
    """A count that ran down would show where each cohort begins and ends, and so whose turn it is."""
    return min(decision.slots, 1) if hides_cohorts(decision) else decision.slots


def summary(decision: Decision) -> str:
    decision, slots = hide_what_is_held(decision), wording.patients(_count_slots(decision))
    state = {
        "enrolling": f"{slots} may be enrolled now.",
        "waiting": f"Wait for the outcomes of {wording.listing(_awaited(decision)) or 'those who are pending'}.",
        "suspended": "Enrollment is suspended.",
        "stopped": "The trial has stopped. Enroll nobody else.",
        "completed": "The trial is complete.",
    }[decision.status]
    if decision.status == "waiting" and decision.held_for:
        state = _held(decision)
    elif decision.status == "waiting" and not decision.waiting_for:
        state = "Enrollment waits until the next dose has been chosen."
    elif decision.status == "enrolling" and decision.reserved:
        state = f"{wording.reserved(decision.reserved)} {slots} more may be enrolled now."
    is_halted = any(reason.code in ("halted", "suspended") for reason in decision.reasons)
    if decision.status != "suspended" and (is_halted or wording.STILL_HALTED in decision.summary):
        state = f"{wording.STILL_HALTED} {state}"
    withdrawn = _list_withdrawn(decision)
    is_urgent = withdrawn and any(warning.code == "assigned_dose_withdrawn" for warning in decision.warnings)
    return f"{wording.do_not_dose(withdrawn)} {state}" if is_urgent else state


def _list_withdrawn(decision: Decision) -> list[str]:
    return [patient_id for patient_id in decision.do_not_dose if patient_id not in decision.flagged_by_arm]


def _held(decision: Decision) -> str:
    if decision.held_for == "review":
        return "Enrollment is held until the committee has reviewed the data."
    if decision.opens_at:
        return f"Enrollment is held until {wording.when(decision.opens_at)}, to observe the latest patients."
    return (
        "Enrollment is held, to observe the latest patients. "
        "Record the time of each one's first dose, and of their last if the trial counts from that."
    )


def _proposal(full: Proposal | None, *, shows_dose: bool = False) -> Proposal | None:
    return full and Proposal(next_dose=full.next_dose if shows_dose else None, slots=full.slots)


def hide_what_is_held(decision: DecisionT) -> DecisionT:
    """Behind a hold that counts both arms, the design may have moved on the data of one. So only the hold is shown."""
    if decision.placebo_in_cohorts != "left_out" or not decision.held_by or decision.status not in _HELD:
        return decision
    return decision.model_copy(update={"held_for": "review", "opens_at": None, "proposal": None, "waiting_for": []})


def approval(full: ApprovalRecord) -> ApprovalRecord:
    safe = ("decision_number", "approved_by", "approved_at")
    return _keep(full, safe, proposed=_proposal(full.proposed), approved=_proposal(full.approved))


def _awaited(decision: Decision) -> list[str]:
    """A selection waits for some arms alone, and a held trial for one track, so the list would tell who is on them."""
    is_by_arm = any(reason.code == "selection_awaits_toxicity" for reason in decision.reasons)
    is_by_track = decision.held_for is not None and hides_cohorts(decision)
    return decision.waiting_for if decision.status == "waiting" and not (is_by_arm or is_by_track) else []


def decision(full: StoredDecision) -> StoredDecision:
    """A cohort's dose is shown only where it follows from both arms alike."""
    full, shows_dose = hide_what_is_held(full), full.placebo_in_cohorts == "counted"
    return _keep(
        full,
        (
            "status",
            "reserved",
            "held_for",
            "opens_at",
            "number",
            "decided_at",
            "design_version",
            "software_version",
        ),
        summary=summary(full),
        slots=_count_slots(full),
        waiting_for=_awaited(full),
        do_not_dose=_list_withdrawn(full),
        next_dose=full.next_dose if shows_dose and full.next_track is None else None,
        proposal=None
        if hides_cohorts(full)
        else _proposal(full.proposal, shows_dose=shows_dose and not full.conclusion),
        blinded=True,
    )


def patient(full: PatientRecord) -> PatientRecord:
    return _keep(
        full, (*_PATIENT, "do_not_dose", "cancelled", "enrolled_at", "unblinded_at", "record_order", "version")
    )


def assignment(full: Assignment) -> Assignment:
    return _keep(full, ("patient_id", "randomization_number", "assigned_at", "do_not_dose", "cancelled"))


def audit_entry(full: AuditEntry) -> AuditEntry:
    """For an entry about a patient. Hashes go too: trying each arm against one would reveal it."""
    safe = AdverseEvent._fields if full.action in EVENT_ACTIONS else _PATIENT
    return _keep(
        full,
        ("chain", "sequence", "at", "actor", "role", "action", "subject", "decision_number"),
        old=_outcomes(full.old, safe),
        new=_outcomes(full.new, safe),
        reason=full.reason if full.role == "coordinator" else None,  # anyone else's may name the dose
    )


def is_of_measures_alone(entry: Record | AuditEntry) -> bool:
    """A laboratory may measure only those on the drug, so a blinded caller must not learn whose measures changed."""
    old, new = entry.old, entry.new
    if not isinstance(old, dict) or not isinstance(new, dict) or "measures" not in {*old, *new}:
        return False
    return all(old.get(name) == new.get(name) for name in {*old, *new} - {"measures", "cohort_given"})


def makes_a_version(record: Record, *, is_blinded: bool) -> bool:
    return not (is_blinded and is_of_measures_alone(record))


def import_result(full: ImportResult) -> ImportResult:
    """Its decision is already the caller's own view."""
    changes = [
        change
        if change.event_id
        else _keep(change, ("patient_id", "is_new"), old=_outcomes(change.old), new=_outcomes(change.new))
        for change in full.changes
    ]
    safe = ("dry_run", "after_decision", "added", "changed", "unchanged", "warnings", "decision")
    conflicts = [conflict for conflict in full.conflicts if conflict.field not in HIDDEN_COLUMNS]
    columns = [
        _keep(column, ("field", "column")) if column.field.startswith("measures.") else column
        for column in (full.reading.fields if full.reading else ())
        if column.field not in HIDDEN_COLUMNS
    ]
    reading = full.reading and full.reading.model_copy(update={"fields": columns})
    return _keep(full, safe, changes=changes, conflicts=conflicts, reading=reading)


def _outcomes(fields: object, safe: tuple[str, ...] = _PATIENT) -> dict[str, Any] | None:
    return {name: fields[name] for name in safe if name in fields} if isinstance(fields, dict) else None


def refusal(what: str) -> ForbiddenError:
    return ForbiddenError("blinded", f"This trial is blinded, so you may not {what}.")


def _keep(full: View, safe: tuple[str, ...], **replacements: Any) -> View:
    return type(full)(**{name: getattr(full, name) for name in safe}, **replacements)
