"""Operating characteristics, and the totals that they are made from."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from pydantic import ConfigDict, JsonValue

from decision_engines.engine.population import Category, Endings, Population
from decision_engines.engine.scenario import Scenario
from decision_engines.numerics.arrays import NONE, Ints, rounded
from decision_engines.trial.decision import CONCLUSION_CODES, Result
from decision_engines.trial.design import Design
from decision_engines.trial.wording import sentence


def heading_of(figure: str) -> str:
    return sentence(re.sub(r"\bm[eut]d\b", lambda found: found[0].upper(), figure.replace("_", " ")))


def with_error(figure: str, value: float, error: float) -> str:
    return f"{value:.1f} ±{error:.1f}" if figure.startswith("mean") else f"{value:.1%} ±{100 * error:.1f}"


class ScenarioResult(Result):
    """A design adds entries of its own, such as `hypotheses` or `proof_of_concept`."""

    model_config = ConfigDict(extra="allow")

    name: str
    trials: int
    selection: dict[str, float]
    """The share of trials that selected each arm, and "none"."""
    conclusions: dict[str, float]
    any_selection: float
    mean_patients: list[float]
    """One an arm."""
    mean_total_patients: float
    mean_toxicities: float
    standard_errors: dict[str, JsonValue]
    """The Monte Carlo standard error of every other figure, under the same name."""

    def figures(self, design: Design) -> Iterator[tuple[str, str | None, float, float]]:
        """Each figure's name, the arm or label that it is of, its value and its standard error."""
        figures = self.model_dump()
        for name, errors in figures["standard_errors"].items():
            value = figures[name]
            if isinstance(value, dict):
                yield from ((name, label, share, errors[label]) for label, share in value.items())
            elif isinstance(value, list):
                yield from ((name, str(arm), value[index], errors[index]) for index, arm in enumerate(design.arms))
            else:
                yield name, None, value, errors

    def tabulated(self, design: Design) -> tuple[dict[str, dict[str, str]], dict[str, str]]:
        """As text under headings: the figures that go by arm, and then the rest."""
        by_arm: dict[str, dict[str, str]] = {}
        others: dict[str, list[str]] = {}
        for name, label, value, error in self.figures(design):
            shown, heading = with_error(name, value, error), heading_of(name)
            if label is not None and (label.isdecimal() or label == "none"):
                by_arm.setdefault(heading, {})[label] = shown
            elif label is None or value:
                others.setdefault(heading, []).append(f"{label.replace('_', ' ')} {shown}" if label else shown)
        return by_arm, {heading: ", ".join(texts) for heading, texts in others.items()}


def _mark_above_best(design: Design, scenario: Scenario, best_arms: tuple[int, ...]) -> list[bool]:
    """Mark the columns above the right doses. Where the order cannot say, the true toxicity does."""
    order, truth = design.ladder, dict(zip(design.arms, scenario.toxicity, strict=True))
    return [
        arm > 0
        and all(
            order.is_above(arm, best) or (order.may_be_above(arm, best) and truth[arm] > truth[best])
            for best in best_arms
        )
        for arm in order.arms
    ]


@dataclass(frozen=True)
class Totals:
    trials: int
    labels: dict[str, list[str]]
    counts: dict[str, Ints]
    """For each category, the trials under each label."""
    sums: dict[str, Ints]
    """For each quantity, its sum over trials and then the sum of its squares."""
    shares: dict[str, Ints]
    """For each share of patients, the sums over trials of its count, that squared, and that times the trial's size."""

    @classmethod
    def of(cls, design: Design, scenario: Scenario, population: Population, endings: Endings) -> "Totals":
        arms = len(design.arms)
        # From a rule's column to the arm's place in the results. NONE takes the last entry.
        places = np.array([*map(design.arms.index, design.ladder.arms), arms])
        chosen = places[endings.selected] - design.has_placebo
        categories = {
            "selection": Category([*(str(arm) for arm in design.arms if arm), "none"], chosen),
            "conclusions": Category([code for code in CONCLUSION_CODES if code != "ended_by_override"], endings.code),
            **endings.categories,
        }
        cells = np.arange(population.trials)[:, None] * (arms + 1) + (population.column - NONE)
        by_column = np.bincount(cells.ravel(), minlength=len(cells) * (arms + 1)).reshape(-1, arms + 1)[:, 1:]
        quantities = {
            "mean_patients": by_column[:, places[:-1].argsort()],
            "mean_total_patients": population.enrolled,
            "mean_toxicities": population.toxicity.sum(axis=1),
            "any_selection": endings.selected >= 0,
            **endings.means,
        }
        shares = {}
        if scenario.best_arms is not None:
            best = [design.ladder.arms.index(arm) for arm in scenario.best_arms]
            quantities["correct_selection"] = np.isin(endings.selected, best or [NONE])
            above = by_column[:, _mark_above_best(design, scenario, scenario.best_arms)].sum(axis=1)
            shares["treated_above_best"] = np.array([above.sum(), above @ above, above @ population.enrolled])
        return cls(
            population.trials,
            {name: each.labels for name, each in categories.items()},
            {
                name: np.bincount(each.index + 1, minlength=len(each.labels) + 1)[1:]
                for name, each in categories.items()
            },
            {name: np.array([each.sum(axis=0), (each * each).sum(axis=0)]) for name, each in quantities.items()},
            shares,
        )

    def __add__(self, other: "Totals") -> "Totals":
        counts = {name: each + other.counts[name] for name, each in self.counts.items()}
        sums = {name: each + other.sums[name] for name, each in self.sums.items()}
        shares = {name: each + other.shares[name] for name, each in self.shares.items()}
        return Totals(self.trials + other.trials, self.labels, counts, sums, shares)

    def result(self, name: str) -> ScenarioResult:
        figures: dict[str, object] = {"name": name, "trials": self.trials}
        errors = {}
        for figure, counts in self.counts.items():
            among = max(counts.sum(), 1)
            shares = counts / among
            figures[figure] = dict(zip(self.labels[figure], shares.tolist(), strict=True))
            errors[figure] = dict(
                zip(self.labels[figure], rounded(np.sqrt(shares * (1 - shares) / among)), strict=True)
            )
        for figure, sums in self.sums.items():
            mean, square = sums / self.trials
            figures[figure] = mean.tolist()
            errors[figure] = rounded(np.sqrt(np.maximum(square - mean**2, 0) / self.trials))
        patients, their_squares = self.sums["mean_total_patients"].tolist()
        for figure, (count, squares, products) in self.shares.items():
            figures[figure] = share = float(count / patients)
            # The delta method, for a ratio of two sums over the same trials.
            errors[figure] = rounded(
                np.sqrt(max(squares - 2 * share * products + share**2 * their_squares, 0)) / patients
            )
        return ScenarioResult.model_validate(figures | {"standard_errors": errors})
