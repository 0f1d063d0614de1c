"""The posterior, on grids that are refined until they pass their own checks.

Each data set is fitted alone, from the same start, so its figures never depend on a batch or a cache.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import expit, ndtr

from decision_engines.designs.blrm.density import Density
from decision_engines.designs.blrm.grid import REACH, Ridge, prior_grid
from decision_engines.designs.blrm.model import Bivariate, Data, Model
from decision_engines.designs.blrm.roots import reaching
from decision_engines.numerics.arrays import Floats

ERROR = 1e-4
"""The most by which a mean or a chance is off."""
_SMOOTH = ERROR / 2
_SMOOTH_FOR_QUANTILES = 1e-3
_FIRST_ROWS, _FIRST_RIDGE_POINTS = 128, 48
_MOST_PRIOR_POINTS, _MOST_POINTS = 256, 768
_LARGEST_PRIOR_GRID = 2**20  # points, times doses
_LARGEST_GRID = 2**15 * _FIRST_RIDGE_POINTS
_LOG_OUTSIDE = math.log(4 * ndtr(-REACH))  # the prior's mass beyond its grid
_FURTHEST_LOGIT = 16.0  # past it, a rate rounds to 0 or 1


@dataclass(frozen=True, eq=False)
class _Component:
    """It starts on a grid over the prior, which data sets share, and moves to one of its own if that will not do."""

    prior: Bivariate
    xs: tuple[float, ...]
    data: Data
    rows: int
    points: int
    ridge: Ridge | None
    density: Density

    @classmethod
    def first(cls, prior: Bivariate, xs: tuple[float, ...], data: Data) -> "_Component":
        # The guess spares most data sets a second try. A patient's information is about p(1 − p).
        sds_across = 2 * REACH * math.sqrt(1 + prior.a_sd_given_b**2 * (1 + data.patients / 5))
        return cls.on(prior, xs, data, _FIRST_ROWS, 32 * math.ceil(1.5 * sds_across / 32), None)

    @classmethod
    def on(
        cls, prior: Bivariate, xs: tuple[float, ...], data: Data, rows: int, points: int, ridge: Ridge | None
    ) -> "_Component":
        if ridge is None and rows * points * len(xs) <= _LARGEST_PRIOR_GRID and points <= _MOST_PRIOR_POINTS:
            density = Density(prior_grid(prior, xs, rows, points), data)
            most_outside = _LOG_OUTSIDE + data.greatest_log_likelihood - density.log_evidence
            if most_outside < math.log(ERROR / 10):
                return cls(prior, xs, data, rows, points, None, density)
        if ridge is None:
            ridge, rows, points = Ridge(prior, xs, data), _FIRST_ROWS, _FIRST_RIDGE_POINTS
        return cls(prior, xs, data, rows, points, ridge, Density(ridge.grid(rows, points), data))

    def resolving(self, xs: Floats, logits: Floats, smooth: Floats | float) -> tuple["_Component", Floats, float]:
        """On a grid that is fine enough for these chances, or the finest; the chances; and the roughness left."""
        rows, points, along = self.rows, self.points, self.density.roughness_along_rows
        if along > _SMOOTH and points < _MOST_POINTS and rows * points < _LARGEST_GRID:
            points *= 2
        else:
            below = self.density.below(xs, logits)
            across = self.density.roughness_across_rows(below)
            if (across <= smooth).all() or rows * points >= _LARGEST_GRID:
                return self, below.sum(axis=0), max(along, across.max())
            rows *= 2
        return self.on(self.prior, self.xs, self.data, rows, points, self.ridge).resolving(xs, logits, smooth)


class _Mixture:
    """With the chance that a curve passes under each point (x, logit)."""

    def __init__(self, model: Model, parts: list[_Component], points: Floats, smooth: Floats | float) -> None:
        fits = [each.resolving(points[0], points[1], smooth) for each in parts]
        self.parts = [part for part, _, _ in fits]
        logs = np.log(model.weights) + [each.density.log_evidence for each in self.parts]
        weights = np.exp(logs - logs.max())
        self.weights: Floats = weights / weights.sum()
        self.chances: Floats = (self.weights @ [chances for _, chances, _ in fits]).clip(0, 1)
        self.roughness = float(self.weights @ [roughness for _, _, roughness in fits])

    def crossings(self, starts: Floats, ends: Floats, levels: Floats) -> Floats:
        """On each line between two points, the one that a curve passes under with that chance."""

        def chance(along: Floats) -> Floats:
            xs, logits = starts + along * (ends - starts)
            return np.asarray(self.weights @ [each.density.below(xs, logits).sum(axis=0) for each in self.parts])

        along = reaching(chance, levels, np.zeros(len(levels)), np.ones(len(levels)), error=ERROR)
        return np.asarray(starts + along * (ends - starts))


@lru_cache(maxsize=1)  # a look's summary follows its rules at once, and a grid can be large
def _fitted(model: Model, data: Data) -> _Mixture:
    edges = np.array([(x, edge) for edge in model.edges for x in model.xs]).T
    return _Mixture(model, [_Component.first(each, model.xs, data) for each in model.components], edges, _SMOOTH)


def _under_edges(model: Model, data: Data) -> Floats:
    return _fitted(model, data).chances.reshape(2, -1)


# Simulated trials keep meeting the same counts, but seldom the same follow-up.
_of_counts, _with_follow_up = lru_cache(maxsize=20_000)(_under_edges), lru_cache(maxsize=32)(_under_edges)


def under_edges(model: Model, data: Data) -> Floats:
    """A row for each end of the target interval: the chance that each dose's rate is below it."""
    return (_with_follow_up if data.partial else _of_counts)(model, data)


@dataclass(frozen=True)
class Summary:
    """The figures that no rule reads."""

    means: Floats
    intervals: Floats
    weights: Floats
    safe_x: float | None
    """Where the chance of overdosing equals the cutoff, if that is within the doses."""
    error: float
    """ERROR, unless even the finest grid could not vouch for it."""


@lru_cache(maxsize=64)
def summary(model: Model, data: Data, cutoff: float) -> Summary:
    fitted, xs = _fitted(model, data), model.xs
    overdosing = 1 - fitted.chances[len(xs) :]
    # Two lines up each dose, for its interval, and one down the doses along the edge of overdosing.
    starts = np.array([*((x, -_FURTHEST_LOGIT) for x in xs * 2), (xs[-1], model.edges[1])]).T
    ends = np.array([*((x, _FURTHEST_LOGIT) for x in xs * 2), (xs[0], model.edges[1])]).T
    levels = np.array([*np.repeat([0.025, 0.975], len(xs)), 1 - cutoff])
    found = fitted.crossings(starts, ends, levels)
    # No rule reads a quantile; and near a rate of 0 or 1, a rough chance hardly moves one.
    mixture = _Mixture(model, fitted.parts, found, _SMOOTH_FOR_QUANTILES * np.cosh(found[1] / 2) ** 2)
    if mixture.parts != fitted.parts:
        found = mixture.crossings(starts, ends, levels)
    return Summary(
        means=mixture.weights @ [[each.density.mean_rate(x) for x in xs] for each in mixture.parts],
        intervals=expit(found[1, :-1]).reshape(2, -1).T,
        weights=mixture.weights,
        safe_x=float(found[0, -1]) if overdosing[0] <= cutoff <= overdosing[-1] else None,
        error=max(ERROR, fitted.roughness),
    )
