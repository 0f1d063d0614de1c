"""The MaxED design document."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from decision_engines.designs.maxed.simon import TwoStage, optimal_design
from decision_engines.trial.balance import Balance, is_absent
from decision_engines.trial.design import Derived, Design
from decision_engines.trial.errors import InvalidInputError
from decision_engines.trial.fields import BetaPrior, Count, Document, Positive, Probability, Share

Method = Literal["bht", "bma", "bit", "independent", "simon"]

# Each method's own fields, with the paper's values as defaults.
_DEFAULTS: dict[Method, dict[str, Any]] = {
    "bht": {
        "hypothesis_priors": None,
        "monitoring": "both",
        "stop_cutoff": 0.65,
        "equality_cutoff": 1.2,
        "final_cutoff": 0.5,
    },
    "bma": {
        "margin": 0.1,
        "promising_cutoff": 0.7,
        "unpromising_cutoff": 0.65,
        "equality_cutoff": 1.3,
        "higher_only_cutoff": 0.02,
    },
    "bit": {"margin": 0.1, "promising_cutoff": 0.65, "unpromising_cutoff": 0.65, "higher_only_cutoff": 0.4},
    "independent": {"stop_cutoff": 0.7, "difference_cutoff": 0.11},
    "simon": {"alpha": 0.0253, "beta": 0.106, "margin": 0.05},
}
_FUTILITY_ONLY = {"stop_cutoff": 0.848, "equality_cutoff": 1.37}
_SMALLEST_DIFFERENCE = 0.01  # the grid cannot resolve a narrower prior


class SimonRequest(Document):
    null_response: Probability
    target_response: Probability
    alpha: Probability
    beta: Probability

    @model_validator(mode="after")
    def _fields_agree(self) -> Self:
        _check_rates(self.null_response, self.target_response)
        return self

    def solve(self) -> TwoStage:
        return optimal_design(self.null_response, self.target_response, self.alpha, self.beta)


class MaxEDDesign(Design):
    """A randomized phase II trial that looks for the lowest dose with the full effect."""

    kind: Literal["maxed"]
    method: Method = "bht"
    """bht and bma are the paper's methods, and the rest its comparators."""
    null_response: Probability
    """A response rate of no interest."""
    target_response: Probability
    """A response rate that would make a dose promising."""
    meaningful_difference: Annotated[float, Field(strict=True, ge=_SMALLEST_DIFFERENCE, lt=1)] = 0.1
    """The gain in response that would justify a higher dose."""
    min_patients: Count | None = None
    """Responses are judged from this many on. Needed by every method but simon."""
    max_patients: Count
    max_patients_per_arm: Count | None = None
    look_every: Count = 1
    """Response is judged after this many further outcomes."""
    max_toxicity: Probability
    """The highest toxicity rate that is acceptable."""
    toxicity_cutoff: Probability = 0.8
    """A dose closes when the chance that it is above max_toxicity passes this."""
    toxicity_priors: tuple[BetaPrior, ...] | None = None
    """The a and b of a beta prior, for each dose. By default 0.5, 0.5."""
    hypothesis_priors: tuple[Probability, ...] | None = None
    """For bht: the prior chance of each hypothesis, H0 first. By default, equal."""
    monitoring: Literal["both", "futility_only"] | None = None
    """For bht: whether the trial may also stop early for success."""
    stop_cutoff: Probability | None = None
    """For bht and independent: the chance that settles whether a dose is promising."""
    equality_cutoff: Positive | None = None
    """For bht and bma: how many times likelier equal doses must be than unequal ones."""
    final_cutoff: Probability | None = None
    """For bht with futility_only: the chance that a final conclusion needs."""
    margin: Share | None = None
    """For bma, bit and simon: the difference in response that the method allows for."""
    promising_cutoff: Probability | None = None
    """For bma and bit: stop when the chance that all doses are promising passes this."""
    unpromising_cutoff: Probability | None = None
    """For bma and bit: stop when the chance that at most the higher doses are promising passes this."""
    higher_only_cutoff: Share | None = None
    """For bma and bit: what it then takes to conclude that the higher doses are."""
    difference_cutoff: Probability | None = None
    """For independent: the chance of a meaningful difference that selects the higher dose."""
    alpha: Probability | None = None
    """For simon: each dose's type I error."""
    beta: Probability | None = None
    """For simon: each dose's type II error."""
    balance: Balance | None = Field(default=None, exclude_if=is_absent)
    """Randomize by an urn, which keeps the doses' numbers close."""

    @model_validator(mode="after")
    def _fields_fit_the_method(self) -> Self:
        listed = "doses" if self.doses else "dose_labels"
        if not 2 <= self.dose_count <= 4:
            raise InvalidInputError(listed, f"got {self.dose_count}; list at least 2 doses, and at most 4.")
        for method, fields in _DEFAULTS.items():
            for field in fields:
                if field not in _DEFAULTS[self.method] and getattr(self, field) is not None:
                    raise InvalidInputError(field, f"it is for the method {method}, not {self.method}; remove it.")
        if self.dose_count > 2 and self.method not in ("bht", "bma"):
            raise InvalidInputError(listed, f"{self.method} compares two doses; for more, use bht or bma.")
        if self.min_patients is None and self.method != "simon":
            raise InvalidInputError("min_patients", "this is required; add it.")
        if self.balance and self.method == "simon":
            problem = (
                "simon pauses each dose after its first stage while the other goes on, so the arms cannot stay balanced"
            )
            raise InvalidInputError("balance", f"{problem}; remove it, or use another method.")
        if self.method == "independent" and self.number("stop_cutoff") <= 0.5:
            raise InvalidInputError("stop_cutoff", "a dose could be both promising and futile; raise it above 0.5.")
        if self.method in ("bma", "bit") and self.number("margin") >= min(self.target_response, 1 - self.null_response):
            raise InvalidInputError("margin", "it must be below both target_response and 1 − null_response; lower it.")
        return self

    @model_validator(mode="after")
    def _fields_agree(self) -> Self:
        _check_rates(self.null_response, self.target_response)
        doses = self.dose_count
        most = min(self.max_patients, doses * (self.max_patients_per_arm or self.max_patients))
        if (self.min_patients or 0) > most:
            raise InvalidInputError(
                "min_patients", f"got {self.min_patients}, but at most {most} may enroll; lower it."
            )
        if self.max_patients < doses:
            raise InvalidInputError("max_patients", f"got {self.max_patients}; allow at least one patient per dose.")
        for field, wanted in (("toxicity_priors", doses), ("hypothesis_priors", 2**doses)):
            given = getattr(self, field)
            if given is not None and len(given) != wanted:
                raise InvalidInputError(field, f"got {len(given)} entries; {doses} doses need {wanted}.")
        if self.hypothesis_priors and not math.isclose(sum(self.hypothesis_priors), 1, abs_tol=0.0101):
            raise InvalidInputError(
                "hypothesis_priors", f"they sum to {sum(self.hypothesis_priors):g}; they must sum to 1."
            )
        return self

    @property
    def balancing(self) -> Balance | None:
        return self.balance

    @property
    def _defaults(self) -> dict[str, Any]:
        doses = self.dose_count
        defaults = _DEFAULTS[self.method] | {"toxicity_priors": ((0.5, 0.5),) * doses}
        if self.method == "bht":
            defaults["hypothesis_priors"] = (1 / 2**doses,) * 2**doses
        return defaults | (_FUTILITY_ONLY if self.monitoring == "futility_only" else {})

    def number(self, field: str) -> float:
        """One of this method's numeric fields."""
        value = getattr(self, field)
        return float(self._defaults[field] if value is None else value)

    @property
    def two_stage(self) -> TwoStage:
        return optimal_design(self.null_response, self.target_response, self.number("alpha"), self.number("beta"))

    @property
    def first_stage(self) -> int:
        """The patients in each dose's first stage, or 0 in a method without stages."""
        return self.two_stage.first_stage_patients if self.method == "simon" else 0

    @property
    def arm_cap(self) -> int:
        cap = self.max_patients_per_arm or self.max_patients
        if self.method == "simon":
            return self.two_stage.patients
        return min(cap, self.max_patients // 2) if self.method == "independent" else cap

    def resolved(self) -> Self:
        if self.method == "simon":
            try:
                size = self.two_stage.patients
            except InvalidInputError as error:
                raise error.within("design") from None
            for field, needed in (("max_patients", 2 * size), ("max_patients_per_arm", size)):
                if (getattr(self, field) or needed) < needed:
                    problem = f"the optimal design takes {size} patients per dose; raise this to {needed}."
                    raise InvalidInputError(f"design.{field}", problem)
        return self.model_copy(update={k: v for k, v in self._defaults.items() if getattr(self, k) is None})

    def list_derived(self) -> list[Derived]:
        return [
            Derived(field, tuple(source for source in ("method", "monitoring", "doses") if source != field))
            for field in self._defaults
        ]


def _check_rates(null: float, target: float) -> None:
    if round(target - null, 9) < _SMALLEST_DIFFERENCE:
        raise InvalidInputError(
            "target_response",
            f"got {target:g}; raise it at least {_SMALLEST_DIFFERENCE} above null_response ({null:g}).",
        )
