"""The design documents of the interval designs."""

import math
from typing import Literal, Self

from pydantic import model_validator
from scipy.special import logit

from decision_engines.engine.standard.design import TargetDesign, Window
from decision_engines.trial.errors import InvalidInputError
from decision_engines.trial.fields import MAX_PATIENTS, Count, Document, Flag, Margin, Probability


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


class I3Plus3Design(MarginDesign):
    kind: Literal["i3plus3"]
    exclusion_min_patients: Count = 3


class Backfill(Document):
    max_per_dose: Count = 12
    """A dose takes no backfill patient once it has this many, from both tracks."""
    choose: Literal["highest", "lowest"] = "highest"
    """Among the doses that are open for backfill."""
    window_days: Window = 30.0
    """How long outcomes take. Only a simulation uses it."""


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
    stay_on_one_of_three: Flag = False
    """Exactly one toxicity in three patients never calls for a lower dose."""
    titration: Flag = False
    """Start with one patient a dose, until the first toxicity."""
    backfill: Backfill | None = None
    """Set it to give lower doses to more patients while escalation waits."""

    @model_validator(mode="after")
    def _options_go_together(self) -> Self:
        chosen = [name for name in ("toxicity_window_days", "backfill", "titration") if getattr(self, name)]
        if len(chosen) > 1:
            raise InvalidInputError(chosen[1], f"it cannot be combined with {chosen[0]}; remove one of them.")
        if self.titration and self.cohort_size == 1:
            raise InvalidInputError("titration", "every cohort is of one already; raise cohort_size, or remove it.")
        if self.most_in_all > MAX_PATIENTS:
            problem = f"the two tracks could come to over {MAX_PATIENTS:,} patients; lower it, or max_patients."
            raise InvalidInputError("backfill.max_per_dose", problem)
        return self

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

    @property
    def most_in_all(self) -> int:
        """Any dose but the highest can be backfilled, once it has been tried."""
        backfilled = (len(self.arms) - 1) * (self.backfill.max_per_dose - 1) if self.backfill else 0
        return self.max_patients + backfilled

    @property
    def reads_efficacy(self) -> bool:
        return self.backfill is not None

    @property
    def needs_accrual(self) -> bool:
        return self.backfill is not None or self.window_days is not None

    def resolved(self) -> Self:
        return self.model_copy(update=dict(zip(("low_toxicity", "high_toxicity"), self._rates, strict=True)))
