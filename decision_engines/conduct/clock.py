"""Moving a trial's clock: follow-up grows, waits run out, and planned starts pass."""

from dataclasses import replace
from datetime import datetime, timedelta

from decision_engines.conduct import sentinels, withdrawals
from decision_engines.conduct.analysis import analyse
from decision_engines.conduct.state import TrialState
from decision_engines.trial.patients import find_latest_time, list_ids

_SKEW = timedelta(minutes=5)  # two servers' clocks may differ by less


def is_well_behind(now: datetime, other: datetime) -> bool:
    return now < other - _SKEW


def move_clock(state: TrialState, now: datetime) -> TrialState:
    """Count follow-up to a time that the caller has read from a clock."""
    state = _note_going_back(state, now)
    # A patient whom a sentinel released meanwhile was free to be dosed from then, though nobody asked.
    releases = {hold.opens_at for hold in sentinels.find_unreleased(state).values() if hold.opens_at}
    for release in sorted(release for release in releases if release < now):
        state = withdrawals.log_withdrawals(_step(state, release))
    return _step(state, now)


def _note_going_back(state: TrialState, now: datetime) -> TrialState:
    """Nobody can tell here which of two readings was wrong, so a trial whose doses depend on time asks a person."""
    stored, procedures = state.stored, state.stored.procedures
    is_timed = state.design.longest_window_days or procedures.observation_days or procedures.sentinel
    latest = max(filter(None, (stored.as_of, stored.clock_had_read)), default=now)
    had_read = latest if is_timed and not stored.is_over and is_well_behind(now, latest) else None
    return state if had_read == stored.clock_had_read else state.with_stored(replace(stored, clock_had_read=had_read))


def _step(state: TrialState, now: datetime) -> TrialState:
    stored = state.stored
    plans = {
        patient.patient_id: patient.started_at
        for patient in state.patients
        if patient.started_at
        and patient.started_at <= now
        and (patient.starts_after(stored.as_of) or patient.patient_id in stored.starts_due)
    }
    due = {name: start for name, start in plans.items() if find_latest_time(start) > now}
    passing = plans.keys() - due.keys()
    in_doubt = {name: plans[name] for name in _list_in_doubt(state) if name in passing} if passing else {}
    moved = replace(stored, as_of=now, starts_due=due, starts_passed=stored.starts_passed | in_doubt)
    if state.design.longest_window_days is None and stored.procedures.observation_days is None:
        return state.with_stored(moved)
    return analyse(state.recount(moved, _count_settled(state, now)))


def _count_settled(state: TrialState, now: datetime) -> int:
    """Count the first patients, whose follow-up was over at both readings of the clock."""
    if state.stored.as_of is None:
        return 0
    days = max(state.design.longest_window_days or 0, state.stored.procedures.observation_days or 0)
    long_ago = min(state.stored.as_of, now) - timedelta(days=days)
    for position, patient in enumerate(state.patients):
        if patient.toxicity is None or patient.started_at is None or patient.started_at > long_ago:
            return position
        if patient.followed_until and patient.followed_until > long_ago:
            return position
    return len(state.patients)


def _list_in_doubt(state: TrialState) -> list[str]:
    """Return those whose plan must not pass for a dose. That includes any whom only an outcome took off the list."""
    ended = [name for name, times in state.stored.withdrawals.items() if times[-1].until and not times[-1].was_lifted]
    return [*list_ids(withdrawals.find_withdrawn(state)), *ended]
