"""Beta distributions: fixed quasi-random draws, and the comparison of two."""

from functools import lru_cache

import numpy as np
from numpy.polynomial import chebyshev, legendre
from scipy.special import betainc, betaincinv, logit, ndtr, ndtri

from decision_engines.numerics.arrays import Bools, Floats, Ints
from decision_engines.numerics.batches import chunks
from decision_engines.numerics.caches import kept
from decision_engines.numerics.sobol import sobol_blocks

_legendre = lru_cache(legendre.leggauss)


def mean(a: Floats, b: Floats) -> Floats:
    return np.asarray(a / (a + b))


def variance(a: Floats, b: Floats) -> Floats:
    return np.asarray(a * b / ((a + b) ** 2 * (a + b + 1)))


def is_informative(priors: Floats) -> Bools:
    """Whether each [a, b] counts for more than a uniform prior does."""
    return np.asarray(priors.sum(axis=-1) > 2)


def interval(a: Floats, b: Floats) -> Floats:
    """The central 95%, on a new last axis."""
    return np.asarray(betaincinv(a[..., None], b[..., None], [0.025, 0.975]))


def draws(a: Floats, b: Floats, count: int) -> Floats:
    """Draws of independent betas, shaped (..., variable, draw) for parameters shaped (..., variable).

    Each variable takes its `count` mid-quantiles, in the order of one Sobol coordinate. The exact
    quantile function is too slow for that, but its logit is a smooth function of the normal score, so
    it is computed at Chebyshev nodes and interpolated, with more nodes for more draws.
    """
    pairs, which = np.unique(a + 1j * b, return_inverse=True)
    levels, spread = _interpolation(count)
    at_nodes = logit_quantiles(pairs.real, pairs.imag, levels).astype(np.float32)
    table = np.empty((len(pairs), count), dtype=np.float32)
    table[:, : count // 2] = at_nodes @ spread
    table[:, count // 2 :] = (at_nodes[:, ::-1].copy() @ spread)[:, ::-1]
    for part in chunks(len(table), count):
        odds = np.exp(np.clip(table[part], -60, 60))
        np.divide(odds, odds + 1, out=table[part])
    which = which.reshape(a.shape)
    result = np.empty((*a.shape, count), dtype=np.float32)
    for variable, order in enumerate(orders(a.shape[-1], count)):
        result[..., variable, :] = table[which[..., variable]].take(order, axis=-1)
    return result


def logit_quantiles(a: Floats, b: Floats, levels: Floats) -> Floats:
    """A row a distribution, and a column a level."""
    quantiles = betaincinv(a[:, None], b[:, None], levels)
    logits: Floats = logit(np.clip(quantiles, 1e-300, 1 - 1e-9))
    rows, nodes = np.nonzero(quantiles > 1 - 1e-6)  # taken from the other end, where they do not round to 1
    logits[rows, nodes] = -logit(np.maximum(betaincinv(b[rows], a[rows], 1 - levels[nodes]), 1e-300))
    return logits


def prob_exceeds(a: Floats, b: Floats, a0: Floats, b0: Floats, margin: float = 0, nodes: int = 96) -> Floats:
    """Pr(X > Y + margin) for X ~ Beta(a, b) and Y ~ Beta(a0, b0).

    By quadrature over the quantiles of the narrower one, against which the other's CDF is smooth.
    """
    a, b, a0, b0 = np.broadcast_arrays(a, b, a0, b0)
    levels, weights = _legendre(nodes)
    x_is_narrower = variance(a, b) < variance(a0, b0)
    narrow = np.where(x_is_narrower, a + 1j * b, a0 + 1j * b0)
    wide = np.where(x_is_narrower, a0 + 1j * b0, a + 1j * b)[..., None]
    distinct, which = np.unique(narrow, return_inverse=True)
    points = betaincinv(distinct.real[:, None], distinct.imag[:, None], (levels + 1) / 2)[which.reshape(a.shape)]
    points += np.where(x_is_narrower, -margin, margin)[..., None]
    below = (betainc(wide.real, wide.imag, np.clip(points, 0, 1)) * weights).sum(axis=-1) / 2
    return np.asarray(np.where(x_is_narrower, below, 1 - below).clip(0, 1))


def mid_scores(count: int) -> Floats:
    return np.asarray(ndtri((np.arange(count) + 0.5) / count))


def node_levels(count: int) -> Floats:
    """The probabilities at which a quantile is computed, to be interpolated for so many draws."""
    return np.asarray(ndtr(chebyshev.chebpts1(8 if count <= 4096 else 32) * ndtri((count - 0.5) / count)))


def from_nodes(nodes: int, places: Floats) -> Floats:
    """The matrix from values at so many Chebyshev nodes to values at these places, from −1 to 1."""
    at_nodes = chebyshev.chebvander(chebyshev.chebpts1(nodes), nodes - 1)
    return np.linalg.solve(at_nodes.T, chebyshev.chebvander(places, nodes - 1).T)


@lru_cache(maxsize=8)
def _interpolation(count: int) -> tuple[Floats, Floats]:
    """The probabilities of the nodes, and the matrix from values there to the lower half of the mid-quantiles.

    The upper half's is its mirror image, and would take 17 MB more at a close call's 2¹⁸ draws.
    """
    scores, levels = mid_scores(count), node_levels(count)
    places = scores[: count // 2] / scores[-1]
    spread = np.empty((len(levels), len(places)), dtype=np.float32)
    for part in chunks(len(places), len(levels)):
        spread[:, part] = from_nodes(len(levels), places[part])
    return levels, spread


@kept(32_000_000)
def orders(variables: int, count: int) -> Ints:
    """Which mid-quantile each variable takes in each draw."""
    # Each Sobol coordinate puts exactly one point in each of `count` equal cells.
    return np.concatenate([(block * count).astype(np.int32) for block in sobol_blocks(variables, count)], axis=1)
