"""The model of two drugs (Neuenschwander et al. 2015), for many draws of its five parameters at once.

With the odds o1 and o2 of each drug alone, logit p = ln(o1 + o2 + o1·o2) + η·g.
"""

from typing import NamedTuple

import numpy as np

from decision_engines.designs.blrm.model import Bivariate, Data, Model
from decision_engines.numerics.arrays import Floats

_FURTHEST = 40.0  # as a log. It keeps single precision clear of subnormal numbers, which are slow


class PairModel(NamedTuple):
    """Each drug's own model has an x for every pair."""

    first: Model
    second: Model
    exposures: tuple[float, ...]
    """Each pair's g."""
    interaction_mean: float
    interaction_sd: float


class Curves:
    """Under one component of each drug's prior. A draw is a column of five numbers, each standard normal a priori."""

    def __init__(self, model: PairModel, first: Bivariate, second: Bivariate) -> None:
        self.model, self._priors = model, (first, second)
        xs = np.array([model.first.xs, model.second.xs], dtype=np.float32)
        self._levels = [np.unique(each, return_inverse=True) for each in xs]
        self._exposures = np.array(model.exposures, dtype=np.float32)[:, None]

    def logits(self, draws: Floats) -> Floats:
        """Return a row for each pair."""
        scale, toxic, spared = self._odds(0, draws[0], draws[1])
        other_scale, other_toxic, other_spared = self._odds(1, draws[2], draws[3])
        interaction = self.model.interaction_mean + self.model.interaction_sd * draws[4]
        either = toxic * (other_toxic + other_spared) + spared * other_toxic
        return np.asarray(np.log(either) + scale + other_scale + self._exposures * interaction)

    def _odds(self, drug: int, u: Floats, v: Floats) -> list[Floats]:
        """Return the log of a scale, and the two sides of the odds over that scale, so that neither can overflow."""
        prior, (xs, level_of_pair) = self._priors[drug], self._levels[drug]
        slope = np.exp((prior.b_mean + prior.b_sd * u).clip(-_FURTHEST, _FURTHEST))
        logit = np.maximum(prior.intercept(u, v) + xs[:, None] * slope, -_FURTHEST)
        scale = np.maximum(logit, 0)
        return [each[level_of_pair] for each in (scale, np.exp(logit - scale), np.exp(-np.minimum(scale, _FURTHEST)))]


def rates_of(logits: Floats) -> Floats:
    return np.asarray(1 / (1 + np.exp(-logits.clip(-_FURTHEST, _FURTHEST))))


def log_likelihood(logits: Floats, data: Data) -> Floats:
    counts = np.array([data.toxicities, data.spared], dtype=np.float32)
    is_tried = counts.any(axis=0)
    (toxicities, spared), logits = counts[:, is_tried], logits[is_tried]
    shared = np.log(1 + np.exp(np.maximum(-abs(logits), -_FURTHEST)))
    return np.asarray(toxicities @ (np.minimum(logits, 0) - shared) - spared @ (np.maximum(logits, 0) + shared))
