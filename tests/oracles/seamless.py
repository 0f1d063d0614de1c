"""Moving-reference randomization by plain Monte Carlo, step by step as Pan et al. describe it."""

import numpy as np


def randomization(counts, draws=1_000_000):
    """`counts` maps each arm of the pool to its (responses, patients)."""
    rng = np.random.default_rng(1)
    rates = {arm: rng.beta(0.5 + x, 0.5 + n - x, draws) for arm, (x, n) in counts.items()}
    chances = {}
    while len(rates) > 1:
        reference = np.mean(list(rates.values()), axis=0)
        scores = {arm: (rate > reference).mean() for arm, rate in rates.items()}
        weakest = min(scores, key=scores.get)
        chances[weakest] = scores[weakest] / sum(scores.values()) * (1 - sum(chances.values()))
        del rates[weakest]
    return chances | dict.fromkeys(rates, 1 - sum(chances.values()))
