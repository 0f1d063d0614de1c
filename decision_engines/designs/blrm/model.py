"""The model and its data as plain tuples, which are quick to look up in a cache.

logit p = a + exp(b)·x, where x = ln(dose / reference dose). Doses are in rising order.
"""

import math
from typing import NamedTuple

import numpy as np

from decision_engines.numerics.arrays import Floats

_STEEPEST = 100.0  # as a log. The curve is a step long before, and a larger one could overflow


class Bivariate(NamedTuple):
    """A normal prior for (a, b). It is written in two independent standard normals: u moves b, and v moves a alone."""

    a_mean: float
    a_sd: float
    b_mean: float
    b_sd: float
    correlation: float

    @property
    def a_sd_given_b(self) -> float:
        return self.a_sd * math.sqrt(1 - self.correlation**2)

    def intercept(self, u: Floats, v: Floats | float) -> Floats:
        return np.asarray(self.a_mean + self.correlation * self.a_sd * u + self.a_sd_given_b * v)

    def slope(self, u: Floats) -> Floats:
        return np.asarray(np.exp(np.clip(self.b_mean + self.b_sd * u, -_STEEPEST, _STEEPEST)))


class Model(NamedTuple):
    components: tuple[Bivariate, ...]
    weights: tuple[float, ...]
    xs: tuple[float, ...]
    edges: tuple[float, ...]
    """The target interval's two ends, as logits."""


class Data(NamedTuple):
    toxicities: tuple[int, ...]
    spared: tuple[int, ...]
    """At each dose, the patients who are known to have had none."""
    partial: tuple[tuple[int, float], ...] = ()
    """Each other patient's dose, and the weight of their follow-up, which is above 0 and below 1."""

    @property
    def patients(self) -> int:
        return sum(self.toxicities) + sum(self.spared) + len(self.partial)

    @property
    def greatest_log_likelihood(self) -> float:
        """No curve fits better than each dose's own rate."""
        pairs = zip(self.toxicities, self.spared, strict=True)
        return sum(count * math.log(count / sum(pair)) for pair in pairs for count in pair if count)
