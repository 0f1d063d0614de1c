"""Sentinels: at a dose that nobody has received, the first patients go ahead, and the rest follow in their time."""

from collections.abc import Iterator
from datetime import datetime, time, timedelta

from decision_engines.conduct import withdrawals
from decision_engines.conduct.enrollment.hold import Hold
from decision_engines.conduct.state import TrialState
from decision_engines.engine import cohorts
from decision_engines.engine.contract import Opening
from decision_engines.trial.patients import Patient, list_ids
from decision_engines.trial.procedures import Sentinel


def limit_slots(state: TrialState, opening: Opening) -> int | Hold:
    rule = state.stored.procedures.sentinel
    if rule is None or opening.is_side_track or (opening.randomized and opening.cohort):
        return opening.slots  # those doses have all been received
    limits = list(_find_limits(state, rule, opening))
    holds = [limit for limit in limits if isinstance(limit, Hold)]
    return holds[0] if holds else min(limit for limit in limits if isinstance(limit, int))


def list_dosed(state: TrialState) -> list[str]:
    """Return the ids of the sentinels who have had their first dose."""
    if (rule := state.stored.procedures.sentinel) is None:
        return []
    sentinels = [patient for arm in state.design.arms for patient in _list_on_arm(state, arm)[: rule.patients]]
    return list_ids(patient for patient in sentinels if _has_started(state, patient))


def _find_limits(state: TrialState, rule: Sentinel, opening: Opening) -> Iterator[int | Hold]:
    # A cohort that is all sentinels holds up the next dose, too. Some designs would go on with no outcome.
    previous = cohorts.last_escalation_dose(state.design.ladder, state.roster.evaluable()) if opening.cohort else None
    if previous and previous not in opening.draw and len(sentinels := _list_on_arm(state, previous)) <= rule.patients:
        yield _hold_for_sentinels(state, rule, sentinels) or opening.slots
    # Placebo is treated alike, or a hold would show who is not on it.
    for arm in opening.arms:
        yield _limit_arm(state, rule, arm, opening)
    # With no cohorts, the patients before the first look are spaced as one cohort.
    if rule.gap_hours and opening.cohort is None and not state.stored.look.patients:
        everyone = [patient for patient in state.patients if _is_dosed_or_due(state, patient)]
        if any(len(_list_on_arm(state, arm)) >= rule.patients for arm in state.design.arms):
            yield _hold_after_dose(state, everyone[-1:], rule.gap_hours) or 1


def _limit_arm(state: TrialState, rule: Sentinel, arm: int, opening: Opening) -> int | Hold:
    patients = _list_on_arm(state, arm)
    earlier = [patient for patient in patients if opening.cohort is None or patient.cohort != opening.cohort]
    if len(earlier) > rule.patients:  # the dose is past its sentinels
        return opening.slots
    if len(patients) < rule.patients:
        return rule.patients - len(patients)
    if hold := _hold_for_sentinels(state, rule, patients[: rule.patients]):
        return hold
    if not rule.gap_hours or opening.cohort is None:
        return opening.slots
    return _hold_after_dose(state, patients[-1:], rule.gap_hours) or 1


def _hold_for_sentinels(state: TrialState, rule: Sentinel, sentinels: list[Patient]) -> Hold | None:
    if hold := _hold_after_dose(state, sentinels, rule.hours):
        return hold
    approval = state.stored.procedure_state.approval
    are_approved = set(list_ids(sentinels)) <= set(approval.sentinels if approval else ())
    return Hold("sentinel_approval") if rule.needs_approval and not are_approved else None


def _hold_after_dose(state: TrialState, patients: list[Patient], hours: float) -> Hold | None:
    if undosed := list_ids(patient for patient in patients if not _has_started(state, patient)):
        return Hold("first_dose", tuple(undosed), hours)
    last_dose = max(_latest_time_of(patient.started_at) for patient in patients if patient.started_at)
    opens_at, now = last_dose + timedelta(hours=hours), state.stored.as_of
    return None if now and now >= opens_at else Hold("end_of_observation", tuple(list_ids(patients)), hours, opens_at)


def _list_on_arm(state: TrialState, arm: int) -> list[Patient]:
    return [patient for patient in state.patients if patient.arm == arm and _is_dosed_or_due(state, patient)]


def _is_dosed_or_due(state: TrialState, patient: Patient) -> bool:
    return patient.evaluable or patient.has_outcome or _has_started(state, patient)


def _has_started(state: TrialState, patient: Patient) -> bool:
    has_past_start = patient.started_at is not None and not patient.starts_after(state.stored.as_of)
    return has_past_start and not withdrawals.is_start_in_doubt(state, patient)


def _latest_time_of(started_at: datetime) -> datetime:
    """A bare date is stored as midnight, and the dose may have been given at any time that day."""
    return started_at + timedelta(days=started_at.time() == time())
