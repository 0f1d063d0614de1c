"""The design documents of 3+3, mTPI, mTPI-2, BOIN and CRM."""

import math
from itertools import pairwise
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import BeforeValidator, Field, TypeAdapter, model_validator
from scipy.special import expit, logit

from decision_engines.trial.design import Design
from decision_engines.trial.errors import InvalidInputError
from decision_engines.trial.fields import Arm, Count, Document, Flag, Margin, Probability

_Window = Annotated[float, Field(strict=True, ge=1, le=3650)]


class StandardDesign(Design):
    uses_efficacy: ClassVar[bool] = False

    start_arm: Arm = 1

    @model_validator(mode="after")
    def _starts_at_a_dose(self) -> Self:
        self.check_arm(self.start_arm, "start_arm")
        return self


class ThreePlusThreeDesign(StandardDesign):
    kind: Literal["three_plus_three"]
    deescalate: Flag = False
    """Fill the dose below a too toxic one to six patients before selecting it."""


class TargetDesign(StandardDesign):
    target_toxicity: Annotated[float, Field(strict=True, ge=0.01, le=0.7)]
    cohort_size: Count = 3
    max_patients: Count
    settle_patients: Count | None = None
    """End early when the next cohort would stay at a dose that has this many."""

    @model_validator(mode="after")
    def _holds_a_cohort(self) -> Self:
        if self.cohort_size > self.max_patients:
            problem = f"got {self.cohort_size}; it cannot be above max_patients ({self.max_patients})."
            raise InvalidInputError("cohort_size", problem)
        return self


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
    toxicity_window_days: _Window | None = None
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


class Calibrated(Document):
    """Lee and Cheung 2009: a skeleton from an indifference interval."""

    halfwidth: Probability
    prior_mtd: Arm


_LISTED = TypeAdapter(tuple[Probability, ...])


def _one_form(given: Any) -> Any:
    # Checked here, or a fault would be reported against both forms.
    return Calibrated.model_validate(given) if isinstance(given, dict | Calibrated) else _LISTED.validate_python(given)


class CRMDesign(TargetDesign):
    kind: Literal["crm"]
    skeleton: Annotated[tuple[Probability, ...] | Calibrated, BeforeValidator(_one_form)]
    """A prior guess at each dose's toxicity. In the API, halfwidth and prior_mtd can derive one."""
    model: Literal["empiric", "logistic"] = "empiric"
    intercept: Annotated[float, Field(strict=True, gt=0, le=10)] = 3.0
    """Of the logistic model."""
    prior_sd: Annotated[float, Field(strict=True, ge=0.05, le=10)] = math.sqrt(1.34)
    estimate: Literal["plugin", "posterior_mean"] = "plugin"
    no_skipping: Flag = True
    """Rise at most one level above the last dose."""
    coherent: Flag = True
    """Do not rise when the last cohort's rate was at or above the target."""
    stop_cutoff: Probability | None = 0.95
    """Stop when the chance that the lowest dose is above the target passes this. null turns it off."""
    toxicity_window_days: _Window | None = None
    """Set it for TITE-CRM, which enrolls while toxicity is still being followed."""

    @model_validator(mode="after")
    def _skeleton_fits(self) -> Self:
        ceiling = float(expit(self.intercept)) if self.model == "logistic" else 1.0
        if self.target_toxicity >= ceiling:
            raise InvalidInputError("intercept", "the model could never reach the target; raise it.")
        if isinstance(self.skeleton, Calibrated):
            self.check_arm(self.skeleton.prior_mtd, "skeleton.prior_mtd")
            if self.skeleton.halfwidth >= (most := min(self.target_toxicity, ceiling - self.target_toxicity)):
                raise InvalidInputError("skeleton.halfwidth", f"it must be below {most:.3g}; lower it.")
        guesses = self.guesses
        if len(guesses) != len(self.doses):
            raise InvalidInputError(
                "skeleton", f"got {len(guesses)} values for {len(self.doses)} doses; give one each."
            )
        if any(higher <= lower for lower, higher in pairwise((0, *guesses, ceiling))):
            fix = "lower halfwidth" if isinstance(self.skeleton, Calibrated) else "correct it"
            raise InvalidInputError("skeleton", f"it must rise strictly, from above 0 to below {ceiling:.3g}; {fix}.")
        return self

    def scaled(self, rate: float) -> float:
        """A rate on the scale that exp(β) multiplies."""
        return math.log(rate) if self.model == "empiric" else float(logit(rate)) - self.intercept

    @property
    def guesses(self) -> tuple[float, ...]:
        if not isinstance(self.skeleton, Calibrated):
            return self.skeleton
        target, halfwidth = self.target_toxicity, self.skeleton.halfwidth
        ratio = self.scaled(target + halfwidth) / self.scaled(target - halfwidth)
        values = (self.scaled(target) * ratio ** (arm - self.skeleton.prior_mtd) for arm in self.arms)
        return tuple(math.exp(x) if self.model == "empiric" else float(expit(x + self.intercept)) for x in values)

    @property
    def window_days(self) -> float | None:
        return self.toxicity_window_days

    def resolved(self) -> Self:
        return self.model_copy(update={"skeleton": self.guesses})
