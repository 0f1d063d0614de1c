"""The EffTox posterior by brute force, sharing no code with the engine.

Each curve is drawn from a dense grid of its own posterior with a pseudo-random generator. The draws
are then weighted by the paper's joint probability over the product of the two marginals.
"""

import numpy as np
from scipy.special import expit, log_expit


def _curve(rng, terms, priors, outcomes, draws, cells, positive):
    mean, sd = (np.array([prior[key] for prior in priors]) for key in ("mean", "sd"))
    low, high = mean - 9 * sd, mean + 9 * sd
    if positive:
        low[1], high[1] = max(low[1], 0), max(high[1], 3 * sd[1])

    def log_density(theta):
        logits = theta @ terms.T
        total = -0.5 * (((theta - mean) / sd) ** 2).sum(axis=1)
        for (dose, event), count in zip(*np.unique(outcomes, axis=0, return_counts=True), strict=True):
            total += count * log_expit(logits[:, dose] * (1 if event else -1))
        return total

    for zoom in range(3):
        width = (high - low) / np.array(cells)
        axes = [low[i] + width[i] * (np.arange(n) + 0.5) for i, n in enumerate(cells)]
        grid = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(cells))
        height = log_density(grid)
        if zoom < 2:
            mass = grid[height > height.max() - 14]
            low, high = np.maximum(low, mass.min(axis=0) - width), np.minimum(high, mass.max(axis=0) + width)
    chance = np.exp(height - height.max())
    cell = rng.choice(len(grid), draws, p=chance / chance.sum())
    theta = grid[cell] + width * (rng.random((draws, len(cells))) - 0.5)
    return expit(theta @ terms.T), np.exp(log_density(theta) - height[cell])


def posterior(design, patients, draws=2_000_000):
    """`patients` are (arm, efficacy, toxicity), with None for a pending outcome."""
    rng = np.random.default_rng(7)
    prior = design["prior"]
    x = np.log(design["doses"]) - np.mean(np.log(design["doses"]))
    one = np.ones_like(x)
    efficacy, efficacy_weight = _curve(
        rng,
        np.column_stack([one, x, x**2]),
        [prior["efficacy_intercept"], prior["efficacy_slope"], prior["efficacy_quadratic"]],
        [(arm - 1, e) for arm, e, _ in patients if e is not None],
        draws,
        (200, 200, 12),
        positive=False,
    )
    toxicity, toxicity_weight = _curve(
        rng,
        np.column_stack([one, x]),
        [prior["toxicity_intercept"], prior["toxicity_slope"]],
        [(arm - 1, t) for arm, _, t in patients if t is not None],
        draws,
        (500, 500),
        positive=design.get("toxicity_slope", "positive") == "positive",
    )
    psi = rng.normal(prior["association"]["mean"], prior["association"]["sd"], draws)
    strength = (np.exp(psi) - 1) / (np.exp(psi) + 1)
    weight = efficacy_weight * toxicity_weight
    for arm, a, b in set(patients):
        if a is not None and b is not None:
            e, t = efficacy[:, arm - 1], toxicity[:, arm - 1]
            apart = (e if a else 1 - e) * (t if b else 1 - t) + 1e-300
            joint = apart + (-1) ** (a + b) * strength * e * (1 - e) * t * (1 - t)
            weight *= (joint / apart) ** patients.count((arm, a, b))
    weight /= weight.sum()
    few = slice(300_000)
    tails = {"q": [0.025, 0.975], "axis": 0, "weights": weight[few], "method": "inverted_cdf"}
    return {
        "efficacy_mean": weight @ efficacy,
        "toxicity_mean": weight @ toxicity,
        "prob_efficacy_acceptable": weight @ (efficacy > design["min_efficacy"]),
        "prob_toxicity_acceptable": weight @ (toxicity < design["max_toxicity"]),
        "efficacy_interval": np.quantile(efficacy[few], **tails).T,
        "toxicity_interval": np.quantile(toxicity[few], **tails).T,
    }
