"""BQD's posterior one draw at a time, on the endpoint's own scale, with SciPy's isotonic regression."""

import numpy as np
from scipy.optimize import isotonic_regression
from scipy.stats import beta


def posterior(patients, arms, bounds, difference, margin, utility, monotone=True, draws=60_000):
    """Patients are (arm, efficacy, toxicity). `utility` takes toxicity, efficacy, and the two conditional means."""
    shapes, ranges = [], []
    for arm in range(arms):
        own = [(y, x) for at, y, x in patients if at == arm]
        low, high = bounds or (min(y for y, _ in own), max(y for y, _ in own))
        scaled = [[(y - low) / (high - low) for y, x in own if x == toxic] for toxic in (False, True)]
        toxicity = (1 + len(scaled[1]), 1 + len(scaled[0]))
        shapes.append([toxicity, *((1 + sum(ys), 1 + len(ys) - sum(ys)) for ys in scaled)])
        ranges.append((low, high - low))
    (a, b), (low, width) = np.array(shapes).T, np.array(ranges).T
    variance = beta.var(a, b)

    def curves(rates):
        toxicity = isotonic_regression(rates[0], weights=1 / variance[0]).x
        without, with_toxicity = low + width * rates[1], low + width * rates[2]
        mean = toxicity * with_toxicity + (1 - toxicity) * without
        weights = 1 / (width**2 * (toxicity**2 * variance[2] + (1 - toxicity) ** 2 * variance[1]))
        efficacy = isotonic_regression(mean, weights=weights).x if monotone else mean
        return toxicity, efficacy, utility(toxicity, efficacy, without, with_toxicity)

    points = curves(a / (a + b))
    toxicity, efficacy, utilities = np.array(
        [curves(r) for r in np.random.default_rng(1).beta(a, b, (draws, *a.shape))]
    ).swapaxes(0, 1)
    return dict(zip(["toxicity_mean", "efficacy_mean", "utility"], points, strict=True)) | {
        "prob_too_toxic": (toxicity > toxicity[:, :1] + margin).mean(axis=0),
        "prob_above_control": (efficacy > efficacy[:, :1]).mean(axis=0),
        "prob_med": np.bincount(abs(efficacy - efficacy[:, :1] - difference).argmin(axis=1), minlength=arms) / draws,
        "prob_mud": np.bincount(utilities.argmax(axis=1), minlength=arms) / draws,
    }
