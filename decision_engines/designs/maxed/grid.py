"""Marginal likelihoods under inverse-moment priors, as chains of matrix products on a grid.

A message is, for each data set and grid cell, the log of prior mass times likelihood so far.
"""

import math
from collections.abc import Iterable
from itertools import pairwise

import numpy as np

from decision_engines.numerics.arrays import Floats, Ints
from decision_engines.numerics.caches import kept

_NEGLIGIBLE = 1e-150  # cut to zero, since products of smaller numbers run slowly


class Grid:
    def __init__(self, start: float, step_mode: float, cells: int, breaks: Iterable[float] = ()) -> None:
        # Even in the arcsine, where a binomial likelihood has the same width everywhere.
        stops = np.arcsin(np.sqrt(np.unique([start, *breaks, 1])))
        pieces = [
            np.linspace(low, high, math.ceil(cells * (high - low) / np.ptp(stops)) + 1)[1:]
            for low, high in pairwise(stops)
        ]
        angles = np.concatenate([stops[:1], *pieces])
        self.edges = np.sin(angles) ** 2
        self.rates = np.sin((angles[:-1] + angles[1:]) / 2) ** 2
        self._step_mode = step_mode

    def above(self, origin: Floats | float, mode: float) -> Floats:
        """The inverse-moment prior exp(−τ/d²)/d³ at a distance d above the origin, restricted to rates below 1.

        τ = 1.5·mode² puts its peak at d = mode. With no cell above the origin, the last takes it all.
        """
        distance = np.maximum(self.rates - origin, 1e-9)
        density = np.where(self.rates > origin, -1.5 * (mode / distance) ** 2 - 3 * np.log(distance), -np.inf)
        density[..., -1] = np.maximum(density[..., -1], -1e200)
        mass = density - _peak(density) + self.uniform()
        return np.asarray(mass - log_total(mass)[..., None])

    def uniform(self) -> Floats:
        return np.asarray(np.log(np.diff(self.edges)))

    def log_likelihood(self, responses: Ints, known: Ints) -> Floats:
        return np.asarray(np.stack([responses, known - responses], axis=-1) @ np.log([self.rates, 1 - self.rates]))

    def step_up(self, message: Floats) -> Floats:
        """The message for a next dose that responds better.

        What underflows here would need the next dose far below this one, where "equal" dominates anyway.
        """
        peak = _peak(message)
        return np.asarray(_log(_exp(message - peak) @ self._transition) + peak)

    @property
    @kept(16_000_000, key=lambda self: (self.rates.tobytes(), self._step_mode))
    def _transition(self) -> Floats:
        return np.concatenate(
            [_exp(self.above(rates[:, None], self._step_mode)) for rates in np.array_split(self.rates, 8)]
        )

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
