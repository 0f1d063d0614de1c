"""Who may enroll, out of what the design offers."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from decision_engines.course.unit import review, sentinels
from decision_engines.course.unit.hold import Hold
from decision_engines.engine.contract import Opening
from decision_engines.trial.decision import Dose, Proposal
from decision_engines.trial.design import Design

if TYPE_CHECKING:
    from decision_engines.course.course import Course


@dataclass(frozen=True)
class Gate:
    proposed: tuple[Opening, ...]
    """The design's openings, at any size that was approved."""
    openings: tuple[Opening, ...]
    """What the procedures let through, suspension and reservations apart."""
    hold: Hold | None = None


def gate(course: "Course") -> Gate:
    offered = () if course.settled.is_over else course.offer.openings
    if course.settled.operations is None or not offered:
        return Gate(offered, offered)
    proposed = tuple(review.at_approved_size(course, each) for each in offered)
    # One hold stops every track, so that "held" always means that nobody enrolls.
    if hold := review.caution_hold(course):
        return Gate(proposed, (), hold)
    openings = list(proposed)
    for limit in (review.limit, sentinels.limit):
        for index, opening in enumerate(openings):
            most = limit(course, opening)
            if isinstance(most, Hold):
                return Gate(proposed, (), most)
            openings[index] = replace(opening, slots=min(opening.slots, most))
    return Gate(proposed, tuple(openings))


def dose_of(design: Design, openings: Sequence[Opening]) -> Dose | None:
    return next((design.dose(arm) for opening in openings if not opening.randomized for arm in opening.draw), None)


def proposal_of(design: Design, proposed: Sequence[Opening]) -> Proposal | None:
    if not proposed:
        return None
    return Proposal(next_dose=dose_of(design, proposed), slots=leading(proposed).slots)


def leading(openings: Sequence[Opening]) -> Opening:
    """Escalation's, if it has one."""
    return next((each for each in openings if each.escalates), openings[0])
