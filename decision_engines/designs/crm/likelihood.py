"""The curve of greatest likelihood (O'Quigley and Shen, Biometrics 1996;52:673)."""

import numpy as np

from decision_engines.designs.crm.posterior import Grid
from decision_engines.engine.standard.rules import Tally
from decision_engines.numerics.arrays import NONE, Floats

_REACH = 10.0  # of β, each way. A logistic curve has a ceiling, and outcomes above it would send β down for ever
_HALVINGS = 40


def find_likeliest_beta(grid: Grid, tally: Tally) -> Floats:
    """Return each trial's β at which the likelihood's slope is 0, or NaN until it has an outcome of each kind.

    With p = F(x·exp(β)), a dose with y events and m other outcomes adds x·(log F)'·(y − m·p/(1 − p)) to the slope.
    A pending patient whose follow-up has the weight w counts as w·p/(1 − w·p) in that bracket.
    """
    events, others = tally.toxicities, tally.known - tally.toxicities
    dose, share = np.maximum(tally.pending_at, 0), grid.weigh_pending(tally) * (tally.pending_at != NONE)
    beta, stride = np.zeros(len(events)), _REACH
    for _ in range(_HALVINGS):
        log_rates, log_spared = grid.log_rates(beta)
        weights = grid.scaled * (np.ones_like(log_rates) if grid.design.model == "empiric" else np.exp(log_spared))
        slope = (weights * (events - others * np.exp(log_rates - log_spared))).sum(axis=1)
        if share.size:
            seen = share * np.exp(np.take_along_axis(log_rates, dose, axis=1))
            slope -= (np.take_along_axis(weights, dose, axis=1) * seen / (1 - seen)).sum(axis=1)
        stride /= 2
        beta += np.where(slope > 0, stride, -stride)
    return np.where(events.any(axis=1) & others.any(axis=1), beta, np.nan)


def find_greatest_likelihood(grid: Grid, tally: Tally) -> Floats:
    """Return its log. Until there is an outcome of each kind, a curve can fit as closely as one likes, so that is 0."""
    beta = find_likeliest_beta(grid, tally)
    log_rates, log_spared = grid.log_rates(np.nan_to_num(beta))
    known = tally.toxicities * log_rates + (tally.known - tally.toxicities) * log_spared
    rates = np.exp(np.take_along_axis(log_rates, np.maximum(tally.pending_at, 0), axis=1))
    pending = np.log1p(-grid.weigh_pending(tally) * (tally.pending_at != NONE) * rates)
    return np.where(np.isnan(beta), 0, known.sum(axis=1) + pending.sum(axis=1))
