"""The posterior of BLRM with two drugs by brute force: random draws from the prior, weighted by the likelihood."""

from itertools import product

import numpy as np
from scipy.special import expit, log_expit

from tests.oracles.blrm import WEAK


def _log_odds(drug, amounts, count, rng):
    prior = drug.get("prior", WEAK)
    weights = np.array([each.get("weight", 1) for each in prior])
    draws = []
    for each, size in zip(prior, rng.multinomial(count, weights / weights.sum()), strict=True):
        a, b = each["intercept"], each["log_slope"]
        covariance = each.get("correlation", 0) * a["sd"] * b["sd"]
        matrix = [[a["sd"] ** 2, covariance], [covariance, b["sd"] ** 2]]
        draws.append(rng.multivariate_normal([a["mean"], b["mean"]], matrix, size))
    a, b = rng.permutation(np.concatenate(draws)).T
    return a + np.exp(b) * np.log(amounts / drug["reference_dose"])[:, None]


def posterior(design, data, draws=500_000, batch=50_000):
    """`data` maps an arm to its toxicities and its patients without one.

    Return a row each for the arms' means and chances of under-dosing, target and overdosing; and their standard errors.
    """
    second, rng = design["second_drug"], np.random.default_rng(1)
    first_amounts, second_amounts = np.array(
        [*product(design["doses"], second["doses"]), *design.get("extra_doses", [])], dtype=float
    ).T
    interaction = {"mean": 0, "sd": 1.121, "form": "linear"} | design.get("interaction", {})
    r = first_amounts / design["reference_dose"] * second_amounts / second["reference_dose"]
    g = r if interaction["form"] == "linear" else 2 * r / (1 + r)
    low, high = design.get("target_interval", (0.16, 0.33))
    total = squares = sums = by_squares = squares_by_squares = 0
    for _ in range(draws // batch):
        one, other = _log_odds(design, first_amounts, batch, rng), _log_odds(second, second_amounts, batch, rng)
        logits = np.logaddexp(np.logaddexp(one, other), one + other)
        logits += g[:, None] * rng.normal(interaction["mean"], interaction["sd"], batch)
        logs = np.zeros(batch)
        for arm, (toxic, spared) in data.items():
            logs += toxic * log_expit(logits[arm - 1]) + spared * log_expit(-logits[arm - 1])
        weights, rates = np.exp(logs), expit(logits)
        values = np.array([rates, rates < low, (low <= rates) & (rates <= high), rates > high])
        total, squares, sums = total + weights.sum(), squares + weights @ weights, sums + values @ weights
        by_squares, squares_by_squares = by_squares + values @ weights**2, squares_by_squares + values**2 @ weights**2
    figures = sums / total
    return figures, np.sqrt(abs(squares_by_squares - 2 * figures * by_squares + figures**2 * squares)) / total
