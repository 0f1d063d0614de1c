"""Expansion: more patients on doses that escalation has cleared, under a toxicity rule of its own."""

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

from decision_engines.course import looks
from decision_engines.designs.registry import safety_for
from decision_engines.engine.checks import Check
from decision_engines.engine.contract import Basis, Offer, Opening
from decision_engines.engine.phase_one import prob_above
from decision_engines.trial import wording
from decision_engines.trial.decision import Reason
from decision_engines.trial.patients import EXPANSION
from decision_engines.trial.roster import Roster
from decision_engines.trial.settled import Closure, Expansion

if TYPE_CHECKING:
    from decision_engines.course.course import Course

_CUTOFF = 0.95


def offer(course: "Course", expansion: Expansion) -> Offer:
    """Permuted blocks: equal chances among the doses that have had the fewest."""
    data, closed = course.roster.expansion(), course.settled.in_force()
    counts = {arm: int((data.arm == arm).sum()) for arm in expansion.targets}
    is_shut = {arm: arm in closed and closed[arm].cause != "full" for arm in counts}
    room = {
        arm: target - counts[arm]
        for arm, target in expansion.targets.items()
        if counts[arm] < target and not is_shut[arm]
    }
    if not room:
        return Offer(awaited=data[data.awaits_toxicity])
    behind = [arm for arm in room if room[arm] == max(room.values())]
    is_random = len(room) > 1
    opening = Opening(
        sum(room.values()), dict.fromkeys(behind, 1 / len(behind)), is_random, EXPANSION, also_allowed=tuple(room)
    )
    return Offer((opening,), probabilities=dict.fromkeys(room, 1 / len(room)) if is_random else {})


def judged(course: "Course") -> "Course":
    """After any change: close the doses that the rule closes, and see whether the expansion goes on."""
    settled, expansion = course.settled, course.settled.unit.expansion
    if expansion is None:
        return course
    known = _known(course)
    reopened = settled.reopened if known.fingerprint == expansion.basis else []
    findings = _closures(course, expansion)
    new = {arm: each for arm, each in findings.items() if arm not in reopened}
    course = replace(course, settled=settled.changed(closures=new | settled.closures, reopened=reopened))
    now = offer(course, expansion)
    state = "ended" if expansion.state == "ended" else "running" if now.openings or now.awaited else "finished"
    expansion = expansion.model_copy(update={"findings": findings, "basis": known.fingerprint, "state": state})
    return replace(course, settled=course.settled.operating(expansion=expansion))


def reasons(course: "Course") -> Iterator[Reason]:
    if (expansion := course.settled.unit.expansion) is None:
        return
    for arm, check in _checks(course, expansion).items():
        if arm in expansion.targets and arm not in expansion.findings:
            yield check.reason("expansion_toxicity", _count(course, arm))
    message = "The estimates, and the reasons for the selection, leave out the expansion's patients."
    yield Reason(code="expansion_not_in_estimates", message=message)


def _known(course: "Course") -> Roster:
    data = course.roster.counted()
    return data[data.has_toxicity_outcome]


def _count(course: "Course", arm: int) -> str:
    outcomes = _known(course).toxicity[_known(course).arm == arm]
    return f"{int(outcomes.sum())} of the {len(outcomes)} known outcomes at {course.design.name(arm)} are toxicities"


def _checks(course: "Course", expansion: Expansion) -> dict[int, Check]:
    """Under a uniform prior, on every outcome at the dose. From the lowest dose up."""
    design, known = course.design, _known(course)
    # A design with no target rate has a limit that serves.
    target = design.toxicity_target or _limit(course)
    checks = {}
    highest = design.ladder.highest([*expansion.targets, *course.roster.expansion().arm.tolist()])
    for arm in (*design.ladder.below(highest), highest):
        outcomes = known.toxicity[known.arm == arm]
        chance = float(prob_above(1 + outcomes.sum(), 1 + (1 - outcomes).sum(), target))
        checks[arm] = Check(f"its rate is above {wording.percent(target)}", chance, _CUTOFF, arm)
    return checks


def _limit(course: "Course") -> float:
    """It may rest on placebo's outcomes, which no look has seen if the committee chose early."""
    data, look = course.roster.evaluable(), course.settled.look
    if course.design.has_placebo and look.patients < len(complete := data[~data.pending]):
        look = looks.look(course.engine, Basis(complete, final=True), course.settled)
    return safety_for(course.engine).toxicity_limit(look)


def _closures(course: "Course", expansion: Expansion) -> dict[int, Closure]:
    design, known = course.design, _known(course)
    with_toxicity = known.arm[known.toxicity == 1]
    toxic, check = next(
        (
            (arm, each)
            for arm, each in _checks(course, expansion).items()
            if each.value > _CUTOFF and arm in with_toxicity
        ),
        (0, None),
    )
    if check is None:
        return {}
    reasons = {toxic: check.reason("toxicity_too_high", f"{_count(course, toxic)}, so it closes")}
    for arm in design.arms:
        if design.ladder.is_above(arm, toxic):
            message = f"{design.name(arm)} closes, as it is above {design.name(toxic)}."
            reasons[arm] = Reason(code="above_toxic_dose", arm=arm, message=message)
    return {arm: Closure(cause="toxicity", reason=reason) for arm, reason in reasons.items()}
