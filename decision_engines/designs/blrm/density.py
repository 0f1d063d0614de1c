"""One component's posterior on a grid: its integrals, and how well the grid resolves them."""

import math
from functools import cached_property

import numpy as np
from scipy.special import sici

from decision_engines.designs.blrm.grid import NEGLIGIBLE, Grid
from decision_engines.designs.blrm.model import Data
from decision_engines.numerics.arrays import Bools, Floats
from decision_engines.numerics.batches import chunks
from decision_engines.numerics.caches import kept

_FINER = 3
"""A row's running integral is tabled this many times more finely than its points."""
_NEAR = np.arange(6)
"""It is read off the polynomial through this many entries, of which two lie before the cell."""
_POLYNOMIAL = np.linalg.inv(np.vander(_NEAR - 2.0, increasing=True))
_RIPPLE = 0.9 * math.pi
"""Radians a step. A grid resolves what has next to nothing at this frequency, which is almost its highest."""


class Density:
    def __init__(self, grid: Grid, data: Data) -> None:
        logs = grid.log_posterior(data)
        peak = logs.max()
        matters = logs > peak - NEGLIGIBLE
        rows, points = _span(matters.any(axis=1)), _span(matters.any(axis=0))
        mass = np.exp(np.maximum(logs[rows, points] - peak, -50)) * grid.v_step[rows, None]
        total = mass.sum()
        self.log_evidence = float(peak + math.log(total * (grid.u[1] - grid.u[0]) / (2 * math.pi)))
        self.mass, self.a = mass / total, grid.a[rows, points]
        self.slope, self.step = grid.slope[rows, None], grid.a_step[rows, None]
        self._points = logs.shape[1]
        self._row_starts = np.arange(len(mass))[:, None] * _entries(mass.shape[1])

    def below(self, xs: Floats, logits: Floats) -> Floats:
        """For each row, and each pair of an x and a logit: the row's mass whose curves pass under that point."""
        parts = [self._below(xs[each], logits[each]) for each in chunks(len(xs), len(self.mass) * len(_NEAR))]
        return parts[0] if len(parts) == 1 else np.hstack(parts)

    def _below(self, xs: Floats, logits: Floats) -> Floats:
        place = (logits - self.slope * xs - self.a[:, :1]) * (_FINER / self.step)
        place = np.minimum(np.maximum(place, 0), _FINER * (self.mass.shape[1] - 1))
        cell = place.astype(np.intp)
        near = self._running.take((cell + self._row_starts).ravel() + _NEAR[:, None])
        within = (place - cell).ravel()
        value, *lower_terms = (_POLYNOMIAL @ near)[::-1]
        for term in lower_terms:
            value *= within
            value += term
        return np.asarray(value.reshape(place.shape))

    @cached_property
    def _running(self) -> Floats:
        points = self.mass.shape[1]
        return np.asarray(self.mass @ _step_weights(self._points)[:points, : _entries(points)])

    def mean_rate(self, x: float) -> float:
        return float((self.mass * np.tanh((self.a + self.slope * x) / 2)).sum() + 1) / 2

    @cached_property
    def roughness_along_rows(self) -> float:
        """More than the error that the spacing of the points can cause."""
        if self.step.max() > 1:  # the logistic curve itself needs points this close
            return 1.0
        return float(np.hypot(*(self.mass @ _waves(self.mass.shape[1])).T).sum())

    def roughness_across_rows(self, below: Floats) -> Floats:
        """Likewise for the spacing of the rows, for each chance. It is as large as the error only if that jumps."""
        ripples = np.hypot(*(_waves(len(below)).T @ np.column_stack([below, self.mass.sum(axis=1)])))
        return np.asarray(np.maximum(ripples[:-1], ripples[-1]))


def _span(flags: Bools) -> slice:
    return slice(int(flags.argmax()), len(flags) - int(flags[::-1].argmax()))


def _entries(points: int) -> int:
    return _FINER * (points - 1) + len(_NEAR)


@kept(32 * 2**20)
def _step_weights(points: int) -> Floats:
    """Each point's share in the integral up to each entry: ½ + Si(π·distance)/π, since a plain cut is too rough."""
    distance = np.arange(_entries(points)) - 2 - _FINER * np.arange(points)[:, None]
    shares = 0.5 + sici(np.arange(distance.min(), distance.max() + 1) * math.pi / _FINER)[0] / math.pi
    return np.asarray(shares[distance - distance.min()])


@kept(4 * 2**20)
def _waves(count: int) -> Floats:
    angles = _RIPPLE * np.arange(count)
    return np.column_stack([np.cos(angles), np.sin(angles)])
