"""The fields of a design that closes doses on their own counts, and of one that moves by BOIN's boundaries."""

import math
from typing import Self

import numpy as np
from pydantic import model_validator
from scipy.special import logit

from decision_engines.engine.standard.design import CohortDesign, Window
from decision_engines.numerics.arrays import Floats
from decision_engines.trial.design import Derived
from decision_engines.trial.errors import InvalidInputError
from decision_engines.trial.fields import Count, Flag, Probability

_EXTRA_SAFETY = 0.05


class ExclusionDesign(CohortDesign):
    """A subclass has the field that `target_field` names."""

    exclusion_cutoff: Probability = 0.95
    """A dose closes, with all above it, when the chance that its toxicity is above the target passes this."""
    exclusion_min_patients: Count = 2
    """A dose with fewer is not closed."""

    @property
    def toxicity_target(self) -> float:
        return float(getattr(self, self.target_field))

    @property
    def exclusion_cutoffs(self) -> Floats:
        """Of each dose, from the lowest."""
        return np.full(len(self.arms), self.exclusion_cutoff)

    @property
    def most_selected(self) -> float:
        """The highest estimated toxicity that the maximum tolerated dose may have."""
        return math.inf


class BoundaryDesign(ExclusionDesign):
    exclusion_min_patients: Count = 3
    low_toxicity: Probability | None = None
    """The highest rate that calls for a higher dose. By default 0.6 times the target."""
    high_toxicity: Probability | None = None
    """The lowest rate that calls for a lower dose. By default 1.4 times the target."""
    extra_safety: Flag = False
    """Also stop when the lowest dose passes exclusion_cutoff less 0.05."""
    bound_mtd: Flag = False
    """Select only a dose whose isotonic estimate is at most the rate at which the design goes down."""
    toxicity_window_days: Window | None = None
    """Set it to enroll while toxicity is still being followed, as TITE-BOIN does."""

    @model_validator(mode="after")
    def _rates_surround_the_target(self) -> Self:
        low, high = self._rates
        fix = "Change it, or leave it out to have it worked out."
        if low > self.toxicity_target - 1e-6:
            raise InvalidInputError("low_toxicity", f"got {low:g}; it must be below {self.target_field}. {fix}")
        if high < self.toxicity_target + 1e-6:
            raise InvalidInputError("high_toxicity", f"got {high:g}; it must be above {self.target_field}. {fix}")
        return self

    @property
    def _rates(self) -> tuple[float, float]:
        target = self.toxicity_target
        return self.low_toxicity or round(0.6 * target, 12), self.high_toxicity or round(1.4 * target, 12)

    @property
    def boundaries(self) -> tuple[float, float]:
        """λe and λd: the observed rates at which the target and each neighbour are equally likely."""
        target = self.toxicity_target
        low, high = (math.log((1 - rate) / (1 - target)) / float(logit(target) - logit(rate)) for rate in self._rates)
        return low, high

    @property
    def exclusion_cutoffs(self) -> Floats:
        cutoffs = super().exclusion_cutoffs
        cutoffs[0] -= _EXTRA_SAFETY * self.extra_safety
        return cutoffs

    @property
    def most_selected(self) -> float:
        return self.boundaries[1] if self.bound_mtd else math.inf

    @property
    def window_days(self) -> float | None:
        return self.toxicity_window_days

    def resolved(self) -> Self:
        return self.model_copy(update=dict(zip(("low_toxicity", "high_toxicity"), self._rates, strict=True)))

    def list_derived(self) -> list[Derived]:
        return [Derived(field, (self.target_field,)) for field in ("low_toxicity", "high_toxicity")]
