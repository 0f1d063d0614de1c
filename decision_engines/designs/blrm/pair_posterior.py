"""The posterior of two drugs, by importance sampling, with more points until it is precise.

Each data set is fitted alone, from the same start, so its figures never depend on a batch or a cache.
"""

import math
from collections.abc import Iterator
from functools import lru_cache
from itertools import product

import numpy as np
from scipy.special import softmax

from decision_engines.designs.blrm.model import Data
from decision_engines.designs.blrm.pair_model import Curves, PairModel, log_likelihood, rates_of
from decision_engines.designs.blrm.proposal import Proposal
from decision_engines.numerics.arrays import Floats
from decision_engines.numerics.checkpoints import checkpoint

ERROR = 0.003
"""The most by which a mean or a chance is off."""
_GROUPS = 16
_STANDARD_ERRORS = 3.6
"""As the groups' spread gives them. Sobol points are more even together than apart, so the true ones are smaller."""
_RUN, _BLOCK, _MOST_POINTS = 128, 4096, 2**21
_FIRST_POINTS = 2**16  # for ERROR. The error falls as about the points' 0.6th power
_BINS = 2000


class _Part:
    """The posterior under one component of each prior, with the sums over each run of points that has been drawn."""

    def __init__(self, curves: Curves, data: Data) -> None:
        self._curves, self._data, self._proposal = curves, data, Proposal()
        self.log_evidence = self._proposal.fit(self._judge)
        """A rough value, by which every weight is divided."""
        self.points = 0
        self._runs: list[Floats] = []

    def _judge(self, draws: Floats) -> tuple[Floats, Floats]:
        logits = self._curves.logits(draws)
        return logits, log_likelihood(logits, self._data)

    def blocks(self, start: int, stop: int) -> Iterator[tuple[Floats, Floats]]:
        """Yield each pair's logits, and the weights."""
        for first in range(start, stop, _BLOCK):
            draws, logs = self._proposal.draw(first, min(first + _BLOCK, stop))
            logits, fit = self._judge(draws)
            yield logits, np.exp((logs + fit - self.log_evidence).clip(-60, 60))

    def extend(self, least: float) -> None:
        """Draw at least this many points in all: a power of two, or one and a half times that."""
        step = 2 ** int(math.log2(max(least, _GROUPS * _RUN)) - 1)
        points = step * max(math.ceil(least / step), 2)
        self._runs += (self._sum(*block) for block in self.blocks(self.points, points))
        runs, size = np.hstack(self._runs, dtype=float), 2 ** int(math.log2(points / _GROUPS / _RUN))
        self.points, self.groups = points, runs.reshape(len(runs), -1, size).sum(axis=2) / points

    def _sum(self, logits: Floats, weights: Floats) -> Floats:
        """Return rows for the weight under the target interval, in it and above it, the rates, and the whole weight."""
        logits, weights = logits.reshape(len(logits), -1, _RUN), weights.reshape(-1, _RUN)
        low, high = (np.vecdot(np.float32(logits < edge), weights) for edge in self._curves.model.first.edges)
        whole = weights.sum(axis=1)
        return np.vstack([low, high - low, whole - high, np.vecdot(rates_of(logits), weights), whole])


class _Fit:
    def __init__(self, model: PairModel, data: Data, error: float) -> None:
        first, second = model.first, model.second
        self.parts = [_Part(Curves(model, *each), data) for each in product(first.components, second.components)]
        priors = np.add.outer(np.log(first.weights), np.log(second.weights)).ravel()
        self.scales = softmax(priors + [part.log_evidence for part in self.parts])
        for part, scale in zip(self.parts, self.scales, strict=True):
            part.extend(scale * _FIRST_POINTS * (ERROR / error) ** (1 / 0.6))
        while True:
            checkpoint()
            self.figures, variances = self._estimate()
            self.error = _STANDARD_ERRORS * math.sqrt(variances.sum(axis=0).max())
            points = np.array([part.points for part in self.parts])
            if self.error <= error or points.sum() >= _MOST_POINTS:
                break
            roughest = self.parts[(variances.max(axis=1) / points).argmax()]
            roughest.extend(roughest.points + 1)

    def _estimate(self) -> tuple[Floats, Floats]:
        """Return the figures, and each part's share in the variance of each."""
        groups = [part.groups * scale for part, scale in zip(self.parts, self.scales, strict=True)]
        sums = np.sum([each.sum(axis=1) for each in groups], axis=0)
        figures = sums[:-1] / sums[-1]
        misses = [(each[:-1] - figures[:, None] * each[-1]) / sums[-1] for each in groups]
        return figures.clip(0, 1).reshape(4, -1), np.array([len(each.T) * each.var(axis=1, ddof=1) for each in misses])


_fitted = lru_cache(maxsize=8)(_Fit)  # a look's summary follows its rules at once


@lru_cache(maxsize=20_000)  # simulated trials keep meeting the same counts
def figures(model: PairModel, data: Data, error: float) -> Floats:
    """Return four rows: each pair's chances of under-dosing, of the target and of overdosing, and its mean rate."""
    return _fitted(model, data, error).figures


@lru_cache(maxsize=64)
def summary(model: PairModel, data: Data) -> tuple[Floats, float]:
    """Return what no rule reads: each pair's 95% interval; and ERROR, unless all the points could not vouch for it."""
    fit, histograms = _fitted(model, data, ERROR), np.zeros((len(model.exposures), _BINS + 1))
    for part, scale in zip(fit.parts, fit.scales, strict=True):
        for logits, weights in part.blocks(0, part.points):
            shares = weights.astype(float) * (scale / part.points)
            for histogram, bins in zip(histograms, (rates_of(logits) * _BINS + 0.5).astype(np.intp), strict=True):
                histogram += np.bincount(bins, shares, _BINS + 1)
    below = histograms.cumsum(axis=1) / histograms.sum(axis=1, keepdims=True)
    return np.column_stack([(below < level).sum(axis=1) / _BINS for level in (0.025, 0.975)]), max(ERROR, fit.error)
