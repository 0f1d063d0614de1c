"""Overrides: what a statistician, or a committee, may change by hand, against the design."""

from collections.abc import Callable
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from decision_engines.course.course import Course
from decision_engines.course.unit import locks, selection
from decision_engines.engine.cohorts import first_since
from decision_engines.trial.decision import Conclusion, Reason
from decision_engines.trial.errors import InvalidInputError, RefusedError
from decision_engines.trial.fields import MAX_DOSES, Arm, Count, Document, Flag, Prose
from decision_engines.trial.settled import Closure, Ending

Action = Literal[
    "suspend",
    "resume",
    "close_arm",
    "reopen_arm",
    "close_cohort",
    "set_next_dose",
    "end_trial",
    "select_dose",
    "expand",
    "lock",
    "unlock",
]

STATISTICIAN, COMMITTEE = "A statistician", "The committee"


class Override(Document):
    action: Action
    arm: Arm | None = None
    """Needed by close_arm, reopen_arm, set_next_dose and select_dose. With resume, the dose to go on at."""
    reason: Prose
    arms: Annotated[tuple[Arm, ...], Field(min_length=1, max_length=MAX_DOSES)] | None = None
    """For expand: the doses."""
    patients: Count | None = None
    """For expand: how many more on each."""
    all_sites: Flag = Field(default=False, exclude_if=lambda is_set: not is_set)
    """The reason names no patient, so readers who are limited to some sites may see it."""

    @model_validator(mode="after")
    def _arm_fits_the_action(self) -> Self:
        for name in ("arms", "patients"):
            if (getattr(self, name) is None) == (self.action == "expand"):
                fix = "expand needs it; add it." if self.action == "expand" else "it is for expand alone; remove it."
                raise InvalidInputError(name, fix)
        if self.arms and len(set(self.arms)) < len(self.arms):
            raise InvalidInputError("arms", "an arm is listed twice; list each once.")
        if self.action in _ON_AN_ARM and self.arm is None:
            raise InvalidInputError("arm", f"{self.action} needs an arm; add it.")
        if self.action not in (*_ON_AN_ARM, "resume") and self.arm is not None:
            raise InvalidInputError("arm", f"{self.action} applies to no one arm; remove it.")
        return self


def apply_override(course: Course, override: Override, who: str = STATISTICIAN) -> Course:
    if override.action in ("lock", "unlock"):
        return locks.lock(course) if override.action == "lock" else locks.unlock(course)
    if override.arm is not None:
        course.design.check_arm(override.arm)
    if override.arms and override.patients:
        for arm in override.arms:
            course.design.check_arm(arm, "arms")
        return selection.expand(course, override.arms, override.patients)
    if course.settled.unit.expansion and override.action != "select_dose":
        return _in_expansion(course, override, who)
    if override.action == "resume":
        return _resume(course, override.arm)
    if override.action == "set_next_dose" and _ended_at_a_barrier_below(course, override.arm or 0):
        return _resume(course, override.arm)
    if course.settled.ending and override.action not in ("reopen_arm", "select_dose"):
        raise RefusedError("trial_ended", f"The trial has ended; resume it before {override.action}.")
    if override.arm is not None:
        return _ON_AN_ARM[override.action](course, override.arm, override.reason)
    return _ON_THE_TRIAL[override.action](course, who, override.reason)


def _in_expansion(course: Course, override: Override, who: str) -> Course:
    """Escalation is behind it, so only what bears on the expansion is left. The selection stands."""
    settled, action, expansion = course.settled, override.action, course.settled.unit.expansion
    if action == "reopen_arm" or (action == "close_arm" and settled.is_expanding):
        return _ON_AN_ARM[action](course, override.arm or 0, override.reason)
    if action == "suspend" and settled.is_expanding:
        return _suspend(course, who, override.reason)
    if action == "resume" and settled.suspension and override.arm is None:
        return course.settle(settled.changed(suspension=None))
    if action == "end_trial" and expansion and settled.is_expanding:
        return course.settle(settled.operating(expansion=expansion.model_copy(update={"state": "ended"})))
    raise RefusedError("not_applicable", f"The trial has gone on to expansion, so {action} does not apply now.")


def _ended_at_a_barrier_below(course: Course, arm: int) -> bool:
    """Closing a dose can leave escalation nowhere to go. Setting a dose is the way past it."""
    settled = course.settled
    by_rule = settled.ending is not None and settled.ending.is_by_rule
    is_above = any(course.design.ladder.is_above(arm, each) for each in settled.barriers)
    return by_rule and is_above and not settled.suspension and arm not in settled.closures


def _suspend(course: Course, who: str, why: str) -> Course:
    if course.settled.suspension:
        raise RefusedError("nothing_to_override", "The trial is already suspended.")
    reason = Reason(code="suspended", message=f"{who} suspended enrollment: {why}")
    return course.settle(course.settled.changed(suspension=reason))


def _end_trial(course: Course, who: str, why: str) -> Course:
    message = f"{who} ended the trial: {why}"
    ending = Ending(
        conclusion=Conclusion(code="ended_by_override", message=message),
        early=True,
        reasons=[Reason(code="ended_by_override", message=message)],
    )
    return course.settle(course.settled.changed(ending=ending))


def _close_cohort(course: Course, _who: str, _why: str) -> Course:
    cohorts = course.engine.placer.unfinished_cohorts(course.roster, course.settled)
    if not cohorts:
        raise RefusedError("nothing_to_override", "No cohort is part filled, so there is none to close.")
    sizes = {cohort: course.roster.size_of(cohort) for cohort in cohorts}
    return course.settle(course.settled.changed(cohort_sizes=course.settled.cohort_sizes | sizes))


def _resume(course: Course, arm: int | None) -> Course:
    settled = course.settled
    if settled.ending is None:
        if settled.suspension is None:
            raise RefusedError("nothing_to_override", "The trial is neither suspended nor ended.")
        resumed = course.settle(settled.changed(suspension=None))
        return resumed if arm is None else _set_next_dose(resumed, arm, "")

    by_rule = settled.ending.is_by_rule
    lifted = (settled.without_ending() if by_rule else settled.changed(ending=None)).changed(suspension=None)
    resumed = course.settle(lifted)
    if by_rule and _has_a_higher_dose_waiting(resumed):  # it was set before the data ended the trial
        lifted = lifted.changed(set_dose=None)
        resumed = course.settle(lifted)
    if not by_rule or not _same_conclusion(resumed, course):
        return resumed if arm is None or resumed.settled.ending else _set_next_dose(resumed, arm, "")

    # The rule still fires. The statistician may go on regardless, until the next look.
    waived = lifted.changed(stop_waived=True)
    if arm is not None:
        chosen = course.engine.placer.set_dose(arm, course.roster, lifted)
        waived = waived.changed(set_dose=chosen, reopened=[*lifted.reopened, arm])
    resumed = course.settle(waived)
    if resumed.settled.ending:
        raise RefusedError(
            "ending_still_supported",
            "The data still end the trial, and leave no dose to go on at. "
            "Reopen an arm or amend the design first; or, where cohorts escalate, name an arm to treat one more.",
        )
    if arm is not None:
        _refuse_above_toxic(resumed, arm)
        _require_slot_at(resumed, arm)
    return resumed


def _has_a_higher_dose_waiting(course: Course) -> bool:
    """Whether a dose above the design's has been set, and nobody has had it yet."""
    chosen, recommended = course.settled.set_dose, course.settled.look.next_arm
    if chosen is None or first_since(chosen.cohort, course.roster.evaluable()) is not None:
        return False
    return course.design.ladder.is_above(chosen.arm, recommended or 0)


def _same_conclusion(one: Course, other: Course) -> bool:
    first, second = one.settled.ending, other.settled.ending
    return first is not None and second is not None and first.verdict() == second.verdict()


def _close_arm(course: Course, arm: int, why: str) -> Course:
    if arm == 0:
        raise InvalidInputError("arm", "every dose is judged against placebo (arm 0); close a dose, or suspend.")
    closed = course.settled.closures.get(arm)
    if closed is not None and closed.cause in ("toxicity", "override"):
        raise RefusedError("nothing_to_override", f"{course.design.name(arm)} is already closed.")
    reason = Reason(
        code="closed_by_override", arm=arm, message=f"A statistician closed {course.design.name(arm)}: {why}"
    )
    closures = course.settled.closures | {arm: Closure(cause="override", reason=reason)}
    return course.settle(course.settled.changed(closures=closures))


def _reopen_arm(course: Course, arm: int, _why: str) -> Course:
    settled, name = course.settled, course.design.name
    in_force = settled.in_force()
    if arm not in in_force:
        raise RefusedError("nothing_to_override", f"No look or override has closed {name(arm)}.")
    _refuse_above_toxic(course, arm)
    closures = {each: closure for each, closure in settled.closures.items() if each != arm}
    # Undoing a statistician's own closure must not also waive the design's rules.
    waived = [] if in_force[arm].cause == "override" else [arm]
    return course.settle(settled.changed(closures=closures, reopened=[*settled.reopened, *waived]))


def _set_next_dose(course: Course, arm: int, _why: str) -> Course:
    chosen = course.engine.placer.set_dose(arm, course.roster, course.settled)
    if arm == 0:
        raise InvalidInputError("arm", "placebo (arm 0) is given only by randomization; name a dose.")
    _refuse_closed(course, arm)
    changed = course.settle(course.settled.changed(set_dose=chosen))
    _require_slot_at(changed, arm)
    return changed


def _require_slot_at(course: Course, arm: int) -> None:
    _refuse_closed(course, arm)
    if course.settled.ending or not any(arm in each.draw and each.escalates for each in course.offer.openings):
        message = "No cohort can start at that dose now. Set it once the outcomes of those already treated are in."
        raise RefusedError("no_open_slot", message)


def _refuse_closed(course: Course, arm: int) -> None:
    closure = course.closures.get(arm)
    if closure is not None:
        raise RefusedError("arm_closed", f"{closure.reason.message} Use reopen_arm first, or choose another.")


def _refuse_above_toxic(course: Course, arm: int) -> None:
    settled = course.settled
    # A statistician's closure can hide one that the data have since made.
    for lower, closure in [*settled.closures.items(), *settled.look.closures.items()]:
        if course.design.ladder.is_above(arm, lower) and closure.cause == "toxicity" and lower not in settled.reopened:
            message = f"{course.design.name(lower)} is lower and closed for toxicity; reopen it first."
            raise RefusedError("lower_dose_closed", message)


_ON_AN_ARM: dict[str, Callable[[Course, int, str], Course]] = {
    "close_arm": _close_arm,
    "reopen_arm": _reopen_arm,
    "set_next_dose": _set_next_dose,
    "select_dose": selection.select_dose,
}
_ON_THE_TRIAL: dict[str, Callable[[Course, str, str], Course]] = {
    "suspend": _suspend,
    "close_cohort": _close_cohort,
    "end_trial": _end_trial,
}
