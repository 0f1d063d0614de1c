"""The BLRM design document."""

import math
from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator
from scipy.special import logit

from decision_engines.designs.blrm import elicitation
from decision_engines.designs.blrm.elicitation import Elicited
from decision_engines.designs.blrm.model import Model
from decision_engines.designs.blrm.prior import WEAK_PRIOR, Prior, scaled
from decision_engines.engine.standard.design import StandardDesign, Titration, Window, check_cohort_fits
from decision_engines.engine.standard.weights import Weights, check_weights
from decision_engines.trial.balance import is_absent
from decision_engines.trial.design import Derived, Doses
from decision_engines.trial.errors import InvalidInputError
from decision_engines.trial.fields import MAX_DOSES, Count, CountFromZero, Document, Flag, Positive, Probability, Share
from decision_engines.trial.wording import limit, write_amount

SLACK = 1 + 1e-9
"""So that rounding cannot put a dose just past its limit."""
_Increase = Annotated[float, Field(strict=True, ge=0, le=1000)]


class Increment(Document):
    from_dose: Annotated[float, Field(strict=True, ge=0, le=1e12)]
    max_increase: _Increase
    """1 allows a doubling."""


class IncrementAfterToxicity(Document):
    toxicities: CountFromZero
    """In the whole trial, or where count_toxicities_in says."""
    max_increase: _Increase


class MTDRule(Document):
    patients_at_dose: Count = 6
    """The dose needs this many."""
    target_probability: Share = 0.5
    """It also needs this chance of being in the target interval, unless the trial has enough_patients."""
    enough_patients: Count | None = 15
    """null leaves only target_probability."""
    min_patients: CountFromZero = 0
    """The trial needs this many in any case."""
    min_toxicities: CountFromZero = 0
    """And this many toxicities."""
    must_stay: Flag = True
    """The dose must be the last cohort's."""


class BLRMDesign(StandardDesign):
    """Dose escalation by a two-parameter logistic model, with overdose control."""

    own_starts = ("single_patient_below",)

    kind: Literal["blrm"]
    doses: Doses
    """Amounts from the lowest to the highest."""
    reference_dose: Positive
    """The amount whose toxicity the prior's intercept describes. Usually the expected MTD."""
    max_patients: Count
    cohort_size: Count = 3
    single_patient_below: Positive | None = None
    """Below this amount cohorts are of one patient, until the trial's first toxicity."""
    prior: Prior | None = None
    """A row for each component of a mixture. By default, one weak component."""
    elicited: Elicited | None = None
    """Instead of prior: guesses at the toxicity rate of two or more doses, with any 95% ranges."""
    target_interval: tuple[Probability, Probability] = (0.16, 0.33)
    """A toxicity rate below it is under-dosing, and one above it is overdosing."""
    overdose_cutoff: Probability = 0.25
    """A dose closes while its chance of overdosing is above this."""
    choice: Literal["target_probability", "highest_safe"] = "target_probability"
    """Among acceptable doses: the likeliest to be in the target interval, or the highest."""
    increments: Annotated[tuple[Increment, ...], Field(min_length=1, max_length=MAX_DOSES)] = (
        Increment(from_dose=0, max_increase=1),
    )
    """The largest step up from each dose, in rows that rise from 0. An increase of 1 is a doubling."""
    increments_after_toxicity: Annotated[tuple[IncrementAfterToxicity, ...], Field(max_length=MAX_DOSES)] = ()
    """The largest step up once there are that many toxicities. The smaller increase applies."""
    # Not written at its default: a stored trial holds a hash of its design, and a new key would read as an amendment.
    count_toxicities_in: Annotated[
        Literal["trial", "last_cohort"], Field(exclude_if=lambda where: where == "trial")
    ] = "trial"
    """Whether increments_after_toxicity counts the whole trial, or the last cohort alone."""
    no_skipping: Flag = False
    """Rise at most to the next amount."""
    mtd: MTDRule | None = MTDRule()
    """When the trial may name its MTD and end. Without this it runs to max_patients."""
    toxicity_window_days: Window | None = None
    """Set it to enroll while toxicity is still being followed."""
    weights: Weights | None = Field(default=None, exclude_if=is_absent)
    """With a window: what a pending patient counts for by these days. By default, the share of it observed."""
    titration: Titration = False

    @model_validator(mode="after")
    def _fields_agree(self) -> Self:
        check_cohort_fits(self.cohort_size, self.max_patients)
        check_weights(self.weights, self.toxicity_window_days)
        if self.prior is not None and self.elicited is not None:
            raise InvalidInputError("prior", "give prior or elicited, not both.")
        if self.elicited is not None:
            elicitation.line_through_medians(self.elicited, self.reference_dose)
        low, high = self.target_interval
        if low >= high:
            raise InvalidInputError("target_interval", f"got {low:g} and then {high:g}; give the lower end first.")
        return self

    @model_validator(mode="after")
    def _increments_reach_every_dose(self) -> Self:
        if self.increments[0].from_dose:
            raise InvalidInputError(
                "increments", "the first row must have from_dose 0, so that every dose has a limit."
            )
        if any(first.from_dose >= second.from_dose for first, second in pairwise(self.increments)):
            raise InvalidInputError("increments", "from_dose must rise from row to row; reorder them.")
        if any(first.toxicities >= second.toxicities for first, second in pairwise(self.increments_after_toxicity)):
            raise InvalidInputError("increments_after_toxicity", "toxicities must rise from row to row; reorder them.")
        if self.count_toxicities_in != "trial" and not self.increments_after_toxicity:
            problem = "it has no effect without increments_after_toxicity; add a row there, or set this to trial."
            raise InvalidInputError("count_toxicities_in", problem)
        for lower, higher in self.gaps.items():
            if higher > self.amounts[self.start_arm - 1]:
                problem = (
                    f"an increase of at most {limit(self.max_increase(lower))} cannot take {write_amount(lower)} to "
                    f"the next dose, {write_amount(higher)}; raise the limit, or add a dose between them."
                )
                raise InvalidInputError("increments", problem)
        return self

    @property
    def gaps(self) -> dict[float, float]:
        """Each amount from which the increments cannot reach the next, with that next. They lie below the start."""
        steps = pairwise(self.rising_amounts)
        return {lower: higher for lower, higher in steps if higher > lower * (1 + self.max_increase(lower)) * SLACK}

    def describe_gap(self, lower: float) -> str:
        return (
            f"An increase of at most {limit(self.max_increase(lower))} cannot take {self.with_unit(lower)} to the "
            f"next dose, {self.with_unit(self.gaps[lower])}."
        )

    def max_increase(self, amount: float) -> float:
        """Before any cap after toxicity."""
        return next(each.max_increase for each in reversed(self.increments) if each.from_dose <= amount)

    @property
    def rising_amounts(self) -> list[float]:
        return [self.amounts[arm - 1] for arm in self.ladder.arms if arm]

    @property
    def window_days(self) -> float | None:
        return self.toxicity_window_days

    @property
    def solved_prior(self) -> Prior:
        if self.elicited is not None:
            return tuple(elicitation.fit(self.elicited, self.reference_dose).prior)
        return scaled(self.prior or WEAK_PRIOR)

    @property
    def model(self) -> Model:
        prior = self.solved_prior
        return Model(
            components=tuple(each.normal for each in prior),
            weights=tuple(each.weight for each in prior),
            xs=tuple(math.log(amount) - math.log(self.reference_dose) for amount in self.rising_amounts),
            edges=tuple(logit(self.target_interval).tolist()),
        )

    def resolved(self) -> Self:
        return self.model_copy(update={"prior": self.solved_prior, "elicited": None})

    def list_derived(self) -> list[Derived]:
        return [Derived("prior", ("reference_dose", "elicited"), "elicited", "give elicited in its place")]
