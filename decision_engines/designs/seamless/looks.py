"""One live look: the rules applied to a roster, with their findings in figures and words."""

from dataclasses import replace

import numpy as np

from decision_engines.designs.seamless import explain, graduation, moves, rules
from decision_engines.designs.seamless.design import SeamlessDesign
from decision_engines.designs.seamless.memory import Memory, tally_of
from decision_engines.designs.seamless.rules import State, Tally
from decision_engines.engine.checks import close_calls
from decision_engines.engine.contract import AnalysisSet
from decision_engines.numerics import beta
from decision_engines.numerics.arrays import NONE, Floats, rounded
from decision_engines.trial.closures import Closure
from decision_engines.trial.decision import Estimates, Reason
from decision_engines.trial.stored_state import Look, StoredState

_ERROR = 0.0005


def take_look(design: SeamlessDesign, analysis_set: AnalysisSet, stored: StoredState) -> Look:
    data, tally = analysis_set.data, tally_of(design, analysis_set.data)
    memory = moves.after_corrections(design, data, Memory.model_validate(stored.look.memory))
    memory, before_efficacy = moves.take_moves(design, data, tally, graduation.retaken(design, data, memory), stored)
    chances = graduation.comparisons(design, tally)
    state = rules.compare(design, tally, before_efficacy, chances)
    if rules.leads_nowhere(state, state.current):
        memory, state = moves.step(design, data, tally, memory, stored, None, state.futile)
        state = rules.compare(design, tally, state, chances)
    # A correction that undoes a dose's expansion takes it out of the running.
    state = replace(state, graduated=state.graduated & state.expanded)
    ends = analysis_set.final or bool(rules.no_dose_left(state))
    if not stored.ending:  # nothing is settled after the end
        memory = graduation.with_graduates(memory, np.flatnonzero(state.graduated).tolist(), data)

    reasons, warnings = [memory.now.reason or _start(design)], _close_calls(design, tally, before_efficacy, chances)
    for arm in np.flatnonzero(state.graduated & state.is_open).tolist():
        check, name = explain.graduation_check(design, arm, chances), design.name(arm)
        reasons.append(check.reason("graduated", f"{name} has graduated"))
        if not rules.graduates(design, chances)[arm]:
            verdict = f"{name} stays graduated, but would not graduate now"
            warnings.append(check.reason("graduation_not_sustained", verdict))
    return Look(
        patients=len(data),
        arm_estimates=_estimates(design, tally, chances),
        estimates={"mtd_arm": max((arm for arm in range(1, state.mtd + 1) if not state.toxic[arm]), default=None)},
        stages={arm: _stage(arm, tally, state) for arm in design.arms[1:]},
        closures=_closures(design, tally, state, chances),
        ending=explain.ending(design, tally, state, reasons, warnings) if ends else None,
        next_arm=None if state.current == NONE else int(state.current),
        reasons=reasons,
        warnings=warnings,
        memory=memory.model_copy(update={"efficacy": [tally.responses.tolist(), tally.assessed.tolist()]}).model_dump(),
    )


def _close_calls(design: SeamlessDesign, tally: Tally, state: State, chances: Floats) -> list[Reason]:
    judged = np.flatnonzero(rules.judged(design, tally, state)).tolist()
    checks = [explain.futility_check(design, arm, chances) for arm in judged]
    checks += [explain.graduation_check(design, arm, chances) for arm in judged if not state.graduated[arm]]
    return close_calls(checks, _ERROR)


def _start(design: SeamlessDesign) -> Reason:
    return Reason(code="starting_dose", arm=1, message=f"Escalation starts at the lowest dose, {design.name(1)}.")


def _closures(design: SeamlessDesign, tally: Tally, state: State, chances: Floats) -> dict[int, Closure]:
    futile = rules.comparable(design, tally, state) & rules.is_futile(design, chances)
    closures = {}
    for arm in np.flatnonzero(futile).tolist():
        verdict = f"{design.name(arm)} is futile, and closed to randomization"
        closures[arm] = Closure(
            cause="futility", reason=explain.futility_check(design, arm, chances).reason("futility", verdict)
        )
    return (
        closures
        | explain.above_the_mtd(design, int(state.mtd))
        | explain.exclusions(design, tally.toxicities, tally.patients)
    )


def _stage(arm: int, tally: Tally, state: State) -> str:
    if state.expanded[arm]:
        return "graduated" if state.graduated[arm] else "expansion"
    return "untried" if arm in np.flatnonzero(tally.is_untried) and arm != state.current else "escalation"


def _estimates(design: SeamlessDesign, tally: Tally, chances: Floats) -> dict[int, Estimates]:
    efficacy = rules.efficacy_posterior(design, tally.responses, tally.assessed)
    toxicity = rules.toxicity_posterior(design, tally.toxicities, tally.patients)
    columns = {
        "efficacy_mean": rounded(beta.mean(*efficacy)),
        "toxicity_mean": rounded(beta.mean(*toxicity)),
        "efficacy_interval": rounded(beta.interval(*efficacy)),
        "toxicity_interval": rounded(beta.interval(*toxicity)),
        "prob_too_toxic": [None, *rounded(rules.prob_too_toxic(design, tally.toxicities, tally.patients)[1:])],
        "prob_below_placebo": [None, *rounded(chances[1:, 0])],
        "prob_superior": [None, *rounded(chances[1:, 1])],
    }
    return {arm: {name: values[arm] for name, values in columns.items()} for arm in design.arms}
