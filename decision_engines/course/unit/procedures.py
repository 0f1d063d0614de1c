"""Setting a trial's procedures, and keeping what the unit has settled up to date."""

from dataclasses import replace

from decision_engines.course.course import Course
from decision_engines.course.unit import reservations
from decision_engines.trial.decision import Reason
from decision_engines.trial.errors import RefusedError
from decision_engines.trial.procedures import Procedures

HALTED_AGAIN = " Halted again: "


def set_procedures(course: Course, procedures: Procedures) -> Course:
    procedures.check(course.design)
    settled = course.settled.operating(procedures=procedures)
    return Course.restore(course.design, course.patients, course.offered, settled).advance()


def halt(course: Course, why: str) -> Course:
    """Like a statistician's suspension, but a second one is no error. Whoever resumes must see every reason."""
    if course.settled.is_over:
        raise RefusedError("trial_ended", "The trial has ended, so nobody is being enrolled.")
    earlier = course.settled.suspension
    halts = course.settled.halts or [] if earlier else []
    if why in halts:
        return course
    message = f"{earlier.message}{HALTED_AGAIN}{why}" if earlier else f"Enrollment is halted: {why}"
    reason = Reason(code="halted", message=message)
    return course.settle(course.settled.changed(suspension=reason, halts=[*halts, why]))


def tidied(course: Course) -> Course:
    """After a change. A caution that has gone is new if it comes back, and no approval outlasts an ending."""
    settled = course.settled
    if settled.source_doubts or settled.halts:
        halts = settled.halts if settled.suspension else None
        course = replace(course, settled=settled.changed(source_doubts=course.source_doubts or None, halts=halts))
    unit = course.settled.operations
    if unit is None:
        return course
    present = {(each.code, each.arm): each for each in course.cautions} if unit.cautions_seen else {}
    seen = [each for each in unit.cautions_seen if (each.code, each.arm) in present]
    # One that now counts fewer is seen at that count, so that a rise is new again.
    seen = [min(each, present[each.code, each.arm], key=lambda one: one.value or 0) for each in seen]
    now = {
        "approval": None if course.settled.ending else unit.approval,
        "cautions_seen": seen,
        "reservations": reservations.standing(course),
        "cancelled": reservations.cancelled(course),
    }
    is_same = all(getattr(unit, name) == value for name, value in now.items())
    return course if is_same else replace(course, settled=course.settled.operating(**now))
