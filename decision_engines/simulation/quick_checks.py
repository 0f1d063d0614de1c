"""Three things that a sound design seldom does, each tried on truths that come from the design's own limits."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from decision_engines.designs.registry import ENGINES, AnyDesign, engine_for
from decision_engines.engine.scenario import Scenario
from decision_engines.simulation import suggestions
from decision_engines.simulation.results import ScenarioResult
from decision_engines.simulation.runner import Executor, Progress, in_this_process, run_cases
from decision_engines.trial.decision import Result
from decision_engines.trial.design import Design
from decision_engines.trial.fields import Document

_SEED = 1
_FEWEST_TRIALS, _MOST_TRIALS = 500, 2000
_MOST_PATIENTS = 100_000  # in one scenario, so that a large design is still checked quickly
_LARGEST_TRIAL = 500


class CheckRequest(Document):
    design: AnyDesign

    def prepared(self) -> Self:
        return self.model_copy(update={"design": engine_for(self.design).design})


class CheckResult(Result):
    mistake: str
    share: float
    """Of trials that made the mistake, in the scenario where most did."""
    standard_error: float
    limit: float
    scenario: Scenario
    trials: int

    @property
    def is_passed(self) -> bool:
        return self.share <= self.limit


@dataclass(frozen=True)
class Check:
    mistake: str
    limit: float
    """A rule of thumb for the share of trials that may make the mistake."""
    scenarios: list[Scenario]

    def judge(self, results: list[ScenarioResult]) -> CheckResult:
        # Where no dose is right the mistake is to select one, and elsewhere it is to select none.
        shares = [
            result.any_selection if scenario.best_arms == () else result.selection["none"]
            for scenario, result in zip(self.scenarios, results, strict=True)
        ]
        worst = int(np.argmax(shares))
        share, trials = shares[worst], results[worst].trials
        return CheckResult(
            mistake=self.mistake,
            share=share,
            standard_error=(share * (1 - share) / trials) ** 0.5,
            limit=self.limit,
            scenario=self.scenarios[worst],
            trials=trials,
        )


def list_checks(design: Design) -> list[Check]:
    """One that does not apply to the design is left out."""
    checks = []
    if design.uses_toxicity:
        checks.append(Check("Selects a dose when all are too toxic", 0.2, [suggestions.all_too_toxic(design)]))
        # A design that must also show an effect is held to the usual power of 80%.
        truth, limit = ("safe and work", 0.2) if design.uses_efficacy else ("safe", 0.1)
        checks.append(Check(f"Stops with no dose when all are {truth}", limit, [suggestions.all_safe(design)]))
    if nulls := suggestions.list_ineffective(design):
        checks.append(Check("Selects a dose when none works", 0.1, nulls))
    return checks


def explain_no_checks(design: Design) -> str | None:
    if engine_for(design).max_patients > _LARGEST_TRIAL:
        return f"A trial of over {_LARGEST_TRIAL} patients is too large to check quickly. Simulate it instead."
    return None if list_checks(design) else "None of them applies to this design. Simulate it instead."


def run_checks(
    request: CheckRequest, execute: Executor = in_this_process, progress: Progress | None = None
) -> list[CheckResult]:
    engine = engine_for(request.design)
    design, checks = engine.design, list_checks(engine.design)
    trials = min(max(ENGINES[design.kind].batch_size, _FEWEST_TRIALS), _MOST_TRIALS)
    trials = min(trials, max(_MOST_PATIENTS // engine.max_patients // 100, 1) * 100)
    cases = [(design, scenario) for check in checks for scenario in check.scenarios]
    results = iter(run_cases(cases, trials, _SEED, execute, progress))
    return [check.judge([next(results) for _ in check.scenarios]) for check in checks]
