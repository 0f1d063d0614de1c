"""The lock, which keeps an ended trial as it was analysed."""

from dataclasses import replace

from decision_engines.course.course import Course
from decision_engines.trial.errors import RefusedError


def lock(course: Course) -> Course:
    if course.settled.unit.is_locked:
        raise RefusedError("nothing_to_override", "The trial is already locked.")
    if not course.settled.is_over:
        raise RefusedError("trial_not_ended", "Only a trial that has ended can be locked. To pause it, suspend it.")
    return replace(course, settled=course.settled.operating(is_locked=True))


def unlock(course: Course) -> Course:
    if not course.settled.unit.is_locked:
        raise RefusedError("nothing_to_override", "The trial is not locked.")
    return replace(course, settled=course.settled.operating(is_locked=False))


def refuse_if_locked(course: Course) -> None:
    if course.settled.unit.is_locked:
        raise RefusedError(
            "trial_locked", "The trial is locked, so nothing in it can change. A statistician can unlock it."
        )
