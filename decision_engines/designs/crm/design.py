"""The CRM design document."""

import math
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, TypeAdapter, model_validator
from scipy.special import expit, logit

from decision_engines.engine.standard.design import CohortDesign, StandardDesign, Steering, Target, Titration, Window
from decision_engines.engine.standard.weights import Weights, check_weights
from decision_engines.trial.balance import is_absent
from decision_engines.trial.design import Derived
from decision_engines.trial.dose_order import DoseOrder, orderings_of
from decision_engines.trial.errors import InvalidInputError
from decision_engines.trial.fields import Arm, CountFromZero, Document, Flag, Positive, Probability


class Calibrated(Document):
    """Lee and Cheung 2009: a skeleton from an indifference interval."""

    halfwidth: Probability
    """How far from the target a rate may be and still be acceptable. Often 0.05."""
    prior_mtd: Arm
    """The arm that is expected to be on target."""


_USUAL_STOP_CUTOFF = 0.95
_LISTED = TypeAdapter(tuple[Probability, ...])


def _one_form(given: Any) -> Any:
    # Checked here, or a fault would be reported against both forms.
    return Calibrated.model_validate(given) if isinstance(given, dict | Calibrated) else _LISTED.validate_python(given)


class _Target(StandardDesign):
    target_toxicity: Target | None = Field(default=None, exclude_if=is_absent)
    """The rate of dose-limiting toxicity to aim for. It is needed unless steer_by is efficacy."""


# The last base's fields come first. Those that release 0.2.0 lacked are stored only when they are used.
class CRMDesign(CohortDesign, _Target):
    own_starts = ("initial_path",)

    kind: Literal["crm"]
    skeleton: Annotated[tuple[Probability, ...] | Calibrated, BeforeValidator(_one_form)]
    """A prior guess at each arm's rate, any extra doses last. Or give halfwidth and prior_mtd, to derive one."""
    model: Literal["empiric", "logistic"] = "empiric"
    """The shape of the curve."""
    intercept: Annotated[float, Field(strict=True, gt=0, le=10)] = 3.0
    """Of the logistic model."""
    prior_sd: Annotated[float, Field(strict=True, ge=0.05, le=10)] = math.sqrt(1.34)
    """Of the curve's parameter. A larger one gives the skeleton less weight."""
    estimate: Literal["plugin", "posterior_mean", "mle"] = "plugin"
    """The curve at its parameter's posterior mean, each rate's own posterior mean, or the likeliest curve (mle)."""
    no_skipping: Flag = True
    """Rise at most one level above the last dose."""
    coherent: Flag = True
    """Do not rise straight after toxicity."""
    coherence: Literal["cohort", "dose"] = "cohort"
    """That is, while the last cohort's rate is at or above the target; or the rate of all on its dose is above it."""
    stop_cutoff: Probability | None = _USUAL_STOP_CUTOFF
    """Stop when the chance that the lowest dose is above stop_limit passes this. null turns it off."""
    stop_limit: Probability | None = None
    """By default, the target."""
    toxicity_window_days: Window | None = None
    """Set it for TITE-CRM, which enrolls while toxicity is still being followed."""
    min_follow_up_days: Annotated[float, Field(strict=True, ge=0, le=3650)] = 0.0
    """TITE-CRM waits until each patient of the last cohort has this much follow-up, or an outcome."""
    choice: Literal["nearest", "nearest_below"] = Field(default="nearest", exclude_if=lambda rule: rule == "nearest")
    """The dose whose estimate is nearest the target, or the highest whose estimate is at most the target."""
    initial_path: Annotated[tuple[Arm, ...], Field(min_length=1)] | None = Field(default=None, exclude_if=is_absent)
    """An arm for each cohort, followed until the first DLT or response, whichever steers. Its last arm repeats."""
    steer_by: Steering = Field(default="toxicity", exclude_if=lambda outcome: outcome == "toxicity")
    """With efficacy, the curve is of response, and the trial seeks the dose that works at target_response."""
    target_response: Annotated[float, Field(strict=True, ge=0.05, le=0.99)] | None = Field(
        default=None, exclude_if=is_absent
    )
    """The rate of response to aim for, when steer_by is efficacy."""
    orderings: Annotated[tuple[tuple[Arm, ...], ...], Field(min_length=2, max_length=12)] | None = Field(
        default=None, exclude_if=is_absent
    )
    """If the doses' order is in doubt: each possible one, as all the arms from least to most toxic. The skeleton is
    then read by place, and not by arm."""
    ordering_weights: tuple[Positive, ...] | None = Field(default=None, exclude_if=is_absent)
    """The prior chance of each ordering. By default they are equal."""
    weights: Weights | None = Field(default=None, exclude_if=is_absent)
    """With a window: what a pending patient counts for by these days. By default, the share of it observed."""
    stop_min_patients: CountFromZero = Field(default=0, exclude_if=lambda count: count == 0)
    """The stop for toxicity needs this many patients on the lowest dose."""
    titration: Titration = False

    @model_validator(mode="before")
    @classmethod
    def _start_where_the_path_does(cls, given: Any) -> Any:
        match given:
            case {"initial_path": [int() | float() as first, *_]}:
                return {"start_arm": first, **given}
        return given

    @model_validator(mode="after")
    def _orderings_fit(self) -> Self:
        orderings = self.orderings or ()
        if self.ordering_weights is not None and (not orderings or len(self.ordering_weights) != len(orderings)):
            problem = f"got {len(self.ordering_weights)} for {len(orderings)} orderings; give one for each."
            raise InvalidInputError("ordering_weights", problem)
        if orderings and self.extra_doses:
            raise InvalidInputError("extra_doses", "they cannot be combined with orderings; remove one of them.")
        for index, ordering in enumerate(orderings):
            if sorted(ordering) != [arm for arm in self.arms if arm]:
                raise InvalidInputError(f"orderings.{index}", f"list each of the arms 1 to {self.arms[-1]} once.")
            if ordering in orderings[:index]:
                raise InvalidInputError(f"orderings.{index}", "it repeats an earlier ordering; remove it.")
        return self

    @model_validator(mode="after")
    def _fits_the_steering_outcome(self) -> Self:
        if self.uses_toxicity and self.target_response is not None:
            raise InvalidInputError("target_response", "it needs steer_by to be efficacy; set that, or remove this.")
        for field in () if self.uses_toxicity else ("target_toxicity", "toxicity_window_days", "stop_limit"):
            if getattr(self, field) is not None:
                raise InvalidInputError(field, "a design that is steered by efficacy does not use it; remove it.")
        if not self.uses_toxicity and self.stop_cutoff not in (None, _USUAL_STOP_CUTOFF):
            problem = "a design that is steered by efficacy has no such stop; remove it, and add a stopping rule."
            raise InvalidInputError("stop_cutoff", problem)
        if not self.target:
            raise InvalidInputError(self._aim_field, "this is required; add it.")
        return self

    @model_validator(mode="after")
    def _path_never_falls(self) -> Self:
        if self.initial_path is None:
            if self.estimate == "mle":
                problem = "estimate is mle, which gives no dose until an event has been seen; add a path to follow."
                raise InvalidInputError("initial_path", problem)
            return self
        for arm in self.initial_path:
            self.check_arm(arm, "initial_path")
        for earlier, later in pairwise(self.initial_path):
            if self.ladder.is_above(earlier, later):
                raise InvalidInputError("initial_path", f"it falls from arm {earlier} to arm {later}; it may not fall.")
        if (first := self.initial_path[0]) != self.start_arm:
            problem = f"it begins at arm {first}, but start_arm is {self.start_arm}; make them the same."
            raise InvalidInputError("initial_path", problem)
        return self

    @model_validator(mode="after")
    def _options_have_an_effect(self) -> Self:
        if self.coherence == "dose" and not self.coherent:
            raise InvalidInputError("coherence", "it has no effect while coherent is false; remove one of them.")
        if self.min_follow_up_days > (self.toxicity_window_days or 0):
            raise InvalidInputError("min_follow_up_days", "set toxicity_window_days to at least this many days.")
        check_weights(self.weights, self.toxicity_window_days)
        if self.stop_min_patients and not (self.stop_cutoff and self.uses_toxicity):
            raise InvalidInputError("stop_min_patients", "this design has no stop for toxicity; remove it.")
        if self.stop_min_patients > self.max_patients:
            problem = f"it is above max_patients ({self.max_patients}), so the trial could never stop; lower it."
            raise InvalidInputError("stop_min_patients", problem)
        return self

    @model_validator(mode="after")
    def _skeleton_fits(self) -> Self:
        ceiling = float(expit(self.intercept)) if self.model == "logistic" else 1.0
        if max(self.target, self.limit_to_stop) >= ceiling:
            raise InvalidInputError("intercept", "the model could never reach the target or stop_limit; raise it.")
        if isinstance(self.skeleton, Calibrated):
            self.check_dose(self.skeleton.prior_mtd, "skeleton.prior_mtd")
            if self.skeleton.halfwidth >= (most := min(self.target, ceiling - self.target)):
                raise InvalidInputError("skeleton.halfwidth", f"it must be below {most:.3g}; lower it.")
        guesses = self.guesses
        if len(guesses) != len(self.dose_arms):
            raise InvalidInputError(
                "skeleton",
                f"got {len(guesses)} values for {len(self.dose_arms)} doses; give one per dose, any extra doses last.",
            )
        if any(higher <= lower for lower, higher in pairwise((0, *self.rising_guesses, ceiling))):
            fix = "lower halfwidth" if isinstance(self.skeleton, Calibrated) else "correct it"
            raise InvalidInputError(
                "skeleton", f"it must rise strictly with dose, from above 0 to below {ceiling:.3g}; {fix}."
            )
        return self

    @property
    def ladder(self) -> DoseOrder:
        return orderings_of(self.arms, self.orderings) if self.orderings else super().ladder

    @property
    def uses_toxicity(self) -> bool:
        return self.steer_by == "toxicity"

    @property
    def target(self) -> float:
        """The rate of events to aim for. An event is a DLT, or a response if the design is steered by efficacy."""
        return getattr(self, self._aim_field) or 0.0

    @property
    def _aim_field(self) -> str:
        return "target_toxicity" if self.uses_toxicity else "target_response"

    @property
    def event(self) -> str:
        """What the curve is of, in a sentence."""
        return "toxicity" if self.uses_toxicity else "response"

    def scaled(self, rate: float) -> float:
        """A rate on the scale that exp(β) multiplies."""
        return math.log(rate) if self.model == "empiric" else float(logit(rate)) - self.intercept

    @property
    def guesses(self) -> tuple[float, ...]:
        if not isinstance(self.skeleton, Calibrated):
            return self.skeleton
        target, halfwidth = self.target, self.skeleton.halfwidth
        ratio = self.scaled(target + halfwidth) / self.scaled(target - halfwidth)
        level, arms = self.ladder.level, filter(None, self.ladder.arms) if self.orderings else self.dose_arms
        values = (self.scaled(target) * ratio ** (level(arm) - level(self.skeleton.prior_mtd)) for arm in arms)
        return tuple(math.exp(x) if self.model == "empiric" else float(expit(x + self.intercept)) for x in values)

    @property
    def rising_guesses(self) -> list[float]:
        guesses = self.guesses
        return [*guesses] if self.orderings else [guesses[arm - 1] for arm in self.ladder.arms if arm]

    @property
    def limit_to_stop(self) -> float:
        return self.stop_limit or self.target

    @property
    def window_days(self) -> float | None:
        return self.toxicity_window_days

    def resolved(self) -> Self:
        return self.model_copy(
            update={"skeleton": self.guesses, "stop_cutoff": self.stop_cutoff if self.uses_toxicity else None}
        )

    def list_derived(self) -> list[Derived]:
        sources = (self._aim_field, "model", "intercept", "doses", "extra_doses")
        return [Derived("skeleton", sources, "skeleton", "give it as halfwidth and prior_mtd")]
