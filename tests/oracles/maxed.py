"""MaxED's posterior by Monte Carlo from the priors, as the paper computes it. It shares no code with the engine."""

import itertools

import numpy as np
from scipy.optimize import isotonic_regression
from scipy.stats import beta, binom

DRAWS = 2_000_000


def _above(rng, origin, mode):
    tau = 1.5 * mode**2
    return origin + np.sqrt(tau / (tau / (1 - origin + 1e-15) ** 2 + rng.exponential(size=DRAWS)))


def _rates(rng, first, steps, difference):
    rates = [first]
    for rises in steps:
        rates.append(_above(rng, rates[-1], difference) if rises else rates[-1])
    return rates


def _likelihood(rates, counts):
    return np.prod(
        [rate**x * (1 - rate) ** (n - x) * np.ones(DRAWS) for rate, (x, n) in zip(rates, counts, strict=True)], axis=0
    )


def _patterns(gaps):
    return [pattern[::-1] for pattern in itertools.product([False, True], repeat=gaps)]


def hypothesis_probabilities(counts, null=0.1, target=0.3, difference=0.1):
    """`counts` holds (responses, patients) for each dose. The hypotheses are equally likely beforehand."""
    rng = np.random.default_rng(1)
    marginals = [_likelihood([null] * len(counts), counts).mean()]
    for promising in range(1, len(counts) + 1):
        for steps in _patterns(promising - 1):
            rates = _rates(rng, _above(rng, null, target - null), steps, difference)
            marginals.append(_likelihood([null] * (len(counts) - promising) + rates, counts).mean())
    return np.array(marginals) / sum(marginals)


def model_average(counts, good, poor, difference=0.1):
    rng, totals = np.random.default_rng(2), []
    for steps in _patterns(len(counts) - 1):
        rates = np.array(_rates(rng, rng.random(DRAWS), steps, difference))
        likelihood = _likelihood(rates, counts)
        events = [(rates[:k] < poor).all(axis=0) & (rates[k:] > good).all(axis=0) for k in range(len(counts) + 1)]
        totals.append([likelihood.sum(), *(likelihood @ event for event in events)])
    totals = np.array(totals) / np.sum(totals, axis=0)[0]
    groups = totals[:, 1:].sum(axis=0)
    return {
        "prob_equal": totals[0, 0],
        "prob_all_promising": groups[0],
        "prob_only_higher_promising": groups[1:-1].sum(),
        "prob_none_promising": groups[-1],
    }


def isotonic_betas(shapes, draws=150_000):
    """Draws of independent betas, each made isotonic by SciPy with the weights 1/variance."""
    a, b = np.array(shapes, dtype=float).T
    weights = 1 / beta.var(a, b)
    rows = np.random.default_rng(3).beta(a, b, (draws, len(a)))
    for index in np.flatnonzero((np.diff(rows) < 0).any(axis=1)):
        rows[index] = isotonic_regression(rows[index], weights=weights).x
    return rows


def two_doses_by_quadrature(counts, null, target, difference=0.1):
    """For samples too large for draws from the prior, with rates well under 0.5."""
    rates, width = np.linspace(null, 0.6, 3001, retstep=True)

    def prior(rate, origin, mode):
        tau, distance = 1.5 * mode**2, np.maximum(rate - origin, 1e-9)
        return 2 * tau / distance**3 * np.exp(tau / (1 - origin) ** 2 - tau / distance**2) * width

    lower, higher = (binom.pmf(x, n, rates) for x, n in counts)
    first, step = prior(rates, null, target - null), prior(rates, rates[:, None], difference)
    marginals = np.array(
        [lower[0] * higher[0], lower[0] * first @ higher, first @ (lower * higher), (first * lower) @ step @ higher]
    )
    return marginals / marginals.sum()
