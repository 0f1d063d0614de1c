"""The overrides that follow escalation: the committee's choice of dose, and expansion."""

from collections.abc import Collection, Sequence

from decision_engines.course import looks
from decision_engines.course.course import Course
from decision_engines.engine.contract import Basis
from decision_engines.trial.decision import Conclusion, Reason
from decision_engines.trial.errors import InvalidInputError, RefusedError
from decision_engines.trial.fields import MAX_PATIENTS
from decision_engines.trial.settled import Ending, Expansion


def select_dose(course: Course, arm: int, why: str) -> Course:
    design, settled, data = course.design, course.settled, course.roster.counted()
    _check_tried(course, arm, ("toxicity",))
    if settled.ending and not settled.ending.is_by_rule and settled.ending.conclusion.selected_arm == arm:
        raise RefusedError("nothing_to_override", f"The committee has already selected {design.name(arm)}.")
    pending = data[data.awaits_toxicity & (design.ladder.levels[data.arm] <= design.ladder.level(arm))]
    if len(pending):
        message = "A selection waits for the toxicity outcomes on that dose and below it. Record them first."
        raise RefusedError("outcomes_pending", message)
    own = _designs_choice(course)
    message = f"The trial is complete. The committee selected {design.name(arm)}."
    conclusion = Conclusion.model_validate(
        {"code": "dose_selected", "selected_arm": arm, "message": message, "design_selected_arm": own}
    )
    instead = "no dose" if own is None else design.name(own)
    reasons = [
        Reason(code="selected_by_committee", arm=arm, message=f"The committee's reason: {why}"),
        Reason(code="design_selection", arm=own, message=f"The design itself selected {instead}."),
    ]
    return course.settle(settled.changed(ending=Ending(conclusion=conclusion, early=False, reasons=reasons)))


def expand(course: Course, arms: Sequence[int], patients: int) -> Course:
    settled = course.settled
    if settled.ending is None or settled.ending.conclusion.selected_arm is None:
        raise RefusedError("no_dose_selected", "Expansion follows a selection. Let the design end, or use select_dose.")
    earlier, data = settled.unit.expansion, course.roster.expansion()
    filling = {arm for each in course.gate.proposed for arm in each.also_allowed}
    for arm in arms:
        _check_tried(course, arm, ("toxicity", "override", "futility"))
        if arm in filling:
            raise RefusedError("nothing_to_override", f"The expansion at {course.design.name(arm)} still has slots.")
    if len(course.patients) + patients * len(arms) > MAX_PATIENTS:
        raise InvalidInputError("patients", f"a trial holds at most {MAX_PATIENTS:,}.", "limit_exceeded")
    so_far = {arm: int((data.arm == arm).sum()) for arm in (*arms, *(earlier.targets if earlier else ()))}
    # What an ended expansion left unfilled stays so.
    kept = earlier.targets if earlier and earlier.state != "ended" else so_far
    targets = kept | {arm: so_far[arm] + patients for arm in arms}
    expansion = Expansion(targets=targets, basis=earlier.basis if earlier else "")
    expanded = course.settle(settled.operating(expansion=expansion))
    for arm in arms:  # the expansion's own rule may close it at once
        _check_tried(expanded, arm, ("toxicity",))
    return expanded


def _check_tried(course: Course, arm: int, closed_for: Collection[str]) -> None:
    if arm == 0:
        raise InvalidInputError("arm", "placebo (arm 0) is no dose; name one.")
    closure = course.closures.get(arm)
    if closure is not None and closure.cause in closed_for:
        raise RefusedError("arm_closed", f"That dose is closed. {closure.reason.message}")
    data = course.roster.counted()
    if arm not in data.arm[data.has_toxicity_outcome]:
        raise RefusedError("dose_untried", f"Nobody evaluable has a toxicity outcome at {course.design.name(arm)}.")


def _designs_choice(course: Course) -> int | None:
    """What it selected; or, if it had not ended, what it would select were these all its patients."""
    settled = course.settled
    if settled.ending and settled.ending.is_by_rule:
        return settled.ending.conclusion.selected_arm
    data = course.roster.evaluable()
    ending = looks.look(course.engine, Basis(data[~data.pending], final=True), settled).ending
    return ending.conclusion.selected_arm if ending else None
