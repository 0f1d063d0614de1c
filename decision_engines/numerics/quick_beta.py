"""The draws of `beta.draws` to within 0.000001, for simulations, which need them of very many distributions.

A beta's quantiles are smooth in its parameters and in the normal score, so both are interpolated. What is left is
a few products of matrices.
"""

from functools import lru_cache

import numpy as np
from numpy.polynomial import chebyshev
from scipy.special import expit

from decision_engines.numerics import beta
from decision_engines.numerics.arrays import Floats
from decision_engines.numerics.caches import kept

_TABLE_NODES, _SCORE_NODES = 14, 24
_WIDEST = np.sqrt(2)  # the spread of Beta(1, 1)


def draws(a: Floats, b: Floats, count: int) -> Floats:
    """Shaped (row, variable, draw), for parameters of at least 1 shaped (row, variable)."""
    a, b = np.ascontiguousarray(a.T), np.ascontiguousarray(b.T)
    centre, spread = np.log(a / b)[..., None], np.sqrt(1 / a + 1 / b)
    by_spread, by_mean = _polynomials(2 * spread / _WIDEST - 1), _polynomials(2 * beta.mean(a, b) - 1)
    partly = (by_spread.reshape(a.size, -1) @ _table(count)).reshape(*a.shape, _TABLE_NODES, _SCORE_NODES)
    standard = (by_mean[..., None, :] @ partly)[..., 0, :]
    rates = expit(centre + spread[..., None] * standard).astype(np.float32)
    return np.asarray(rates @ _to_draws(len(a), count)).swapaxes(0, 1)


def _polynomials(x: Floats) -> Floats:
    """Chebyshev's, on a new last axis."""
    return np.asarray(np.cos(np.arccos(x.clip(-1, 1))[..., None] * np.arange(_TABLE_NODES)))


@lru_cache(maxsize=4)
def _table(count: int) -> Floats:
    """The standardized logit of the quantile at each score node, as a series in the spread and in the mean."""
    nodes = chebyshev.chebpts1(_TABLE_NODES)
    spread, mean = (each.ravel() for each in np.meshgrid(_WIDEST * (nodes + 1) / 2, (nodes + 1) / 2, indexing="ij"))
    a, b, levels = 1 / (spread**2 * (1 - mean)), 1 / (spread**2 * mean), beta.node_levels(count)
    standard = (beta.logit_quantiles(a, b, levels) - np.log(a / b)[:, None]) / spread[:, None]
    at_scores = standard @ beta.from_nodes(len(levels), chebyshev.chebpts1(_SCORE_NODES))
    coefficients = np.linalg.solve(np.kron(_polynomials(nodes), _polynomials(nodes)), at_scores)
    return coefficients.reshape(_TABLE_NODES, -1)


@kept(64_000_000)
def _to_draws(variables: int, count: int) -> Floats:
    """For each variable, from the values at the score nodes to those at its draws."""
    scores = beta.mid_scores(count)
    matrix = beta.from_nodes(_SCORE_NODES, scores / scores[-1]).astype(np.float32)
    return np.stack([matrix.take(order, axis=1) for order in beta.orders(variables, count)])
