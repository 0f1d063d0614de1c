"""The continual reassessment method: its one-parameter posterior, by quadrature, and its rules."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import log_expit

from decision_engines.designs.crm.design import CRMDesign
from decision_engines.engine.access import Access
from decision_engines.engine.standard.rules import Rules, Tally, Verdict, ends, step
from decision_engines.numerics.arrays import NONE, TIE, Bools, Floats, Ints, at, highest
from decision_engines.numerics.batches import chunks

_NODES_PER_SD = 4
_TOO_HIGH = 1.4  # times the target. CRM has no limit of its own, so this is BOIN's usual one


@dataclass(frozen=True)
class Posterior:
    beta_mean: Floats
    beta_variance: Floats
    rates: Floats
    """Each dose's estimate, of the design's chosen kind."""
    lowest_above_limit: Floats


class Grid:
    """Even steps of β, fine enough for this many patients. One node puts the lowest dose on its limit."""

    def __init__(self, design: CRMDesign, patients: int) -> None:
        self.design = design
        self.scaled = np.array([design.scaled(each) for each in design.rising_guesses])
        most_information = 0.65 if design.model == "empiric" else (design.intercept + 1) ** 2 / 4
        spacing = (design.prior_sd**-2 + patients * most_information) ** -0.5 / _NODES_PER_SD
        pivot = math.log(design.scaled(design.limit_to_stop) / self.scaled[0])
        reach = max(8 * design.prior_sd + 5, abs(pivot) + 1)
        steps = np.arange(math.floor((-reach - pivot) / spacing), math.ceil((reach - pivot) / spacing) + 1)
        self.beta = pivot + spacing * steps
        # The trapezoid rule up to the pivot, with its Euler-Maclaurin end correction.
        self.below_pivot = (steps < 0) + (steps == 0) / 2 + (steps == -1) / 24 - (steps == 1) / 24
        log_rates, log_spared = self.log_rates(self.beta)
        self.rates, self.spared = np.exp(log_rates), np.exp(log_spared)
        self.log_chances = np.concatenate([log_rates, log_spared], axis=1).T

    def log_rates(self, beta: Floats) -> tuple[Floats, Floats]:
        """Of toxicity and of none, with doses on a new last axis."""
        linear = np.exp(beta)[..., None] * self.scaled
        if self.design.model == "empiric":
            return linear, np.log(-np.expm1(linear))
        return log_expit(linear + self.design.intercept), log_expit(-linear - self.design.intercept)

    def weights(self, tally: Tally, rows: slice) -> Floats:
        toxicities, pending_at = tally.toxicities[rows], tally.pending_at[rows]
        spared = tally.patients[rows] - toxicities
        logs = np.zeros((len(spared), len(self.beta))) - (self.beta / self.design.prior_sd) ** 2 / 2
        for column in np.flatnonzero((pending_at != NONE).any(axis=0)):
            (trials,) = np.nonzero(pending_at[:, column] != NONE)
            dose, share = pending_at[trials, column], tally.follow_up[rows][trials, column, None]
            spared[trials, dose] -= 1
            logs[trials] += np.log(1 - share + share * self.spared.T[dose])
        logs += np.concatenate([toxicities, spared], axis=1) @ self.log_chances
        # The floor keeps clear of subnormal numbers, which are slow.
        weights = np.exp(np.maximum(logs - logs.max(axis=1, keepdims=True), -200))
        return np.asarray(weights / weights.sum(axis=1, keepdims=True))

    def posterior(self, tally: Tally) -> Posterior:
        figures = np.column_stack([self.beta, self.beta**2, self.below_pivot, self.rates])
        means = np.concatenate([self.weights(tally, rows) @ figures for rows in chunks(len(tally.final), len(figures))])
        mean, square, above = means.T[:3]
        rates = np.exp(self.log_rates(mean)[0]) if self.design.estimate == "plugin" else means[:, 3:]
        return Posterior(mean, square - mean**2, rates, above.clip(0, 1))

    def intervals(self, tally: Tally) -> Floats:
        """For one trial, each dose's central 95% interval."""
        (weights,) = self.weights(tally, slice(1))
        ends_of_beta = np.interp([0.975, 0.025], weights.cumsum() - weights / 2, self.beta)
        return np.asarray(np.exp(self.log_rates(ends_of_beta)[0]).T)


_grid = lru_cache(maxsize=2)(Grid)  # a usual one is quick to build again, and the largest takes hundreds of MB


class CRMRules(Rules):
    def __init__(self, design: CRMDesign) -> None:
        super().__init__(design, design.cohort_size, design.max_patients)
        self.design = design
        self.least_follow_up = design.min_follow_up_days / (design.window_days or 1)

    @property
    def toxicity_limit(self) -> float:
        return _TOO_HIGH * self.design.target_toxicity

    @property
    def forbids_skipping(self) -> bool:
        return self.design.no_skipping

    def grid(self, tally: Tally) -> Grid:
        """One for the whole trial, unless it overruns."""
        overrun = math.ceil(tally.patients.sum(axis=1).max() / self.max_patients)
        return _grid(self.design, self.max_patients * max(overrun, 1))

    def closest(self, rates: Floats) -> Ints:
        """Found from the last dose under the target, since rates near 0 are all equally far in floating point."""
        target = self.design.target_toxicity
        below = np.maximum(highest(rates <= target), 0)
        above = np.minimum(below + 1, rates.shape[1] - 1)
        return np.where(abs(at(rates, above) - target) < abs(at(rates, below) - target) - TIE, above, below)

    def may_not_rise(self, tally: Tally) -> Bools:
        """Coherence: no escalation straight after toxicity, in the last cohort or over all on its dose."""
        target = self.design.target_toxicity
        if self.design.coherence == "dose":
            return np.asarray(at(tally.toxicities, tally.current) > at(tally.known, tally.current) * target + TIE)
        return np.asarray((tally.last_rate >= target - TIE) & self.design.coherent)

    def lacks_follow_up(self, tally: Tally) -> Bools:
        is_short = tally.is_in_last & tally.is_awaited & (tally.follow_up < self.least_follow_up - TIE)
        return np.asarray(is_short.any(axis=1))

    def too_high(self, tally: Tally) -> Bools:
        rates = self.grid(tally).posterior(tally).rates
        is_above_aim = np.arange(rates.shape[1]) > self.closest(rates)[:, None]
        # The lowest dose is the closest however toxic it is.
        return np.asarray(is_above_aim | (rates > self.toxicity_limit))

    def toxic(self, tally: Tally) -> Bools:
        return self._toxic(self.grid(tally).posterior(tally))

    def _toxic(self, posterior: Posterior) -> Bools:
        stops = posterior.lowest_above_limit > (self.design.stop_cutoff or np.inf)
        return np.broadcast_to(stops[:, None], posterior.rates.shape)

    def judge(self, tally: Tally, access: Access) -> Verdict:
        design, posterior = self.design, self.grid(tally).posterior(tally)
        toxic, aim = self._toxic(posterior), self.closest(posterior.rates)
        is_open = access.open_doses(toxic)
        allowed, selectable = aim, aim
        if design.no_skipping:
            allowed = np.minimum(aim, access.above(tally.current))
            selectable = np.minimum(aim, access.above(highest(tally.patients > 0)))
        allowed = np.where(self.may_not_rise(tally), np.minimum(allowed, tally.current), allowed)
        choice = step(tally.current, allowed, is_open)
        waits = self.lacks_follow_up(tally) & (choice != NONE)
        over = ends(tally, choice, design.settle_patients) & ~waits
        selected = np.where(over, step(tally.current, selectable, is_open), NONE)
        return Verdict(toxic, tally.current, aim, np.where(over | waits, NONE, choice), over, selected)
