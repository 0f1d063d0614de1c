"""Giving an approval: of the proposal, or of a lower dose or a larger cohort."""

from dataclasses import replace

from decision_engines.course.course import Course
from decision_engines.course.unit import review, sentinels
from decision_engines.course.unit.gate import leading
from decision_engines.engine.contract import Opening
from decision_engines.trial import wording
from decision_engines.trial.errors import InvalidInputError, RefusedError
from decision_engines.trial.settled import Approval


def approve(course: Course, arm: int | None, size: int | None) -> Course:
    if not course.settled.unit.procedures.has_approvals:
        raise RefusedError(
            "not_applicable", "This trial's procedures ask for no approval. A statistician can set review."
        )
    if arm is not None:
        course.design.check_arm(arm)
        course = _at_dose(course, arm)
    opening = _proposed(course)
    taken = review.taken(course, opening)
    if size is not None:
        _check_size(course, opening, size)
        planned = course.settled.planned_sizes | ({opening.cohort or 0: size} if taken else {})
        course = replace(course, settled=course.settled.changed(planned_sizes=planned)).advance()
    approval = Approval(
        amounts=sorted(review.amounts_of(course.design, opening)),
        first_cohort=opening.cohort,
        size=taken + (opening.slots if size is None else review.room_at_size(course, opening, size)),
        sentinels=sentinels.dosed(course),
    )
    return replace(course, settled=course.settled.operating(approval=approval, cautions_seen=course.cautions))


def _proposed(course: Course) -> Opening:
    proposed = course.gate.proposed
    if not proposed:
        raise RefusedError("nothing_to_approve", "The design proposes nothing now: it awaits outcomes, or has ended.")
    return leading(proposed)


def _at_dose(course: Course, arm: int) -> Course:
    design, opening, settled = course.design, _proposed(course), course.settled
    if not opening.randomized and arm in opening.draw:
        return course
    if not opening.escalates:
        raise RefusedError("not_proposed", "Only an escalation cohort's dose can be chosen; leave out arm.")
    (proposed,) = opening.draw
    if arm not in design.ladder.below(proposed) or arm in course.closures:
        message = (
            f"{design.name(arm)} is not the proposal, {design.name(proposed)}, or an open dose below it. "
            "A statistician's set_next_dose changes the proposal."
        )
        raise RefusedError("not_proposed", message)
    # One that is above the design's, though below a statistician's, is on the statistician's terms.
    is_below_design = not design.ladder.is_above(arm, settled.look.next_arm or 0)
    chosen = course.engine.placer.set_dose(arm, course.roster, settled).model_copy(
        update={"by_committee": is_below_design}
    )
    lowered = course.settle(settled.changed(set_dose=chosen))
    if not any(each.escalates and arm in each.draw for each in lowered.gate.proposed):
        message = "No cohort can start at that dose yet. Approve it once the outcomes of those already treated are in."
        raise RefusedError("no_open_slot", message)
    return lowered


def _check_size(course: Course, opening: Opening, size: int) -> None:
    usual = course.engine.cohort_size
    if usual is None or not opening.escalates:
        raise InvalidInputError("size", "only an escalation cohort has one; remove it.")
    (arm,), taken = opening.draw, review.taken(course, opening)
    planned = course.engine.placer.planned_size(course.roster, opening.cohort or 0, arm) or usual
    if not planned <= size <= 2 * usual:
        raise InvalidInputError("size", f"got {size}; give from the design's cohort size, {planned}, to {2 * usual}.")
    if size <= taken:
        raise InvalidInputError("size", f"got {size}, but the cohort has {wording.patients(taken)} already; raise it.")
    if size > planned and size > (most := taken + review.room_at_size(course, opening, size)):
        raise InvalidInputError("size", f"got {size}, but the design's caps or its own sizes allow {most}; lower it.")
