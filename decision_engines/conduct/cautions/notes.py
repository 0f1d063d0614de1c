"""Notes on the patients' records: follow-up that is short or missing, unknown sites, and deviations."""

from collections import defaultdict
from collections.abc import Iterator
from datetime import datetime

import numpy as np

from decision_engines.conduct.state import TrialState
from decision_engines.numerics.arrays import Bools
from decision_engines.trial.decision import Reason
from decision_engines.trial.patients import Patient, list_ids
from decision_engines.trial.wording import listing


def find_notes(state: TrialState) -> Iterator[Reason]:
    if not state.stored.is_over:
        yield from _note_follow_up(state)
    sites = state.stored.procedures.sites
    if sites and (ids := list_ids(patient for patient in state.patients if patient.site not in sites)):
        message = f"The site of {listing(ids)} is missing or unknown, so their own staff may not see them."
        yield Reason(code="site_unlisted", value=len(ids), message=message)
    started = [patient for patient in state.patients if patient.started_at] if state.enrollments else []
    if ids := list_ids(patient for patient in started if _starts_before_enrollment(state, patient)):
        message = f"The start of {listing(ids)} is before the day on which they were enrolled here. Check the date."
        yield Reason(code="start_before_enrollment", value=len(ids), message=message)
    yield from find_deviations(state)


def find_deviations(state: TrialState) -> Iterator[Reason]:
    """Patients who were treated off the recommendation count, and are named."""
    design = state.design
    groups: dict[tuple[int, tuple[int, ...]], list[str]] = defaultdict(list)
    for patient, offered in zip(state.patients, state.offered, strict=True):
        if patient.arm not in offered:
            groups[patient.arm, offered].append(patient.patient_id)
    for (arm, offered), ids in groups.items():
        advice = " or ".join(design.name(advised) for advised in offered if advised in design.arms)
        when = f"the design called for {advice}" if advice else "no slot was open for them"
        message = f"{listing(ids)} received {design.name(arm)} when {when}. The record is kept and used."
        yield Reason(code="protocol_deviation", arm=arm, value=len(ids), message=message)


def _starts_before_enrollment(state: TrialState, patient: Patient) -> bool:
    enrollment, start = state.enrollments.get(patient.patient_id), patient.started_at
    return bool(enrollment and enrollment.at and start and start.date() < enrollment.at.date())


def _note_follow_up(state: TrialState) -> Iterator[Reason]:
    design, data, now = state.design, state.roster.counted(), state.stored.as_of

    def pick(which: Bools) -> list[Patient]:
        return [state.patients[position] for position in data.position[which]]

    awaited, is_weighed = pick(data.awaits_toxicity), np.zeros(len(data), dtype=bool)
    if window := design.window_days:
        yield from _note_window("toxicity", "no toxicity", window, now, awaited)
        is_weighed |= ~data.has_toxicity_outcome
    elif ids := list_ids(patient for patient in awaited if patient.followed_until):
        message = (
            f"{listing(ids)} left with no toxicity outcome, and this design cannot count part of a follow-up. "
            "Record the outcome, or mark them not evaluable."
        )
        yield Reason(code="left_without_outcome", value=len(ids), message=message)
    if window := design.response_window_days:
        yield from _note_window("efficacy", "no response", window, now, pick(data.awaits_efficacy))
        is_weighed |= data.awaits_efficacy | data.has_left_unassessed
    weighed = pick(is_weighed & ~data.has_left) + pick(data.has_left)
    if ids := list_ids(patient for patient in weighed if patient.days_followed(now) is None):
        needed = "follow_up_days" if now is None else "the start of treatment (started_at)"
        message = f"No follow-up is counted for {listing(ids)}. To count it, give {needed}."
        yield Reason(code="follow_up_unknown", value=len(ids), message=message)
    if days := state.stored.procedures.observation_days:
        yield from _note_observation(days, [patient for patient in awaited if patient.toxicity is False])


def _note_window(
    outcome: str, its_absence: str, window: float, now: datetime | None, awaited: list[Patient]
) -> Iterator[Reason]:
    if ids := list_ids(patient for patient in awaited if (patient.days_followed(now) or 0) >= window):
        message = f"The {window:g}-day window has run out for {listing(ids)}. Record the {outcome} outcome."
        yield Reason(code="overdue", value=len(ids), message=message)
    if ids := list_ids(patient for patient in awaited if getattr(patient, outcome) is False):
        message = (
            f'For {listing(ids)}, "{its_absence}" was recorded inside the {window:g}-day window. '
            "It counts as pending, with the follow-up so far, until the window has passed."
        )
        yield Reason(code="provisional_outcome", value=len(ids), message=message)


def _note_observation(days: float, observed: list[Patient]) -> Iterator[Reason]:
    if ids := list_ids(observed):
        message = f'For {listing(ids)}, "no toxicity" counts as pending until {days:g} days after their start.'
        yield Reason(code="provisional_outcome", value=len(ids), message=message)
    if ids := list_ids(patient for patient in observed if patient.started_at is None):
        message = f"The observation of {listing(ids)} cannot end until their start (started_at) is given."
        yield Reason(code="follow_up_unknown", value=len(ids), message=message)
