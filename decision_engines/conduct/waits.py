"""The wait after a patient's dose. It is counted from their first dose or their last, as the sentinel rule says."""

from datetime import datetime, timedelta

from decision_engines.conduct.hold import Hold
from decision_engines.conduct.state import TrialState
from decision_engines.trial.patients import Patient, find_latest_time, list_ids


def hold_after_dose(state: TrialState, patients: list[Patient], hours: float) -> Hold | None:
    """Return what is awaited until all these patients have been observed for that long. A missing time is awaited."""
    if undosed := list_ids(patient for patient in patients if not has_started(state, patient)):
        return Hold("last_dose" if counts_from_last_dose(state) else "first_dose", tuple(undosed), hours)
    if unfinished := list_ids(patient for patient in patients if _read_dose_time(state, patient) is None):
        return Hold("last_dose", tuple(unfinished), hours)
    ends = {patient.patient_id: find_latest_time(find_beginning(state, patient)) for patient in patients}
    if not ends:
        return None
    opens_at, now = max(ends.values()) + timedelta(hours=hours), state.stored.as_of
    return None if now and now >= opens_at else Hold("end_of_observation", tuple(ends), hours, opens_at)


def pick_longest(holds: list[Hold]) -> Hold:
    """Return the first. If that ends by the clock, return the one that does so last."""
    ends = {hold.opens_at: hold for hold in reversed(holds) if hold.opens_at}
    return ends[max(ends)] if holds[0].opens_at else holds[0]


def has_started(state: TrialState, patient: Patient) -> bool:
    has_past_start = patient.started_at is not None and not patient.starts_after(state.stored.as_of)
    return has_past_start and not state.is_undosed(patient)


def has_wait_begun(state: TrialState, patient: Patient) -> bool:
    """Say whether the dose that their wait is counted from has been given."""
    given_at, now = _read_dose_time(state, patient), state.stored.as_of
    return has_started(state, patient) and given_at is not None and (now is None or given_at <= now)


def find_beginning(state: TrialState, patient: Patient) -> datetime:
    """Return the soonest that the wait after a patient who has a start can have begun."""
    assert patient.started_at is not None
    return _read_dose_time(state, patient) or patient.started_at


def is_within(state: TrialState, moment: datetime | None, earlier: Patient, hours: float) -> bool:
    """Say whether the moment surely came before that many hours had passed since the patient's dose."""
    if moment is None or earlier.started_at is None:
        return False
    return find_latest_time(moment) < find_beginning(state, earlier) + timedelta(hours=hours)


def are_too_close(state: TrialState, one: Patient, other: Patient, hours: float) -> bool:
    """Say whether, whichever of the two was dosed first, the other surely did not wait that long."""
    return (
        hours > 0 and is_within(state, one.started_at, other, hours) and is_within(state, other.started_at, one, hours)
    )


def counts_from_last_dose(state: TrialState) -> bool:
    return state.stored.procedures.counts_from_last_dose


def _read_dose_time(state: TrialState, patient: Patient) -> datetime | None:
    return patient.last_dose_at if counts_from_last_dose(state) else patient.started_at
