"""The virtual patients of a batch of trials, and how those trials ended."""

from dataclasses import dataclass, field

import numpy as np

from decision_engines.engine import urn
from decision_engines.engine.scenario import Scenario
from decision_engines.numerics.arrays import NONE, Bools, Floats, Ints
from decision_engines.trial.design import Design


class Population:
    """One row a trial, and one column for each patient that it could take.

    Every patient's random numbers are drawn beforehand, so the same patients meet every variant of a
    design. Arms are counted by column, as in the rules: 0 is the lowest on `design.ladder`.
    """

    def __init__(
        self, design: Design, scenario: Scenario, trials: int, patients: int, rng: np.random.Generator
    ) -> None:
        self.trials = trials
        self._scale, self._scenario = design.efficacy_scale, scenario.in_rising_order(design)
        self._toxicity, self._efficacy = rng.standard_normal((trials, patients)), None
        if design.reads_efficacy:
            apart = rng.standard_normal((trials, patients))
            self._efficacy = scenario.correlation * self._toxicity + np.sqrt(1 - scenario.correlation**2) * apart
        self._lots = rng.random((trials, patients))
        if scenario.accrual_per_month:
            self.gaps = rng.exponential(scenario.days_between_arrivals, (trials, patients))
            """Days from each patient's start to the next one's arrival."""
            self.onsets = 1 - rng.random((trials, patients))
            """The share of the window after which a toxicity would show."""
        self._balance = design.balancing
        if self._balance:  # last, so that the patients are otherwise the same as without it
            self.stratum = rng.integers(self._balance.stratum_count, size=(trials, patients))
            """Every stratum is as likely as any other, and has no bearing on outcomes."""
            self._assigned = np.zeros((trials, self._balance.stratum_count, len(design.arms)), dtype=np.int16)
        if design.response_window_days:  # likewise
            self.response_onsets = 1 - rng.random((trials, patients))
            """The share of the efficacy window after which a response would show."""
        self.enrolled = np.zeros(trials, dtype=np.intp)
        self.column = np.full((trials, patients), NONE)
        self.toxicity = np.zeros((trials, patients), dtype=bool)
        self.efficacy = np.zeros((trials, patients))

    def draw(self, rows: Ints, chances: Floats) -> Ints:
        """The arm of each trial's next patient, from its row of probabilities."""
        cumulative = chances.cumsum(axis=-1)
        lots = self._lots[rows, self.enrolled[rows]] * cumulative[:, -1]
        return np.asarray((cumulative <= lots[:, None]).sum(axis=-1))

    def draw_equally(self, rows: Ints, is_open: Bools) -> Ints:
        """Likewise among the open arms, by the design's urn if it has one. No simulated arm reopens under one."""
        if self._balance is None:
            return self.draw(rows, is_open.astype(float))
        stratum = self.stratum[rows, self.enrolled[rows]]
        column = self.draw(rows, urn.chances(self._assigned[rows, stratum], is_open, self._balance.max_imbalance))
        self._assigned[rows, stratum, column] += 1
        return column

    def begin_cohort(self, rows: Ints, column: Ints) -> Ints:
        """Call this before a cohort's first patient is treated. It gives the DLTs of any on placebo in that cohort."""
        return np.zeros(len(rows), dtype=np.intp)

    def treat(self, rows: Ints, column: Ints) -> tuple[Bools, Floats]:
        """Give each of these trials' next patient an arm, and get their toxicity and efficacy."""
        patient = rows * self.column.shape[1] + self.enrolled[rows]
        toxicity = self._scenario.toxicities(column, self._toxicity.take(patient))
        self.column.reshape(-1)[patient], self.toxicity.reshape(-1)[patient] = column, toxicity
        efficacy: Floats = np.zeros(len(rows))
        if self._efficacy is not None:
            efficacy = self._scenario.efficacies(self._scale, column, self._efficacy.take(patient))
            self.efficacy.reshape(-1)[patient] = efficacy
        self.enrolled[rows] += 1
        return toxicity, efficacy


@dataclass(frozen=True)
class Category:
    """Which label each trial falls under. A trial with NONE is left out of the shares."""

    labels: list[str]
    index: Ints


@dataclass(frozen=True)
class Endings:
    """One entry a trial."""

    selected: Ints
    """A column, or NONE."""
    code: Ints
    """An index into CONCLUSION_CODES."""
    categories: dict[str, Category] = field(default_factory=dict)
    means: dict[str, Bools | Ints] = field(default_factory=dict)
    """Each is reported as its mean: for a yes or no, the share of trials in which it happened."""

    @classmethod
    def blank(cls, trials: int) -> "Endings":
        return cls(np.full(trials, NONE), np.full(trials, NONE))
