"""Going on under a new version of the design."""

from decision_engines.course import balancing
from decision_engines.course.course import Course
from decision_engines.course.unit import review
from decision_engines.designs.registry import engine_for
from decision_engines.trial.decision import Reason
from decision_engines.trial.design import Design, EscalationDesign
from decision_engines.trial.errors import InvalidInputError
from decision_engines.trial.settled import Closure, Settled


def amend(course: Course, design: Design) -> Course:
    """What was recorded must keep its meaning."""
    old, settled = course.design, course.settled
    if design.kind != old.kind:
        raise InvalidInputError("design.kind", f"got {design.kind}; an amendment must stay {old.kind}.")
    _check_arms_in_use(course, design)
    if course.patients and old.dose_unit not in (None, design.dose_unit):
        raise InvalidInputError("design.dose_unit", f"patients were dosed in {old.dose_unit}; keep that unit.")
    if course.patients and design.efficacy_scale != old.efficacy_scale:
        raise InvalidInputError("design.endpoint", "it cannot change once patients are recorded; keep it.")
    settled.unit.procedures.check(design)
    engine_for(design).check_amendment(old, settled)
    settled = balancing.amended(course, design, _closing_new_toxic_doses(old, design, settled))
    if settled.set_dose and design.amounts[: settled.set_dose.arm] != old.amounts[: settled.set_dose.arm]:
        settled = settled.changed(set_dose=None)
    # A larger cohort size must not reopen a cohort that a look has already judged.
    size = course.engine.cohort_size
    if size and size != engine_for(design).cohort_size:
        unfinished = course.engine.placer.unfinished_cohorts(course.roster, settled)
        finished = set(course.roster.evaluable().cohort.tolist()) - set(unfinished)
        settled = settled.changed(planned_sizes=dict.fromkeys(sorted(finished), size) | settled.planned_sizes)
    amended = Course.restore(design, course.patients, course.offered, settled.changed(basis=None)).advance()
    return review.after_amending(course, amended)


def _check_arms_in_use(course: Course, design: Design) -> None:
    old, settled = course.design, course.settled
    selected = settled.ending.conclusion.selected_arm if settled.ending else None
    expanded = settled.unit.expansion.targets if settled.unit.expansion else ()
    offered = (arm for arms in course.offered for arm in arms)
    in_use = max([selected or 0, *course.roster.arm.tolist(), *offered, *settled.closures, *expanded])
    if design.amounts[:in_use] == old.amounts[:in_use]:
        return
    used = f"arms up to {in_use} have been assigned, given, closed or selected"
    if in_use > len(old.doses):
        kept = ", ".join(f"{amount:g}" for amount in old.amounts[len(old.doses) : in_use])
        field = "extra_doses" if design.doses == old.doses else "doses"
        raise InvalidInputError(
            f"design.{field}", f"{used}, so keep doses as they are, and begin extra_doses with {kept}."
        )
    kept = ", ".join(f"{amount:g}" for amount in old.doses[:in_use])
    hint = " To add a dose between or below them, use extra_doses." * isinstance(design, EscalationDesign)
    raise InvalidInputError("design.doses", f"{used}, so the list must begin {kept}.{hint}")


def _closing_new_toxic_doses(old: Design, design: Design, settled: Settled) -> Settled:
    """A new dose above one that is closed for toxicity is closed with it."""
    toxic = [arm for arm, closure in settled.closures.items() if closure.cause == "toxicity"]
    if not toxic:
        return settled
    lowest, closures = design.ladder.lowest(toxic), {}
    for arm in design.arms:
        is_new = arm not in old.arms or design.dose(arm).amount != old.dose(arm).amount
        if is_new and design.ladder.is_above(arm, lowest):
            message = f"{design.name(arm)} is above {design.name(lowest)}, which is closed for toxicity."
            closures[arm] = Closure(cause="toxicity", reason=Reason(code="above_toxic_dose", arm=arm, message=message))
    # If lifting an ending judges the toxic dose afresh, it judges these too.
    with_it = list(closures) if set(toxic) <= set(settled.last_closed) else []
    return settled.changed(closures=settled.closures | closures, last_closed=[*settled.last_closed, *with_it])
