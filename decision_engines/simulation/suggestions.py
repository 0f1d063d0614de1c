"""Scenarios to start from: each dose the right one in turn, all too toxic, and none effective."""

from dataclasses import replace
from math import comb
from typing import Any

import numpy as np
from scipy.special import expit, logit

from decision_engines.designs.registry import display_for
from decision_engines.engine.display import Yardsticks
from decision_engines.engine.scenario import Scenario
from decision_engines.numerics.arrays import Floats
from decision_engines.trial.design import Design
from decision_engines.trial.wording import listing

_MOST_IN_TURN = 8
_STEP = 0.7  # in the log odds of toxicity, from one dose to the next
_ACCRUAL = 3.0


def suggested(design: Design) -> list[Scenario]:
    marks, doses = display_for(design).yardsticks(), [arm for arm in design.ladder.arms if arm]
    levels, scenarios = design.ladder.heights, []
    in_turn = np.unique(np.linspace(0, levels.max(), min(levels.max() + 1, _MOST_IN_TURN)).round().astype(int))
    for level in in_turn.tolist():
        below, above = _curve(marks.tolerable, levels - level), _curve(marks.too_toxic, levels - level - 1)
        rise = np.minimum((levels + 1) / (level + 1), 1) ** 2
        toxicity = np.where(levels <= level, below, above)
        if not design.uses_toxicity:  # the response rate then crosses its target at the right dose
            toxicity = np.full(len(doses), marks.tolerable)
            rise = (expit(logit(marks.good) + _STEP * (levels - level)) - marks.poor) / (marks.good - marks.poor)
        best = [arm for arm, height in zip(doses, levels, strict=True) if height == level]
        dose = label if len(label := design.dose(best[0]).label) <= 90 else f"Arm {best[0]}"  # a name has a limit
        name = f"Arms {listing([*map(str, best)])} are right" if best[1:] else f"{dose} is right"
        scenarios.append(_scenario(design, marks, name[:100], toxicity, rise, *best))
    if not design.uses_toxicity:
        return scenarios
    return [*scenarios, all_too_toxic(design), *list_ineffective(design)[:1]]


def all_too_toxic(design: Design) -> Scenario:
    marks, count = display_for(design).yardsticks(), len(design.dose_keys)
    return _scenario(design, marks, "All too toxic", _curve(marks.too_toxic, design.ladder.heights / 2), np.ones(count))


def all_safe(design: Design) -> Scenario:
    """Even the lowest dose has some toxicity, since an early one is what stops a timid design."""
    marks, count = display_for(design).yardsticks(), len(design.dose_keys)
    toxicity, doses = np.full(count, marks.tolerable / 2), range(1, count + 1)
    return _scenario(design, marks, "All safe", toxicity, np.ones(count), *doses)


def list_ineffective(design: Design) -> list[Scenario]:
    """Truths in which no dose works. Against placebo that includes the middle of the scale, where chance does most."""
    marks, count = display_for(design).yardsticks(), len(design.dose_keys)
    if not (design.uses_efficacy and design.uses_toxicity):  # one that response alone steers makes no such test
        return []
    mild, nulls = _curve(marks.tolerable, np.arange(count) - count), [marks]
    if design.has_placebo and (bounds := design.efficacy_scale.bounds):
        nulls.append(replace(marks, poor=sum(bounds) / 2))
    return [_scenario(design, null, "None effective", mild, np.zeros(count)) for null in nulls]


def _curve(rate: float, steps: Floats) -> Floats:
    return np.asarray(expit(logit(rate) + _STEP * steps).clip(0.01, 0.95))


def _scenario(design: Design, marks: Yardsticks, name: str, toxicity: Floats, rise: Floats, *best: int) -> Scenario:
    """`rise` is how far each dose's efficacy is on the way from poor to good."""
    order = np.argsort(design.ladder.arms)
    placebo = [0.0] * design.has_placebo
    rates = np.array([*[min(toxicity[0], marks.tolerable, 0.05)] * design.has_placebo, *toxicity])
    fields: dict[str, Any] = {"name": name, "toxicity": rates[order].round(2).tolist(), "best_arms": best}
    if design.reads_efficacy:
        fields |= _efficacy(design, (marks.poor + (marks.good - marks.poor) * np.array([*placebo, *rise]))[order])
    return Scenario(**fields, accrual_per_month=_ACCRUAL if design.needs_accrual else None)


def _efficacy(design: Design, means: Floats) -> dict[str, Any]:
    scale = design.efficacy_scale
    low, high = scale.bounds or (0.0, 0.0)
    if scale.type == "ordinal":  # binomial over the levels
        steps, shares = round(high - low), (means - low) / (high - low)
        chances = [[comb(steps, k) * p**k * (1 - p) ** (steps - k) for k in range(steps + 1)] for p in shares]
        return {"efficacy_levels": np.round(chances, 4).tolist()}
    fields: dict[str, Any] = {"efficacy": [float(f"{each:.3g}") for each in means]}
    if scale.type == "binary":
        fields["efficacy"] = means.round(2).tolist()
    elif scale.type == "bounded":
        fields["efficacy_sd"] = float(f"{np.sqrt(((means - low) * (high - means)).min()) / 2:.2g}")
    return fields
