"""The three changes to a trial's data: adding a patient, correcting patients and moving the clock."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from datetime import datetime

from decision_engines.conduct import approvals, withdrawals
from decision_engines.conduct.analysis import analyse
from decision_engines.conduct.state import TrialState, tabulate
from decision_engines.trial.balance import check_stratum
from decision_engines.trial.errors import InvalidInputError, show
from decision_engines.trial.fields import MAX_PATIENTS, MAX_SERIAL
from decision_engines.trial.patients import BACKFILL, EXPANSION, SIDE_TRACKS, Patient
from decision_engines.trial.roster import Roster


def move_clock(state: TrialState, now: datetime) -> TrialState:
    """Count follow-up to a time that the caller has read from a clock."""
    stored = replace(state.stored, as_of=now, starts_passed=withdrawals.find_starts_passed(state, now))
    if state.design.longest_window_days is None and stored.procedures.observation_days is None:
        return state.with_stored(stored)
    return analyse(replace(state, stored=stored, roster=tabulate(state.engine, state.patients, stored)))


def add_patient(state: TrialState, patient: Patient, offered: tuple[int, ...]) -> TrialState:
    """Add a patient whose cohort and track are settled. `offered` has the arms that were on protocol for them."""
    check_room(state, 1)
    if (patient.cohort or 0) > MAX_SERIAL:
        problem = f"cohort numbers end at {MAX_SERIAL:,}; give the last cohort a lower one."
        raise InvalidInputError("cohort", problem, "limit_exceeded")
    position = len(state.patients)
    roster = state.roster + tabulate(state.engine, [patient], state.stored, position)
    _check_cohorts(state, roster, [position])
    stored = approvals.follow_new_patient(state, patient)
    return TrialState(state.engine, (*state.patients, patient), (*state.offered, offered), roster, stored)


def correct_patients(state: TrialState, records: Mapping[int, Patient]) -> TrialState:
    """Replace the records at these positions, and analyse the result once."""
    patients = list(state.patients)
    for position, record in records.items():
        old = patients[position]
        cohort, track = record.cohort or old.cohort, record.track or old.track
        patients[position] = check_patient(state, record).placed_in(cohort, track)
        if old.track == BACKFILL and track not in SIDE_TRACKS and not cohort:
            raise InvalidInputError("cohort", "a patient who moves to escalation needs a cohort; add it.")
    corrected = tabulate(state.engine, [patients[position] for position in records], state.stored)
    roster = state.roster.replacing(list(records), corrected)
    _check_cohorts(state, roster, records)
    # A closed cohort stays closed when a patient is moved out of it.
    sizes = {cohort: roster.size_of(cohort) for cohort in state.stored.cohort_sizes}
    stored = replace(approvals.follow_corrections(state, records), cohort_sizes=sizes)
    return analyse(replace(state, patients=tuple(patients), roster=roster, stored=stored))


def check_patient(state: TrialState, patient: Patient) -> Patient:
    """Return the patient as they are stored, if their arm, track, efficacy value, dates and strata are possible."""
    state.design.check_arm(patient.arm)
    check_track(state, patient.track)
    if patient.followed_until and patient.started_at and patient.followed_until < patient.started_at:
        raise InvalidInputError("followed_until", "it is before started_at; correct one of them.")
    if patient.strata is not None:
        check_stratum(state.design.factors, patient.strata)
        patient = patient if patient.strata else patient.model_copy(update={"strata": None})
    efficacy = state.design.efficacy_scale.checked(patient.efficacy)
    return patient if efficacy is patient.efficacy else patient.model_copy(update={"efficacy": efficacy})


def check_room(state: TrialState, more: int) -> None:
    if len(state.patients) + more > MAX_PATIENTS:
        raise InvalidInputError("patients", f"a trial holds at most {MAX_PATIENTS:,}.", "limit_exceeded")


def check_track(state: TrialState, track: str | None) -> None:
    tracks = (*state.engine.tracks, *([EXPANSION] if state.stored.expansion else []))
    if track is not None and track not in tracks:
        fix = f"use {' or '.join(tracks)}" if tracks else "this design has none"
        raise InvalidInputError("track", f"there is no track {show(track)}; {fix}.")


def _check_cohorts(state: TrialState, roster: Roster, positions: Iterable[int]) -> None:
    """All the patients of a cohort are on one track."""
    for position in positions if state.engine.tracks else ():
        cohort = roster.cohort[position]
        others = roster.track[(roster.cohort == cohort) & (roster.track != roster.track[position])]
        if cohort and len(others):
            track = state.engine.tracks[others[0]]
            problem = f"cohort {cohort} is on the {track} track; give that track, or another cohort."
            raise InvalidInputError("cohort", problem)
