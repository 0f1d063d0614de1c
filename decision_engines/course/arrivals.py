"""Patients who were treated without being enrolled here: their cohorts, and the looks that fall due among them."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import repeat
from typing import TYPE_CHECKING

from decision_engines.engine.placement import Placement
from decision_engines.trial.patients import EXPANSION, SIDE_TRACKS, Patient

if TYPE_CHECKING:
    from decision_engines.course.course import Course


def states(
    course: "Course", patients: Sequence[Patient], *, finished_cohorts: bool, past_stops: bool
) -> Iterator["Course"]:
    """A history takes the same steps as its patients would, so that both give the same answer."""
    sizes = Counter(patient.cohort for patient in (*course.patients, *patients))
    counted = Counter(patient.cohort for patient in patients if patient.evaluable)
    to_come, placer = Counter(patient.cohort for patient in patients), course.engine.placer
    first_offers: dict[int | None, Iterator[tuple[int, ...]]] = {}
    for number, given in enumerate(patients, 1):
        patient = course.checked(given)
        placement = _place(course, patient)
        offered, settled = _on_protocol(course, placement.track), course.settled
        has_cohort = placement.cohort and placement.track not in SIDE_TRACKS
        usual = placer.planned_size(course.roster, placement.cohort or 0, patient.arm) if has_cohort else None
        if finished_cohorts and usual:
            # A history's cohort was treated together, before any of its outcomes, in the slots that were open then.
            slots = first_offers.setdefault(patient.cohort, repeat(offered, _slots(course, placement.track)))
            offered = at_first if patient.arm in (at_first := next(slots, ())) else offered
        if placement.supersedes is not None and not settled.ending:
            course = _cut_short(course, placement.supersedes)
            yield course
            # The new cohort itself ends the old one, so a corrected cohort number can undo that.
            settled = course.settled.changed(cohort_sizes=settled.cohort_sizes)
            if settled.ending and settled.ending.conclusion.selected_arm is not None and not past_stops:
                # That look left out this patient, who was treated before any dose was selected.
                settled = settled.changed(ending=None)

        to_come[patient.cohort] -= 1
        is_last_of_cohort = not to_come[patient.cohort]
        # A cohort that arrives larger than planned gets one look.
        is_oversize = bool(usual and patient.cohort and counted[patient.cohort] > usual)
        if usual and patient.cohort and (is_oversize or (finished_cohorts and is_last_of_cohort)):
            settled = settled.changed(cohort_sizes=settled.cohort_sizes | {patient.cohort: sizes[patient.cohort]})
        # Lifted any sooner, the stop's closures would be settled again on the same data.
        if past_stops and settled.ending and (is_last_of_cohort or not is_oversize):
            settled = settled.without_ending().changed(basis=None)

        placed = patient.model_copy(update={"cohort": placement.cohort, "track": placement.track})
        course = replace(course, settled=settled).joined_by(placed, offered)
        # Nothing is settled after the end, so only the last look is needed.
        if not settled.is_over or placer.follows_looks(settled) or number == len(patients):
            course = course.advance()
        yield course


def _place(course: "Course", patient: Patient) -> Placement:
    expansion = course.settled.unit.expansion
    if patient.track == EXPANSION or (expansion and patient.track is None and patient.arm in expansion.targets):
        return Placement(None, EXPANSION)
    return course.engine.placer.place(patient, course.roster, course.settled)


def _on_protocol(course: "Course", track: str | None) -> tuple[int, ...]:
    openings = [opening for opening in course.openings if track in (None, opening.track)]
    return tuple(sorted({arm for each in openings for arm in (*each.draw, *each.also_allowed)}))


def _slots(course: "Course", track: str | None) -> int:
    return max((each.slots for each in course.openings if track in (None, each.track)), default=0)


def _cut_short(course: "Course", cohort: int) -> "Course":
    """A new cohort ends an unfinished one, whose look then comes first."""
    sizes = course.settled.cohort_sizes | {cohort: course.roster.size_of(cohort)}
    return replace(course, settled=course.settled.changed(cohort_sizes=sizes)).advance()
