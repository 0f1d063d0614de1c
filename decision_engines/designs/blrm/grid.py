"""Where one component's posterior is evaluated: even rows of u, each with its own even points of v."""

import math
from collections import Counter
from collections.abc import Callable
from functools import reduce

import numpy as np

from decision_engines.designs.blrm.model import Bivariate, Data
from decision_engines.numerics.arrays import Floats
from decision_engines.numerics.caches import kept

NEGLIGIBLE = 20.0
"""A density this far below its peak, as a log, is left out."""
REACH = 7.0
"""Of a grid over the prior, in sds."""
_SEARCH_ROWS, _SEARCH_POINTS = 49, 25
_MOST_SEARCHES = 30
_FACTORS_PER_LOG = 12  # each is above exp(−50), so this many multiply without underflow


class Grid:
    def __init__(self, prior: Bivariate, xs: tuple[float, ...], u: Floats, v: Floats) -> None:
        """`v` has a row for each `u`."""
        self.xs, self.u = xs, u
        self.a, self.slope = prior.intercept(u[:, None], v), prior.slope(u)
        self.v_step = (v[:, -1] - v[:, 0]) / (v.shape[1] - 1)
        self.a_step = prior.a_sd_given_b * self.v_step
        self.log_prior = -(u[:, None] ** 2 + v**2) / 2

    def log_chances(self, dose: int) -> tuple[Floats, Floats]:
        """Of toxicity, and of none."""
        logit = self.a + self.slope[:, None] * self.xs[dose]
        # The floor keeps clear of subnormal numbers, which are slow.
        shared = np.log1p(np.exp(np.maximum(-abs(logit), -50)))
        return np.minimum(logit, 0) - shared, np.minimum(-logit, 0) - shared

    def spared(self, dose: int) -> Floats:
        return np.asarray(np.exp(np.maximum(self.log_chances(dose)[1], -50)))

    def log_posterior(self, data: Data) -> Floats:
        logs: Floats = self.log_prior.copy()
        for dose, counts in enumerate(zip(data.toxicities, data.spared, strict=True)):
            if any(counts):
                for count, log_chance in zip(counts, self.log_chances(dose), strict=True):
                    if count:
                        logs += count * log_chance
        spared, lone = {dose: self.spared(dose) for dose in {dose for dose, _ in data.partial}}, []
        for (dose, share), count in Counter(data.partial).items():
            if count > 1:
                logs += count * np.log(1 - share + share * spared[dose])
            else:
                lone.append((dose, share))
        for start in range(0, len(lone), _FACTORS_PER_LOG):
            factors = (1 - share + share * spared[dose] for dose, share in lone[start : start + _FACTORS_PER_LOG])
            logs += np.log(reduce(np.multiply, factors))
        return logs


class PriorGrid(Grid):
    """It does not depend on the data, so each dose's chances are worked out once."""

    def __init__(self, prior: Bivariate, xs: tuple[float, ...], rows: int, points: int) -> None:
        u, v = (np.linspace(-REACH, REACH, count) for count in (rows, points))
        super().__init__(prior, xs, u, np.broadcast_to(v, (rows, points)))
        self._log_chances = tuple(Grid.log_chances(self, dose) for dose in range(len(xs)))
        self._spared = tuple(Grid.spared(self, dose) for dose in range(len(xs)))

    def log_chances(self, dose: int) -> tuple[Floats, Floats]:
        return self._log_chances[dose]

    def spared(self, dose: int) -> Floats:
        return self._spared[dose]


prior_grid = kept(64 * 2**20)(PriorGrid)


class Ridge:
    """Where the posterior lies. Many patients on one dose make it a thin curve, which no rectangle would resolve."""

    def __init__(self, prior: Bivariate, xs: tuple[float, ...], data: Data) -> None:
        self.prior, self.xs, self.data = prior, xs, data
        at_centre = self._logs(np.zeros(1), np.array([[0.0, 1.0]]))[0, 0]
        # Further out, even the best likelihood could not make up for the prior.
        self.reach = math.sqrt(2 * (data.greatest_log_likelihood - at_centre + NEGLIGIBLE))
        self.u_span = _narrowed(lambda u: self._v_spans(u[0])[1][None], self._whole(1), _SEARCH_ROWS)[0][0]

    def grid(self, rows: int, points: int) -> Grid:
        u = np.linspace(self.u_span[0], self.u_span[1], rows)
        return Grid(self.prior, self.xs, u, _spread(self._v_spans(u)[0], points))

    def _whole(self, count: int) -> Floats:
        return np.tile([-self.reach, self.reach], (count, 1))

    def _v_spans(self, u: Floats) -> tuple[Floats, Floats]:
        return _narrowed(lambda v: self._logs(u, v), self._whole(len(u)), _SEARCH_POINTS)

    def _logs(self, u: Floats, v: Floats) -> Floats:
        return Grid(self.prior, self.xs, u, v).log_posterior(self.data)


def _spread(spans: Floats, count: int) -> Floats:
    return np.asarray(spans[:, :1] + (spans[:, 1:] - spans[:, :1]) * (np.arange(count) / (count - 1)))


def _narrowed(log_density: Callable[[Floats], Floats], spans: Floats, count: int) -> tuple[Floats, Floats]:
    """Each span, cut down until its density fills much of it; and the peak that was found there."""
    for _ in range(_MOST_SEARCHES):
        places = _spread(spans, count)
        logs = log_density(places)
        peaks = logs.max(axis=1)
        matters = logs >= peaks[:, None] - NEGLIGIBLE
        ends = np.column_stack([matters.argmax(axis=1) - 1, count - matters[:, ::-1].argmax(axis=1)]).clip(0, count - 1)
        spans = np.take_along_axis(places, ends, axis=1)
        if (ends[:, 1] - ends[:, 0] >= count // 3).all():
            return spans, peaks
    raise RuntimeError("the posterior could not be located")
