"""Marginal likelihoods under inverse-moment priors, as chains of matrix products on a grid.

A message is, for each data set and grid cell, the log of prior mass times likelihood so far.
"""

from collections.abc import Iterable
from functools import cached_property

import numpy as np

from decision_engines.numerics.arrays import Floats, Ints

_CELLS = 600
_NEGLIGIBLE = 1e-150  # cut to zero, since products of smaller numbers run slowly


def restricted_inverse_moment_cdf(rate: Floats, origin: Floats | float, mode: float) -> Floats:
    """exp(τ/(1−θ′)² − τ/(θ−θ′)²) above the origin θ′, where τ = 1.5·mode² puts the peak `mode` above it."""
    tau = 1.5 * mode**2
    exponent = tau / (1 - origin) ** 2 - tau / np.maximum(rate - origin, 1e-12) ** 2
    return np.asarray(np.exp(np.minimum(exponent, 0)))


class Grid:
    def __init__(self, start: float, step_mode: float, breaks: Iterable[float] = ()) -> None:
        # Even in the arcsine, where a binomial likelihood has the same width everywhere.
        edges = np.sin(np.linspace(np.arcsin(np.sqrt(start)), np.pi / 2, _CELLS + 1)) ** 2
        self.edges = np.unique(np.round(np.concatenate([edges, list(breaks)]), 12))
        self.rates = (self.edges[:-1] + self.edges[1:]) / 2
        self._step_mode = step_mode

    def above(self, origin: float, mode: float) -> Floats:
        """The first promising dose's prior."""
        return _log(np.diff(restricted_inverse_moment_cdf(self.edges, origin, mode)))

    def uniform(self) -> Floats:
        return np.log(np.diff(self.edges))

    def log_likelihood(self, responses: Ints, known: Ints) -> Floats:
        return log_binomial(responses[..., None], known[..., None], self.rates)

    def step_up(self, message: Floats) -> Floats:
        """The message for a next dose that responds better.

        What underflows here would need the next dose far below this one, where "equal" dominates anyway.
        """
        peak = _peak(message)
        return np.asarray(_log(_exp(message - peak) @ self._transition) + peak)

    @cached_property
    def _transition(self) -> Floats:
        mass = np.diff(restricted_inverse_moment_cdf(self.edges, self.rates[:, None], self._step_mode))
        return np.where(mass < _NEGLIGIBLE, 0, mass)

    def chains(self, start: Floats, likelihoods: list[Floats]) -> list[Floats]:
        """The log marginal likelihood of every pattern of steps over these doses, the first gap varying fastest."""
        messages = [start + likelihoods[0]]
        for likelihood in likelihoods[1:]:
            messages = [each + likelihood for each in (*messages, *map(self.step_up, messages))]
        return [log_total(message) for message in messages]


def log_binomial(responses: Ints, known: Ints, rate: Floats | float) -> Floats:
    return np.asarray(responses * np.log(rate) + (known - responses) * np.log1p(-rate))


def log_total(logs: Floats) -> Floats:
    """log Σ exp over the last axis."""
    peak = _peak(logs)
    return np.asarray(_log(_exp(logs - peak).sum(axis=-1)) + peak[..., 0])


def normalized(logs: Floats) -> Floats:
    return _exp(logs - log_total(logs)[..., None])


def _peak(logs: Floats) -> Floats:
    return np.asarray(np.maximum(logs.max(axis=-1, keepdims=True), -1e300))


def _exp(logs: Floats) -> Floats:
    floor = np.log(_NEGLIGIBLE)
    return np.asarray(np.exp(np.maximum(logs, floor)) * (logs > floor))


def _log(values: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        return np.asarray(np.log(values))
