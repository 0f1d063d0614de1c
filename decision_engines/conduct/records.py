"""The changes to a trial's records: adding a patient, and correcting patients."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

from decision_engines.conduct import approvals, blocks, gaps, sentinels
from decision_engines.conduct.analysis import analyse
from decision_engines.conduct.state import TrialState, tabulate
from decision_engines.trial import counting
from decision_engines.trial.balance import check_stratum
from decision_engines.trial.errors import InvalidInputError, show
from decision_engines.trial.fields import MAX_PATIENTS, MAX_SERIAL
from decision_engines.trial.patients import BACKFILL, SIDE_TRACKS, Enrollment, Patient, find_latest_time
from decision_engines.trial.roster import Roster


def add_patient(
    state: TrialState, patient: Patient, offered: tuple[int, ...], enrollment: Enrollment | None = None
) -> TrialState:
    """Add a patient whose cohort and track are settled. `offered` has the arms that were on protocol for them."""
    check_room(state, 1)
    if (patient.cohort or 0) > MAX_SERIAL:
        problem = f"cohort numbers end at {MAX_SERIAL:,}; give the last cohort a lower one."
        raise InvalidInputError("cohort", problem, "limit_exceeded")
    position = len(state.patients)
    enrollments = {**state.enrollments, patient.patient_id: enrollment} if enrollment else state.enrollments
    roster = state.roster + tabulate(state.engine, [patient], state.stored, enrollments, position)
    _check_cohorts(state, roster, [position])
    stored = approvals.follow_new_patient(state, patient)
    if sentinels.is_follower(state, patient):
        stored = replace(stored, followers=[*stored.followers, patient.patient_id])
    if gaps.is_spaced(state, patient, is_enrolled=enrollment is not None):
        stored = replace(stored, spaced=[*stored.spaced, patient.patient_id])
    patients, offers = (*state.patients, patient), (*state.offered, offered)
    added = replace(state, patients=patients, offered=offers, roster=roster, stored=stored, enrollments=enrollments)
    return blocks.follow(state, added, [position])


def correct_patients(state: TrialState, records: Mapping[int, Patient]) -> TrialState:
    """Replace the records at these positions, and analyse the result once."""
    patients = list(state.patients)
    moved = [old.patient_id for at, new in records.items() if (old := patients[at]).started_at != new.started_at]
    state = forget_plans(state, moved)
    for position, record in records.items():
        old = patients[position]
        cohort, track = record.cohort or old.cohort, state.store_track(record.track or old.track)
        patients[position] = check_patient(state, record, old).placed_in(cohort, track)
        if old.track == BACKFILL and track not in SIDE_TRACKS and not cohort:
            raise InvalidInputError("cohort", "a patient who moves to escalation needs a cohort; add it.")
    corrected = tabulate(state.engine, [patients[position] for position in records], state.stored, state.enrollments)
    roster = state.roster.replacing(list(records), corrected)
    if state.stored.reopened_after or state.stored.titration_ends_at is not None:  # these go by position
        roster = tabulate(state.engine, patients, state.stored, state.enrollments)
    _check_cohorts(state, roster, records)
    # A closed cohort stays closed when a patient is moved out of it.
    sizes = {cohort: roster.size_of(cohort) for cohort in state.stored.cohort_sizes}
    stored = replace(approvals.follow_corrections(state, {at: patients[at] for at in records}), cohort_sizes=sizes)
    changed = replace(state, patients=tuple(patients), roster=roster, stored=stored)
    return analyse(blocks.follow(state, changed, records))


def forget_plans(state: TrialState, patient_ids: Iterable[str]) -> TrialState:
    """These patients' starts have been changed or confirmed, so they are plans no longer."""
    stored, ids = state.stored, set(patient_ids)
    if ids.isdisjoint([*stored.starts_due, *stored.starts_passed]):
        return state
    due, passed = (
        {name: start for name, start in plans.items() if name not in ids}
        for plans in (stored.starts_due, stored.starts_passed)
    )
    return state.with_stored(replace(stored, starts_due=due, starts_passed=passed))


def check_patient(state: TrialState, patient: Patient, old: Patient | None = None) -> Patient:
    """Return the patient as they are stored, if their arm, track, efficacy value, dates and so on are possible."""
    state.design.check_arm(patient.arm)
    patient = _follow_amount(state, patient, old)
    check_track(state, patient.track)
    if old and patient.track and state.store_track(patient.track) == old.track:  # so naming it again changes nothing
        patient = patient.placed_in(patient.cohort, old.track)
    if patient.followed_until and patient.started_at and patient.followed_until < patient.started_at:
        raise InvalidInputError("followed_until", "it is before started_at; correct one of them.")
    if patient.last_dose_at and patient.started_at and find_latest_time(patient.last_dose_at) < patient.started_at:
        raise InvalidInputError("last_dose_at", "it is before started_at; correct one of them.")
    if patient.strata is not None:
        check_stratum(state.design.factors, patient.strata)
        patient = patient if patient.strata else patient.model_copy(update={"strata": None})
    for name, value in (patient.measures or {}).items():
        if value != ((old and old.measures) or {}).get(name):  # one stays on record when its rule is removed
            state.stored.procedures.check_measure(name)
    patient = patient.model_copy(update={"measures": None}) if patient.measures == {} else patient
    efficacy = state.design.efficacy_scale.checked(patient.efficacy)
    return patient if efficacy is patient.efficacy else patient.model_copy(update={"efficacy": efficacy})


def _follow_amount(state: TrialState, patient: Patient, old: Patient | None) -> Patient:
    """An amount that was given sets the arm. A dose that was cut short still counts at the one that was assigned."""
    design, amount, enrollment = state.design, patient.given_amount, state.enrollments.get(patient.patient_id)
    is_new = old is None or (old.given_amount, old.incomplete_dose) != (amount, patient.incomplete_dose)
    if amount is None or (old and not is_new and old.arm == patient.arm):
        return patient
    arm, intended = counting.find_arm_of_amount(design, amount), enrollment.arm if enrollment else patient.arm
    if patient.incomplete_dose and not counting.is_more_than(design, amount, intended):
        arm = intended
    if arm != patient.arm and not is_new:
        raise InvalidInputError("arm", "it follows from their given_amount; change or clear that instead.")
    return patient.model_copy(update={"arm": arm})


def check_room(state: TrialState, more: int) -> None:
    if len(state.patients) + more > MAX_PATIENTS:
        raise InvalidInputError("patients", f"a trial holds at most {MAX_PATIENTS:,}.", "limit_exceeded")


def check_track(state: TrialState, track: str | None) -> None:
    tracks = state.tracks
    if track is not None and track not in tracks:
        fix = f"use {' or '.join(tracks)}" if tracks else "this design has none"
        fix += ", until open_backfill opens it" * (track == BACKFILL and not state.engine.randomizes)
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
