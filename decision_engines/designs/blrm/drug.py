"""What a BLRM design says of each drug: its doses, the prior for its curve, and how fast it may rise."""

import math
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator
from scipy.special import logit

from decision_engines.designs.blrm import elicitation
from decision_engines.designs.blrm.elicitation import Elicited
from decision_engines.designs.blrm.model import Model
from decision_engines.designs.blrm.prior import WEAK_PRIOR, Prior, scaled
from decision_engines.trial.design import Doses
from decision_engines.trial.errors import InvalidInputError
from decision_engines.trial.fields import MAX_DOSES, Document, Name, Positive
from decision_engines.trial.wording import write_amount

SLACK = 1 + 1e-9
"""So that rounding cannot put a dose just past its limit."""
Increase = Annotated[float, Field(strict=True, ge=0, le=1000)]


class Increment(Document):
    from_dose: Annotated[float, Field(strict=True, ge=0, le=1e12)]
    max_increase: Increase
    """1 allows a doubling."""


Increments = Annotated[tuple[Increment, ...], Field(min_length=1, max_length=MAX_DOSES)]
DOUBLING = (Increment(from_dose=0, max_increase=1),)


class ModelledDrug(Document):
    """A drug with a toxicity curve of its own."""

    doses: Doses
    """Amounts from the lowest to the highest."""
    dose_unit: Name | None = None
    """Such as mg."""
    reference_dose: Positive
    """The amount whose toxicity, for this drug alone, the prior's intercept describes."""
    prior: Prior | None = None
    """A row for each component of a mixture. By default, one weak component."""
    elicited: Elicited | None = None
    """Instead of prior: guesses at the toxicity rate of two or more doses of this drug alone."""
    increments: Increments = DOUBLING
    """The largest step up from each dose, in rows that rise from 0. By default, a doubling."""

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        self.check()
        return self

    def check(self) -> None:
        if self.prior is not None and self.elicited is not None:
            raise InvalidInputError("prior", "give prior or elicited, not both.")
        if self.elicited is not None:
            elicitation.line_through_medians(self.elicited, self.reference_dose)
        if self.increments[0].from_dose:
            raise InvalidInputError(
                "increments", "the first row must have from_dose 0, so that every dose has a limit."
            )
        if any(first.from_dose >= second.from_dose for first, second in pairwise(self.increments)):
            raise InvalidInputError("increments", "from_dose must rise from row to row; reorder them.")

    def max_increase(self, amount: float) -> float:
        """Before any cap after toxicity."""
        return next(each.max_increase for each in reversed(self.increments) if each.from_dose <= amount)

    def find_gaps(self, amounts: Iterable[float]) -> dict[float, float]:
        """Return each of these amounts from which the increments cannot reach the next, with that next."""
        steps = pairwise(sorted(set(amounts)))
        return {lower: higher for lower, higher in steps if higher > lower * (1 + self.max_increase(lower)) * SLACK}

    def with_unit(self, amount: float) -> str:
        return f"{write_amount(amount)} {self.dose_unit or 'units'}"

    @property
    def solved_prior(self) -> Prior:
        if self.elicited is not None:
            return tuple(elicitation.fit(self.elicited, self.reference_dose).prior)
        return scaled(self.prior or WEAK_PRIOR)

    def model_at(self, amounts: Sequence[float], target_interval: tuple[float, float]) -> Model:
        prior = self.solved_prior
        return Model(
            components=tuple(each.normal for each in prior),
            weights=tuple(each.weight for each in prior),
            xs=tuple(math.log(amount) - math.log(self.reference_dose) for amount in amounts),
            edges=tuple(logit(target_interval).tolist()),
        )


class Interaction(Document):
    """How much more toxic two drugs are together than if they acted independently, as a log odds ratio."""

    mean: Annotated[float, Field(strict=True, ge=-10, le=10)] = 0.0
    """Of its normal prior, at the two reference doses."""
    sd: Annotated[float, Field(strict=True, ge=0.01, le=10)] = 1.121
    """A standard deviation, and not a precision."""
    form: Literal["linear", "saturating"] = "linear"
    """It grows with the product of the doses, or levels off at twice its value at the reference doses."""

    def exposure(self, ratio: float) -> float:
        """`ratio` is the product of the two doses, each over its reference dose."""
        return ratio if self.form == "linear" else 2 * ratio / (1 + ratio)
