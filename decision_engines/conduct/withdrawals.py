"""Who must not be dosed: patients who have an arm and no dose yet, and for whom things have changed."""

from datetime import datetime

from decision_engines.conduct.state import TrialState, once_per_state
from decision_engines.trial.patients import EXPANSION, Patient


@once_per_state
def find_withdrawn(state: TrialState) -> list[Patient]:
    stored = state.stored
    ending = stored.ending.conclusion.code if stored.ending else None
    was_cut_off = stored.expansion is not None and stored.expansion.state == "ended"
    is_stopped = stored.suspension is not None or was_cut_off or ending in ("too_toxic", "ended_by_override")
    unsafe = {arm for arm, closure in state.closures.items() if closure.is_unsafe}
    committees_dose = stored.selected_arm if stored.ending and not stored.ending.is_by_rule else None
    passed_over = state.design.ladder.above(committees_dose) if committees_dose else []

    def is_withdrawn(patient: Patient) -> bool:
        if patient.patient_id in stored.procedure_state.cancelled and not patient.evaluable:
            return not patient.has_outcome  # a start that was planned before does not undo a cancellation
        is_passed_over = patient.track != EXPANSION and patient.arm in passed_over
        is_unwanted = is_stopped or is_passed_over or patient.arm in unsafe or not patient.evaluable
        return is_unwanted and patient.is_undosed(stored.as_of)

    return list(filter(is_withdrawn, state.patients))


def is_start_in_doubt(state: TrialState, patient: Patient) -> bool:
    """Say whether a planned start came while the assignment was withdrawn, with no sign since of a dose."""
    passed = state.stored.starts_passed.get(patient.patient_id)
    return passed is not None and passed == patient.started_at and not patient.has_outcome


def find_starts_passed(state: TrialState, now: datetime) -> dict[str, datetime]:
    """Return the planned starts that have come, up to now, while their assignment was withdrawn."""
    stored = state.stored
    if not any(patient.starts_after(stored.as_of) and not patient.starts_after(now) for patient in state.patients):
        return stored.starts_passed
    starts = {patient.patient_id: patient.started_at for patient in find_withdrawn(state)}
    return stored.starts_passed | {patient_id: start for patient_id, start in starts.items() if start and start <= now}
