"""The design documents of mTPI, mTPI-2 and BOIN."""

import math
from typing import Literal, Self

from pydantic import model_validator
from scipy.special import logit

from decision_engines.engine.standard.design import TargetDesign, Window
from decision_engines.trial.errors import InvalidInputError
from decision_engines.trial.fields import Count, Flag, Margin, Probability


class IntervalDesign(TargetDesign):
    exclusion_cutoff: Probability = 0.95
    """A dose closes, with all above it, when the chance that its toxicity is above the target passes this."""
    exclusion_min_patients: Count = 2


class MarginDesign(IntervalDesign):
    margin_below: Margin = 0.05
    margin_above: Margin = 0.05

    @property
    def interval(self) -> tuple[float, float]:
        return self.target_toxicity - self.margin_below, self.target_toxicity + self.margin_above

    @model_validator(mode="after")
    def _interval_is_inside(self) -> Self:
        for field, edge in zip(("margin_below", "margin_above"), self.interval, strict=True):
            if not 1e-9 < edge < 1 - 1e-9:
                raise InvalidInputError(field, f"it puts the interval's edge at {edge:.3g}, outside 0 to 1; lower it.")
        return self


class MTPIDesign(MarginDesign):
    kind: Literal["mtpi"]


class MTPI2Design(MarginDesign):
    kind: Literal["mtpi2"]


class BOINDesign(IntervalDesign):
    kind: Literal["boin"]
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
    """Set it for TITE-BOIN, which enrolls while toxicity is still being followed."""

    @model_validator(mode="after")
    def _rates_surround_the_target(self) -> Self:
        low, high = self._rates
        if low > self.target_toxicity - 1e-6:
            raise InvalidInputError("low_toxicity", f"got {low:g}; it must be below target_toxicity.")
        if high < self.target_toxicity + 1e-6:
            raise InvalidInputError("high_toxicity", f"got {high:g}; it must be above target_toxicity.")
        return self

    @property
    def _rates(self) -> tuple[float, float]:
        target = self.target_toxicity
        return self.low_toxicity or round(0.6 * target, 12), self.high_toxicity or round(1.4 * target, 12)

    @property
    def boundaries(self) -> tuple[float, float]:
        """λe and λd: the observed rates at which the target and each neighbour are equally likely."""
        target = self.target_toxicity
        low, high = (math.log((1 - rate) / (1 - target)) / float(logit(target) - logit(rate)) for rate in self._rates)
        return low, high

    @property
    def window_days(self) -> float | None:
        return self.toxicity_window_days

    def resolved(self) -> Self:
        return self.model_copy(update=dict(zip(("low_toxicity", "high_toxicity"), self._rates, strict=True)))
