"""Going on under a new version of the design."""

from decision_engines.course import balancing
from decision_engines.course.course import Course
from decision_engines.course.unit import review
from decision_engines.designs.registry import engine_for
from decision_engines.trial.decision import Reason
from decision_engines.trial.design import Design, EscalationDesign
from decision_engines.trial.errors import InvalidInputError
from decision_engines.trial.patients import EXPANSION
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
    _check_tracks_in_use(course, design)
    settled.unit.procedures.check(design)
    engine_for(design).check_amendment(old, settled)
    settled = balancing.amended(course, design, _closing_new_toxic_doses(old, design, settled))
    if settled.set_dose and design.amounts[: settled.set_dose.arm] != old.amounts[: settled.set_dose.arm]:
        settled = settled.changed(set_dose=None)
    settled = settled.changed(planned_sizes=_finished_sizes(course, design) | settled.planned_sizes)
    amended = Course.restore(design, course.patients, course.offered, settled.changed(basis=None)).advance()
    return review.after_amending(course, amended)


def _finished_sizes(course: Course, design: Design) -> dict[int, int]:
    """A larger cohort size must not reopen a cohort that a look has already judged."""
    data, old, new = course.roster.evaluable(), course.engine.placer, engine_for(design).placer
    unfinished = old.unfinished_cohorts(course.roster, course.settled)
    sizes = {}
    for cohort, arm in sorted(dict(zip(data.cohort.tolist(), data.arm.tolist(), strict=True)).items()):
        size = old.planned_size(data, cohort, arm)
        if cohort and cohort not in unfinished and size and size != new.planned_size(data, cohort, arm):
            sizes[cohort] = size
    return sizes


def _check_tracks_in_use(course: Course, design: Design) -> None:
    kept = (None, EXPANSION, *engine_for(design).tracks)
    if track := next((each.track for each in course.patients if each.track not in kept), None):
        raise InvalidInputError("design", f"patients are on the {track} track, which this version lacks; keep it.")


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
