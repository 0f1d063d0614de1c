"""Where the posterior of two drugs is sampled: fixed Sobol points, moved to fit its centre, its spread and its bend."""

import math
from collections.abc import Callable

import numpy as np
from scipy.special import ndtri, softmax

from decision_engines.numerics.arrays import Floats
from decision_engines.numerics.caches import kept
from decision_engines.numerics.sobol import sobol_blocks

_PARAMETERS = 5
_USUAL_POINTS = 2**17
_STRETCH = 0.025  # of a normal point, by its squared length. The tails are then heavier than any posterior's
_FLARE = 0.06  # of the thinnest axis, by its square. It reaches what the quadratic misses
_PILOT, _LARGEST_PILOT, _LEAST_EFFECTIVE = 2**11, 2**15, 200
_MOST_PILOTS, _MOST_FULL_STEPS = 24, 5
_PRODUCTS = np.triu_indices(_PARAMETERS - 1)


@kept(64 * 2**20)
def _points(count: int) -> Floats:
    """Return a row for each parameter, and a last row for the log of the density, but for a constant."""
    blocks = []
    for normal in map(ndtri, sobol_blocks(_PARAMETERS, count)):
        squares = (normal**2).sum(axis=0)
        log_density = -squares / 2 - _PARAMETERS * _STRETCH * squares - np.log1p(2 * _STRETCH * squares)
        blocks.append(np.vstack([normal * np.exp(_STRETCH * (squares - 6)), log_density], dtype=np.float32))
    return np.hstack(blocks)


class Proposal:
    """The data fix the sum of two drugs' odds far better than either, so the posterior is thin and curved.

    Its thinnest axis therefore follows a quadratic in the other four. A new proposal is the prior.
    """

    def __init__(self) -> None:
        self._centre = np.zeros((_PARAMETERS, 1), dtype=np.float32)
        self._root = self._turn = np.eye(_PARAMETERS, dtype=np.float32)
        self._bend, self._thickness = np.zeros(_PARAMETERS + len(_PRODUCTS[0]), dtype=np.float32), 1.0
        self._log_volume = 0.0

    def draw(self, start: int, stop: int) -> tuple[Floats, Floats]:
        """Return those draws, and the log of the prior's density over the proposal's."""
        points = _points(max(_USUAL_POINTS, 2 ** math.ceil(math.log2(stop))))[:, start:stop]
        along = self._turn @ points[:-1]
        flare = _FLARE * along[0] ** 2
        along[0] = self._bend @ _terms(along[1:]) + self._thickness * along[0] * (1 - 2 * _FLARE + flare)
        draws = self._centre + self._root @ along
        return draws, self._log_volume + np.log(1 - 2 * _FLARE + 3 * flare) - (draws**2).sum(axis=0) / 2 - points[-1]

    def fit(self, judge: Callable[[Floats], tuple[Floats, Floats]]) -> float:
        """`judge` gives the logits and the log likelihood of draws. Return a rough log of the evidence."""
        full_steps, size = 0, _PILOT
        for _ in range(_MOST_PILOTS):
            draws, logs = self.draw(0, size)
            logits, log_likelihood = judge(draws)
            logs, power = (logs + log_likelihood).astype(float), 1.0
            # While too few draws carry the weight, go only part of the way.
            while _count_effective(weights := softmax(power * logs)) < _LEAST_EFFECTIVE:
                power /= 2
            self._match(draws, weights, logits)
            full_steps += power == 1
            if power == 1 and (full_steps == _MOST_FULL_STEPS or _count_effective(weights) > 0.6 * size):
                break
            if full_steps > 1:  # the shape is a hard one, and more draws find more of its tails
                size = min(4 * size, _LARGEST_PILOT)
        return float(logs.max() + np.log(np.exp(logs - logs.max()).mean()))

    def _match(self, draws: Floats, weights: Floats, logits: Floats) -> None:
        centre = (draws @ weights)[:, None]
        variances, axes = _find_axes(((draws - centre) * weights) @ (draws - centre).T)
        sds = np.sqrt(np.maximum(variances, 1e-10))
        along = (axes / sds).T @ (draws - centre)
        terms = _terms(along[1:])
        bend = np.linalg.solve((terms * weights) @ terms.T + 1e-3 * np.eye(len(terms)), terms @ (weights * along[0]))
        self._thickness = math.sqrt(weights @ (along[0] - bend @ terms) ** 2 + 1e-6)
        self._log_volume = float(np.log(sds).sum() + math.log(self._thickness))
        # Sobol points are most even along their first axes, so those are turned to where toxicity changes most.
        changes = (logits.clip(-4, 2) * weights) @ along.T
        turn = _find_axes(changes.T @ changes + 1e-3 * np.diag(np.arange(_PARAMETERS)))[1][:, ::-1]
        self._centre, self._root, self._turn, self._bend = (
            each.astype(np.float32) for each in (centre, axes * sds, turn, bend)
        )


def _count_effective(weights: Floats) -> float:
    return float(1 / (weights @ weights))


def _terms(along: Floats) -> Floats:
    """Those of a quadratic, which levels off where too few draws were seen to place it."""
    near = 4 * np.tanh(along / 4)
    return np.vstack([np.ones_like(near[:1]), near, near[_PRODUCTS[0]] * near[_PRODUCTS[1]]])


def _find_axes(matrix: Floats) -> tuple[Floats, Floats]:
    """From the least eigenvalue. Libraries differ in the signs that they give, so those are fixed here."""
    values, axes = np.linalg.eigh(matrix)
    return values, axes * np.sign(axes[abs(axes).argmax(axis=0), np.arange(len(axes))])
