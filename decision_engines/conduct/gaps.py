"""A gap between patients that lasts beyond a dose's first cohort: on each dose, in the whole trial, or after a DLT."""

from collections.abc import Collection, Iterator
from dataclasses import replace
from itertools import pairwise

from decision_engines.conduct import waits
from decision_engines.conduct.hold import Hold
from decision_engines.conduct.state import TrialState, once_per_state
from decision_engines.engine.contract import Opening
from decision_engines.trial.patients import Patient, find_latest_time


def limit_slots(state: TrialState, opening: Opening, waiting: Collection[str]) -> int | Hold:
    """Let one patient in, once the gap has passed. Those who are `waiting` for a sentinel hold nobody up."""
    queues = [
        _list_queue(state, group, waiting) for arms, group in _find_groups(state).items() if {*arms} & {*opening.arms}
    ]
    if holds := [hold for queue in queues if (hold := _hold_after(state, queue))]:
        return waits.pick_longest(holds)
    return 1 if queues else opening.slots


def find_unreleased(state: TrialState, waiting: Collection[str]) -> dict[str, Hold]:
    """Return the undosed patients whose turn has not come. They go in the order in which they joined."""
    holds: dict[str, Hold | None] = {}
    for group in _find_groups(state).values():
        queue = _list_queue(state, group, waiting)
        undosed = [patient for patient in queue if state.is_undosed(patient)]
        if undosed:
            dosed = [patient for patient in queue if not state.is_undosed(patient)]
            holds[undosed[0].patient_id] = _hold_after(state, dosed)
            holds |= {patient.patient_id: _hold_after(state, [ahead]) for ahead, patient in pairwise(undosed)}
    return {patient_id: hold for patient_id, hold in holds.items() if hold}


def is_spaced(state: TrialState, patient: Patient, is_enrolled: bool) -> bool:
    """Say whether the gap binds a patient who joins now. One who is only recorded may have come before the DLT."""
    rule = state.stored.procedures.sentinel
    if rule is None or (rule.gap_applies == "after_toxicity" and not is_enrolled):
        return False
    return any(state.dose_of(patient) in arms for arms in _find_groups(state))


def list_dosed_too_soon(state: TrialState) -> Iterator[Patient]:
    """Give the patients whose start is surely inside the gap after another's dose, if the gap bound either of them."""
    spaced = set(state.stored.spaced)
    for group in _find_groups(state).values() if spaced else ():
        dosed = (patient for patient in group if waits.has_started(state, patient))
        latest: Patient | None = None
        for patient in sorted(dosed, key=lambda patient: patient.started_at or 0):
            is_bound = latest is not None and not spaced.isdisjoint([patient.patient_id, latest.patient_id])
            if latest and is_bound and waits.are_too_close(state, patient, latest, _read_gap(state)):
                yield patient
            latest = max(patient, latest or patient, key=lambda each: waits.find_beginning(state, each))


@once_per_state
def _find_groups(state: TrialState) -> dict[tuple[int, ...], list[Patient]]:
    """Return the patients who must be spaced from each other, by the arms that they share."""
    rule, arms = state.stored.procedures.sentinel, state.design.arms
    if rule is None or not rule.lasting_gap_hours:
        return {}
    # Where lots give the arms, a wait that went by the dose would show who shares one.
    is_one_group = rule.gap_applies == "trial" or state.engine.randomizes
    groups = {
        shared: [patient for patient in state.patients if state.dose_of(patient) in shared]
        for shared in ([tuple(arms)] if is_one_group else [(arm,) for arm in arms])
    }
    if rule.gap_applies != "after_toxicity":
        return groups
    return {shared: group for shared, group in groups.items() if any(patient.toxicity for patient in group)}


def _list_queue(state: TrialState, group: list[Patient], waiting: Collection[str]) -> list[Patient]:
    """Return those who have been dosed or are due. One with no start came before any who joined later and has one."""
    last_timed = max((place for place, patient in enumerate(group) if waits.has_started(state, patient)), default=0)

    def counts(place: int, patient: Patient) -> bool:
        if state.is_undosed(patient):
            return patient.evaluable and patient.patient_id not in waiting
        return patient.started_at is not None or place >= last_timed

    return [patient for place, patient in enumerate(group) if counts(place, patient)]


def _hold_after(state: TrialState, patients: list[Patient]) -> Hold | None:
    """Of those whose times are known, the hold names only the latest."""
    hold = waits.hold_after_dose(state, patients, _read_gap(state))
    if hold is None or hold.opens_at is None:
        return hold
    latest = max(patients, key=lambda patient: find_latest_time(waits.find_beginning(state, patient)))
    return replace(hold, patient_ids=(latest.patient_id,))


def _read_gap(state: TrialState) -> float:
    rule = state.stored.procedures.sentinel
    return rule.lasting_gap_hours if rule else 0
