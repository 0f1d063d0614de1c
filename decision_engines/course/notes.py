"""Notes on the patients' records: follow-up that is short or missing, and deviations."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import datetime
from typing import TYPE_CHECKING

import numpy as np

from decision_engines.numerics.arrays import Bools
from decision_engines.trial import wording
from decision_engines.trial.decision import Reason
from decision_engines.trial.design import Design
from decision_engines.trial.patients import Patient

if TYPE_CHECKING:
    from decision_engines.course.course import Course


def about(course: "Course") -> Iterator[Reason]:
    if not course.settled.is_over:
        design, data, as_of = course.design, course.roster.counted(), course.settled.as_of

        def those(which: Bools) -> list[Patient]:
            return [course.patients[position] for position in data.position[which]]

        awaited, is_weighed = those(data.awaits_toxicity), np.zeros(len(data), dtype=bool)
        if window := design.window_days:
            yield from _in_window("toxicity", "no toxicity", window, as_of, awaited)
            is_weighed |= ~data.has_toxicity_outcome
        else:
            yield from _left_early(awaited)
        if window := design.response_window_days:
            yield from _in_window("efficacy", "no response", window, as_of, those(data.awaits_efficacy))
            is_weighed |= data.awaits_efficacy | data.has_left_unassessed
        yield from _not_followed(as_of, those(is_weighed & ~data.has_left) + those(data.has_left))
        if days := course.settled.unit.procedures.observation_days:
            yield from _under_observation(days, awaited)
    yield from _at_unlisted_sites(course)
    yield from deviations(course.design, course.patients, course.offered)


def _in_window(
    outcome: str, its_absence: str, window: float, as_of: datetime | None, awaited: list[Patient]
) -> Iterator[Reason]:
    if ids := [each.patient_id for each in awaited if (each.days_followed(as_of) or 0) >= window]:
        message = f"The {window:g}-day window has run out for {wording.listing(ids)}. Record the {outcome} outcome."
        yield Reason(code="overdue", value=len(ids), message=message)
    if ids := [each.patient_id for each in awaited if getattr(each, outcome) is False]:
        message = (
            f'For {wording.listing(ids)}, "{its_absence}" was recorded inside the {window:g}-day window. '
            "It counts as pending, with the follow-up so far, until the window has passed."
        )
        yield Reason(code="provisional_outcome", value=len(ids), message=message)


def _not_followed(as_of: datetime | None, weighed: list[Patient]) -> Iterator[Reason]:
    if ids := [each.patient_id for each in weighed if each.days_followed(as_of) is None]:
        needed = "follow_up_days" if as_of is None else "the start of treatment (started_at)"
        message = f"No follow-up is counted for {wording.listing(ids)}. To count it, give {needed}."
        yield Reason(code="follow_up_unknown", value=len(ids), message=message)


def _under_observation(days: float, awaited: list[Patient]) -> Iterator[Reason]:
    observed = [each for each in awaited if each.toxicity is False]
    if ids := [each.patient_id for each in observed]:
        message = f'For {wording.listing(ids)}, "no toxicity" counts as pending until {days:g} days after their start.'
        yield Reason(code="provisional_outcome", value=len(ids), message=message)
    if ids := [each.patient_id for each in observed if each.started_at is None]:
        message = f"The observation of {wording.listing(ids)} cannot end until their start (started_at) is given."
        yield Reason(code="follow_up_unknown", value=len(ids), message=message)


def _at_unlisted_sites(course: "Course") -> Iterator[Reason]:
    sites = course.settled.unit.procedures.sites
    if sites and (ids := [each.patient_id for each in course.patients if each.site not in sites]):
        message = f"The site of {wording.listing(ids)} is missing or unknown, so their own staff may not see them."
        yield Reason(code="site_unlisted", value=len(ids), message=message)


def _left_early(awaited: list[Patient]) -> Iterator[Reason]:
    if ids := [each.patient_id for each in awaited if each.followed_until]:
        message = (
            f"{wording.listing(ids)} left with no toxicity outcome, and this design has no window to count a part of. "
            "Record the outcome, or mark them not evaluable."
        )
        yield Reason(code="left_without_outcome", value=len(ids), message=message)


def deviations(design: Design, patients: Sequence[Patient], offered: Sequence[tuple[int, ...]]) -> Iterator[Reason]:
    """Patients treated off the recommendation count, and are named."""
    groups: dict[tuple[int, tuple[int, ...]], list[str]] = defaultdict(list)
    for patient, arms in zip(patients, offered, strict=True):
        if patient.arm not in arms:
            groups[patient.arm, arms].append(patient.patient_id)
    for (arm, arms), ids in groups.items():
        advice = " or ".join(design.name(each) for each in arms if each in design.arms)
        when = f"the design called for {advice}" if advice else "no slot was open for them"
        message = f"{wording.listing(ids)} received {design.name(arm)} when {when}. The record is kept and used."
        yield Reason(code="protocol_deviation", arm=arm, value=len(ids), message=message)
