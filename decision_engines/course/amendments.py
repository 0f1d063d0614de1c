"""Going on under a new version of the design."""

from decision_engines.course.course import Course
from decision_engines.designs.registry import engine_for
from decision_engines.trial.decision import Reason
from decision_engines.trial.design import Design
from decision_engines.trial.errors import InvalidInputError
from decision_engines.trial.settled import Closure


def amend(course: Course, design: Design) -> Course:
    """What was recorded must keep its meaning."""
    old, settled = course.design, course.settled
    if design.kind != old.kind:
        raise InvalidInputError("design.kind", f"got {design.kind}; an amendment must stay {old.kind}.")
    selected = settled.ending.conclusion.selected_arm if settled.ending else None
    offered = (arm for arms in course.offered for arm in arms)
    in_use = max([selected or 0, *course.roster.arm.tolist(), *offered, *settled.closures])
    if design.doses[:in_use] != old.doses[:in_use]:
        kept = ", ".join(f"{amount:g}" for amount in old.doses[:in_use])
        raise InvalidInputError(
            "design.doses",
            f"arms up to {in_use} have been assigned, given, closed or selected, so the list must begin {kept}.",
        )
    if course.patients and old.dose_unit not in (None, design.dose_unit):
        raise InvalidInputError("design.dose_unit", f"patients were dosed in {old.dose_unit}; keep that unit.")
    if course.patients and design.efficacy_scale != old.efficacy_scale:
        raise InvalidInputError("design.endpoint", "it cannot change once patients are recorded; keep it.")
    engine_for(design).check_amendment(old, settled)
    toxic = [arm for arm, closure in settled.closures.items() if closure.cause == "toxicity"]
    for arm in design.arms[len(old.arms) :] if toxic else ():
        message = f"{design.name(arm)} is above {design.name(min(toxic))}, which is closed for toxicity."
        closure = Closure(cause="toxicity", reason=Reason(code="above_toxic_dose", arm=arm, message=message))
        settled = settled.changed(closures=settled.closures | {arm: closure})
    if settled.set_dose and design.doses[: settled.set_dose.arm] != old.doses[: settled.set_dose.arm]:
        settled = settled.changed(set_dose=None)
    # A larger cohort size must not reopen a cohort that a look has already judged.
    size = course.engine.cohort_size
    if size and size != engine_for(design).cohort_size:
        unfinished = course.engine.placer.unfinished_cohorts(course.roster, settled)
        finished = set(course.roster.evaluable().cohort.tolist()) - set(unfinished)
        settled = settled.changed(planned_sizes=dict.fromkeys(sorted(finished), size) | settled.planned_sizes)
    return Course.restore(design, course.patients, course.offered, settled.changed(basis=None)).advance()
