"""Who must not be dosed: patients who have an arm and no dose yet, and for whom things have changed."""

from collections.abc import Iterator
from dataclasses import replace

from decision_engines.conduct import sentinels
from decision_engines.conduct.concerns import list_concerns
from decision_engines.conduct.state import TrialState, once_per_state
from decision_engines.trial.decision import Reason, caution
from decision_engines.trial.patients import EXPANSION, Patient, list_ids
from decision_engines.trial.stored_state import Withdrawal
from decision_engines.trial.wording import listing


@once_per_state
def find_withdrawn(state: TrialState) -> list[Patient]:
    ids = {*list_ids(_find_stopped(state)), *list_held(state), *_list_unreleased(state)}
    return [patient for patient in state.patients if patient.patient_id in ids] if ids else []


def list_held(state: TrialState) -> list[str]:
    """Return the undosed patients whose dose is held until an approval."""
    concerns = [concern for concern in list_concerns(state) if concern.withdraws]
    if not concerns:
        return []
    held = [
        patient for patient in state.patients if any(concern.is_about(state.dose_of(patient)) for concern in concerns)
    ]
    return list_ids(patient for patient in held if patient.evaluable and state.is_undosed(patient))


def list_flagged_by_arm(state: TrialState) -> list[str]:
    """Return those who are withdrawn for their randomized arm alone, and who may yet be dosed on it."""
    is_everyone_held = any(concern.doses is None for concern in list_concerns(state))
    if not state.engine.randomizes or is_everyone_held:
        return []
    return list_ids(patient for patient in find_withdrawn(state) if patient not in _find_stopped(state))


def find_cautions(state: TrialState) -> Iterator[Reason]:
    if ids := list_ids(patient for patient in find_withdrawn(state) if patient.evaluable):
        message = (
            f"The assignment is withdrawn for {listing(ids)}. If they have been dosed already, record "
            "when (started_at). If they will not be, cancel their enrollment."
        )
        yield caution("assigned_dose_withdrawn", message, value=len(ids))


def log_withdrawals(state: TrialState) -> TrialState:
    """Keep the times at which each withdrawal began and ended, since a start may be recorded long afterwards."""
    stored, now = state.stored, state.stored.as_of
    if now is None or not stored.holds_doses:
        return state
    log, withdrawn = dict(stored.withdrawals), list_ids(find_withdrawn(state))
    standing = [name for name, times in log.items() if times[-1].until is None]
    for name in (name for name in withdrawn if name not in standing):
        log[name] = [*log.get(name, ()), Withdrawal(since=now)]
    for name in (name for name in standing if name not in withdrawn):
        was_lifted = state.is_undosed(state.patients[state.find_position(name) or 0])
        log[name] = [*log[name][:-1], Withdrawal(since=log[name][-1].since, until=now, was_lifted=was_lifted)]
    return state if log == stored.withdrawals else state.with_stored(replace(stored, withdrawals=log))


@once_per_state
def _find_stopped(state: TrialState) -> list[Patient]:
    """Return those who are withdrawn by a halt, an ending, a closure or a cancellation."""
    stored = state.stored
    ending = stored.ending.conclusion.code if stored.ending else None
    was_cut_off = stored.expansion is not None and stored.expansion.state == "ended"
    is_stopped = stored.is_suspended or was_cut_off or ending in ("too_toxic", "ended_by_override")
    unsafe = {arm for arm, closure in state.closures.items() if closure.is_unsafe}
    committees_dose = stored.selected_arm if stored.ending and not stored.ending.is_by_rule else None
    passed_over = state.design.ladder.maybe_above(committees_dose) if committees_dose else []
    passed_over += [above for short in state.short_doses for above in state.design.ladder.above(short)]

    def is_withdrawn(patient: Patient) -> bool:
        if patient.patient_id in stored.procedure_state.cancelled and not patient.evaluable:
            return not patient.has_outcome  # a start that was planned before does not undo a cancellation
        is_passed_over = patient.track != EXPANSION and state.dose_of(patient) in passed_over
        # An arm that is corrected to another dose says what was given. It never tells the pharmacy to give that.
        is_unassigned = not patient.evaluable or state.had_wrong_dose(patient)
        is_unwanted = is_stopped or is_passed_over or is_unassigned or state.dose_of(patient) in unsafe
        return is_unwanted and state.is_undosed(patient)

    return [patient for patient in state.patients if not patient.has_outcome and is_withdrawn(patient)]


def _list_unreleased(state: TrialState) -> list[str]:
    return list(sentinels.find_unreleased(state)) if state.stored.holds_doses else []
