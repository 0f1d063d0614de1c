"""Expansion: more patients on doses that escalation has cleared, under a toxicity rule of its own."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from decision_engines.conduct import looks
from decision_engines.designs.registry import safety_for
from decision_engines.engine.checks import Check
from decision_engines.engine.contract import AnalysisSet, Engine, Offer, Opening
from decision_engines.engine.phase_one import prob_above
from decision_engines.trial import wording
from decision_engines.trial.closures import Closure
from decision_engines.trial.decision import Reason
from decision_engines.trial.design import Design
from decision_engines.trial.patients import EXPANSION
from decision_engines.trial.roster import Roster
from decision_engines.trial.stored_state import Expansion, StoredState

_CUTOFF = 0.95


def make_offer(roster: Roster, stored: StoredState, expansion: Expansion) -> Offer:
    """Randomize in permuted blocks: the doses that have had the fewest patients have equal chances."""
    data = roster.expansion()
    closed = {arm for arm, closure in stored.in_force().items() if closure.cause != "full"}
    wanted = {arm: target - int((data.on_plan().arm == arm).sum()) for arm, target in expansion.targets.items()}
    room = {arm: count for arm, count in wanted.items() if count > 0 and arm not in closed}
    if not room:
        return Offer(awaited=data[data.awaits_toxicity])
    behind = [arm for arm in room if room[arm] == max(room.values())]
    is_random = len(room) > 1
    opening = Opening(
        sum(room.values()), dict.fromkeys(behind, 1 / len(behind)), is_random, EXPANSION, also_allowed=tuple(room)
    )
    return Offer((opening,), probabilities=dict.fromkeys(room, 1 / len(room)) if is_random else {})


def judge(engine: Engine[Any], roster: Roster, stored: StoredState) -> StoredState:
    """Close the doses that the expansion's rule closes, and see whether the expansion goes on."""
    if (expansion := stored.expansion) is None:
        return stored
    findings, basis = find_toxic(engine, roster, stored, _list_expanded(roster, expansion))
    reopened = stored.reopened if basis == expansion.basis else []
    new = {arm: closure for arm, closure in findings.items() if arm not in reopened}
    stored = replace(stored.with_closures(new), reopened=reopened)
    offer = make_offer(roster, stored, expansion)
    state = "ended" if expansion.state == "ended" else "running" if offer.openings or offer.awaited else "finished"
    return stored.with_expansion(Expansion(targets=expansion.targets, findings=findings, basis=basis, state=state))


def find_toxic(
    engine: Engine[Any], roster: Roster, stored: StoredState, expanded: set[int]
) -> tuple[dict[int, Closure], str]:
    """Return the closures that follow from adding patients to these doses, and a fingerprint of their data."""
    findings = _find_closures(engine, roster, _check_doses(engine, roster, stored, expanded))
    return findings, _find_known(roster).fingerprint


def _list_expanded(roster: Roster, expansion: Expansion) -> set[int]:
    return {*expansion.targets, *roster.expansion().arm.tolist()}


def explain(engine: Engine[Any], roster: Roster, stored: StoredState) -> Iterator[Reason]:
    if (expansion := stored.expansion) is None:
        return
    for arm, check in _check_doses(engine, roster, stored, _list_expanded(roster, expansion)).items():
        if arm in expansion.targets and arm not in expansion.findings:
            yield check.reason("expansion_toxicity", _count_toxicities(engine.design, _find_known(roster), arm))
    message = "The estimates include the expansion's patients. The reasons for the selection leave them out."
    yield Reason(code="expansion_in_estimates", message=message)


def _find_known(roster: Roster) -> Roster:
    data = roster.counted().on_drug()
    return data[data.has_toxicity_outcome]


def _count_toxicities(design: Design, known: Roster, arm: int) -> str:
    outcomes = known.toxicity[known.arm == arm]
    return f"{int(outcomes.sum())} of the {len(outcomes)} known outcomes at {design.name(arm)} are toxicities"


def _check_doses(engine: Engine[Any], roster: Roster, stored: StoredState, expanded: set[int]) -> dict[int, Check]:
    """Test each dose that is at or below an expanded one, from the lowest, on all its outcomes and a uniform prior."""
    design, known, checks = engine.design, _find_known(roster), {}
    target = design.toxicity_target or _find_toxicity_limit(engine, roster, stored)
    order = design.ladder
    for arm in (arm for arm in order.arms if arm and any(order.is_at_or_below(arm, each) for each in expanded)):
        outcomes = known.toxicity[known.arm == arm]
        chance = float(prob_above(1 + outcomes.sum(), 1 + (1 - outcomes).sum(), target))
        checks[arm] = Check(f"its rate is above {wording.percent(target)}", chance, _CUTOFF, arm)
    return checks


def _find_toxicity_limit(engine: Engine[Any], roster: Roster, stored: StoredState) -> float:
    """The limit may rest on placebo's outcomes, which no look has seen if the committee chose early."""
    data, look = roster.evaluable(), stored.look
    if engine.design.has_placebo and look.patients < len(complete := data[~data.pending]):
        look = looks.take_look(engine, AnalysisSet(complete, final=True), stored)
    return safety_for(engine).toxicity_limit(look)


def _find_closures(engine: Engine[Any], roster: Roster, checks: dict[int, Check]) -> dict[int, Closure]:
    """Each lowest dose that fails the expansion's rule or the design's own closes, with all above it."""
    design, known = engine.design, _find_known(roster.including_expansion())
    with_toxicity = known.arm[known.toxicity == 1]
    by_expansion = [arm for arm, check in checks.items() if check.value > _CUTOFF and arm in with_toxicity]
    by_design = safety_for(engine).closes(known) if (roster.expansion().toxicity == 1).any() else ()
    reasons = {}
    for toxic in design.ladder.minimal([arm for arm in checks if arm in by_expansion or arm in by_design]):
        counted = _count_toxicities(design, known, toxic)
        message = f"{counted}. With the expansion's patients counted, the design's own rule closes it."
        reasons[toxic] = Reason(code="toxicity_too_high", arm=toxic, message=message)
        if toxic in by_expansion:
            reasons[toxic] = checks[toxic].reason("toxicity_too_high", f"{counted}, so it closes")
        for arm in sorted(design.ladder.above(toxic)):
            message = f"{design.name(arm)} closes, as it is above {design.name(toxic)}."
            reasons[arm] = Reason(code="above_toxic_dose", arm=arm, message=message)
    return {arm: Closure(cause="toxicity", reason=reason) for arm, reason in reasons.items()}
