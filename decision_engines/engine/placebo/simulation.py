"""Virtual trials whose cohorts have placebo. The design's own simulator treats the patients on the drug."""

from dataclasses import replace

import numpy as np

from decision_engines.engine.population import Endings, Population
from decision_engines.engine.scenario import Scenario
from decision_engines.numerics.arrays import NONE, Floats, Ints
from decision_engines.trial.design import Design


def without_windows(design: Design) -> Design:
    """Every cohort waits for all outcomes, so a window bears on the calendar and on no dose."""
    return design.model_copy(update={name: None for name, _ in design if name.endswith("window_days")})


class MixedPopulation(Population):
    """The patients on the drug are the same as without placebo. `add_placebo` then puts the others among them."""

    def __init__(
        self, design: Design, scenario: Scenario, trials: int, patients: int, rng: np.random.Generator
    ) -> None:
        lists = {name: rates[1:] for name in ("toxicity", "efficacy") if (rates := getattr(scenario, name))}
        super().__init__(design.without_placebo(), scenario.model_copy(update=lists), trials, patients, rng)
        self._design, self._whole_scenario, self._rng = design, scenario, rng
        self._counts = np.array([design.count_placebo(arm) for arm in design.ladder.arms[1:]])
        self._begins = np.zeros((trials, patients), dtype=bool)
        self._placebo: list[tuple[Ints, Ints, Floats]] = []
        """Each patient's trial, the place of their cohort's first patient on the drug, and their latent toxicity."""

    def begin_cohort(self, rows: Ints, column: Ints) -> Ints:
        self._begins[rows, self.enrolled[rows]] = True
        among = np.repeat(np.arange(len(rows)), self._counts[column])
        latent = self._rng.standard_normal(len(among))
        self._placebo.append((rows[among], self.enrolled[rows[among]], latent))
        return np.bincount(among[self._whole_scenario.toxicities(np.zeros_like(among), latent)], minlength=len(rows))

    def add_placebo(self, endings: Endings) -> Endings:
        """Lay out everyone in the order enrolled, with placebo as column 0, and return the endings in those columns."""
        scenario, rng = self._whole_scenario, self._rng
        trial, place = np.nonzero(self.column != NONE)
        cohorts = self._begins.cumsum(axis=1)
        more, beside, latent = map(np.concatenate, zip(*self._placebo, strict=True))
        zero, efficacy = np.zeros_like(more), np.zeros(len(more))
        if self._design.reads_efficacy:
            apart = np.sqrt(1 - scenario.correlation**2) * rng.standard_normal(len(more))
            efficacy = scenario.efficacies(self._design.efficacy_scale, zero, scenario.correlation * latent + apart)
        rows, cohort = np.concatenate([trial, more]), np.concatenate([cohorts[trial, place], cohorts[more, beside]])
        order = np.lexsort((rng.random(len(rows)), cohort, rows))
        self.enrolled = np.bincount(rows, minlength=self.trials)
        is_taken = np.arange(self.enrolled.max()) < self.enrolled[:, None]

        def lay_out(empty: float, *parts: Ints | Floats) -> Ints:
            values = np.concatenate(parts)
            table = np.full(is_taken.shape, empty, dtype=values.dtype)
            table[is_taken] = values[order]
            return table

        self.column = lay_out(NONE, self.column[trial, place] + 1, zero)
        self.toxicity = lay_out(0, self.toxicity[trial, place], scenario.toxicities(zero, latent)).astype(bool)
        self.efficacy = lay_out(0, self.efficacy[trial, place], efficacy).astype(float)
        self.cohort = lay_out(0, cohort)
        means = {"mean_duration_days": self._find_durations()} if self._design.needs_accrual else {}
        return replace(endings, selected=endings.selected + (endings.selected != NONE), means=endings.means | means)

    def _find_durations(self) -> Ints:
        """A patient who finds no slot waits for one, and the next gap runs from their start."""
        design, rng, shape = self._design, self._rng, self.column.shape
        gaps = rng.exponential(self._whole_scenario.days_between_arrivals, shape)
        followed = np.maximum(
            (design.window_days or 0) * np.where(self.toxicity, 1 - rng.random(shape), 1),
            (design.response_window_days or 0) * np.where(self.efficacy == 1, 1 - rng.random(shape), 1),
        )
        begins = np.diff(self.cohort, axis=1, prepend=0) > 0
        arrives, complete = np.zeros((2, self.trials))
        for place in range(shape[1]):
            start = np.where(begins[:, place], np.maximum(arrives, complete), arrives)
            complete = np.maximum(complete, (start + followed[:, place]) * (place < self.enrolled))
            arrives = start + gaps[:, place]
        return np.asarray(complete.round().astype(np.int64))
