"""CRM's one-parameter posterior, by quadrature."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import log_expit, logsumexp

from decision_engines.designs.crm.design import CRMDesign
from decision_engines.engine.standard.rules import Tally
from decision_engines.engine.standard.weights import weigh
from decision_engines.numerics.arrays import NONE, Floats, Ints
from decision_engines.numerics.batches import chunks

_NODES_PER_SD = 4
# Means converge far faster than the chance of a tail, so a coarser grid gives them to within 1e-9.
_COARSENESS, _COARSEST_STEP = 3, 0.2
COARSE_ERROR = 0.02  # more than its error in that chance
_FACTORS_PER_LOG = 6  # so many multiply without underflow, which spares most of the logarithms


@dataclass(frozen=True)
class Posterior:
    beta_mean: Floats
    beta_variance: Floats
    rates: Floats
    """Each dose's own posterior mean if the design asks for that, and otherwise the curve at the mean of β."""
    lowest_above_limit: Floats


class Grid:
    """Even steps of β, fine enough for this many patients. One node puts the lowest dose on its limit."""

    def __init__(self, design: CRMDesign, patients: int, is_coarse: bool = False) -> None:
        self.design, self._patients = design, patients
        self.scaled = np.array([design.scaled(each) for each in design.rising_guesses])
        most_information = 0.65 if design.model == "empiric" else (design.intercept + 1) ** 2 / 4
        spacing = (design.prior_sd**-2 + patients * most_information) ** -0.5 / _NODES_PER_SD
        if is_coarse:
            # The curve itself must be resolved, and a logistic one steepens with its intercept.
            coarsest = _COARSEST_STEP if design.model == "empiric" else _COARSEST_STEP / max(design.intercept / 2, 1.5)
            spacing = max(spacing, min(_COARSENESS * spacing, coarsest))
        pivot = math.log(design.scaled(design.limit_to_stop) / self.scaled[0])
        reach = max(8 * design.prior_sd + 5, abs(pivot) + 1)
        steps = np.arange(math.floor((-reach - pivot) / spacing), math.ceil((reach - pivot) / spacing) + 1)
        self.beta = pivot + spacing * steps
        # The trapezoid rule up to the pivot, with its Euler-Maclaurin end correction.
        self.below_pivot = (steps < 0) + (steps == 0) / 2 + (steps == -1) / 24 - (steps == 1) / 24
        log_rates, log_spared = self.log_rates(self.beta)
        self.rates = np.exp(log_rates)
        self._log_terms = np.vstack([log_rates.T, log_spared.T, -((self.beta / design.prior_sd) ** 2) / 2])
        self._spared_or_one = np.vstack([np.exp(log_spared.T), np.ones(len(steps))])
        self._figures = np.column_stack([np.ones(len(steps)), self.beta, self.beta**2, self.below_pivot, self.rates])

    @cached_property
    def coarse(self) -> "Grid":
        return Grid(self.design, self._patients, is_coarse=True)

    def log_rates(self, beta: Floats) -> tuple[Floats, Floats]:
        """Of toxicity and of none, with doses on a new last axis."""
        linear = np.exp(beta)[..., None] * self.scaled
        if self.design.model == "empiric":
            return linear, np.log(-np.expm1(linear))
        return log_expit(linear + self.design.intercept), log_expit(-linear - self.design.intercept)

    def _log_weights(self, counts: Floats, pending_at: Ints, follow_up: Floats) -> Floats:
        """The log of the prior times the likelihood. A pending patient's likelihood is 1 − w + w·Pr(no toxicity)."""
        logs = counts @ self._log_terms
        trial, patient = np.nonzero(pending_at != NONE)
        dose, share = pending_at[trial, patient], follow_up[trial, patient]
        rank = np.arange(len(trial)) - np.searchsorted(trial, trial)
        for first in range(0, rank.max(initial=-1) + 1, _FACTORS_PER_LOG):
            these = np.flatnonzero((rank >= first) & (rank < first + _FACTORS_PER_LOG))
            is_new_trial = rank[these] == first
            rows, cell = trial[these[is_new_trial]], (rank[these] - first, is_new_trial.cumsum() - 1)
            mixes = np.zeros((cell[0].max() + 1, len(rows), len(self._spared_or_one)))
            mixes[..., -1] = 1
            mixes[*cell, dose[these]], mixes[*cell, -1] = share[these], 1 - share[these]
            product = mixes[0] @ self._spared_or_one
            for mix in mixes[1:]:
                product *= mix @ self._spared_or_one
            logs[rows] += np.log(np.maximum(product, 1e-300, out=product), out=product)
        return np.asarray(logs)

    def evidence(self, tally: Tally) -> Floats:
        """The log of each trial's marginal likelihood, but for a constant."""
        data = self._data(tally)
        parts = chunks(len(data[0]), 4 * len(self.beta))
        return np.concatenate([logsumexp(self._log_weights(*(each[part] for each in data)), axis=1) for part in parts])

    def _weights(self, counts: Floats, pending_at: Ints, follow_up: Floats) -> Floats:
        """Up to a factor for each trial."""
        logs = self._log_weights(counts, pending_at, follow_up)
        logs -= logs.max(axis=1, keepdims=True)
        # The floor keeps clear of subnormal numbers, which are slow.
        return np.asarray(np.exp(np.maximum(logs, -200, out=logs), out=logs))

    def posterior(self, tally: Tally, rows: Ints | slice = slice(None)) -> Posterior:
        data = [each[rows] for each in self._data(tally)]
        parts = chunks(len(data[0]), 4 * len(self.beta))
        sums = np.concatenate([self._weights(*(each[part] for each in data)) @ self._figures for part in parts])
        means = sums[:, 1:] / sums[:, :1]
        mean, square, above = means.T[:3]
        rates = means[:, 3:] if self.design.estimate == "posterior_mean" else np.exp(self.log_rates(mean)[0])
        return Posterior(mean, square - mean**2, rates, above.clip(0, 1))

    def intervals(self, tally: Tally) -> Floats:
        """For one trial, each dose's central 95% interval."""
        (weights,) = self._weights(*self._data(tally))
        weights /= weights.sum()
        ends_of_beta = np.interp([0.975, 0.025], weights.cumsum() - weights / 2, self.beta)
        return np.asarray(np.exp(self.log_rates(ends_of_beta)[0]).T)

    def weigh_pending(self, tally: Tally) -> Floats:
        return weigh(tally.follow_up, self.design.weights, self.design.window_days)

    def _data(self, tally: Tally) -> tuple[Floats, Ints, Floats]:
        """The power of each term of the likelihood and of the prior; and the pending patients."""
        counts = np.column_stack([tally.toxicities, tally.known - tally.toxicities, np.ones(len(tally.final))])
        return counts, tally.pending_at, self.weigh_pending(tally)
