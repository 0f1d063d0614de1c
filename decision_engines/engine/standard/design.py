"""The fields that the standard designs' documents share."""

from operator import not_
from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, model_validator

from decision_engines.trial.design import EscalationDesign
from decision_engines.trial.errors import InvalidInputError
from decision_engines.trial.fields import Count, Flag

Window = Annotated[float, Field(strict=True, ge=1, le=3650)]
Target = Annotated[float, Field(strict=True, ge=0.01, le=0.7)]
Steering = Literal["toxicity", "efficacy"]
Titration = Annotated[
    Flag, Field(exclude_if=not_, description="Start with one patient a dose, until the first toxicity.")
]
"""The field `titration`. A design that escalates on toxicity alone needs only to declare it."""


def check_cohort_fits(cohort_size: int, max_patients: int) -> None:
    if cohort_size > max_patients:
        problem = f"got {cohort_size}; it cannot be above max_patients ({max_patients}), so lower it."
        raise InvalidInputError("cohort_size", problem)


class StandardDesign(EscalationDesign):
    own_starts: ClassVar[tuple[str, ...]] = ()
    """Its own fields that say how a trial starts, and so cannot go with titration."""

    @model_validator(mode="after")
    def _titration_fits(self) -> Self:
        if not self.titrates:
            return self
        if not self.uses_toxicity:
            raise InvalidInputError("titration", "it ends at a toxicity, which this design does not weigh; remove it.")
        if getattr(self, "cohort_size", None) == 1:
            raise InvalidInputError("titration", "cohort_size is already 1; raise it, or remove titration.")
        if other := next((name for name in self.own_starts if getattr(self, name)), None):
            raise InvalidInputError("titration", f"it cannot be combined with {other}; remove one of them.")
        return self

    @property
    def uses_efficacy(self) -> bool:
        return not self.uses_toxicity


class CohortDesign(StandardDesign):
    cohort_size: Count = 3
    max_patients: Count
    settle_patients: Count | None = None
    """End early when the next cohort would stay at a dose that has this many."""

    @model_validator(mode="after")
    def _holds_a_cohort(self) -> Self:
        check_cohort_fits(self.cohort_size, self.max_patients)
        return self


class _Target(StandardDesign):
    target_toxicity: Target
    """The rate of dose-limiting toxicity to aim for."""


class TargetDesign(CohortDesign, _Target):
    """The last base's fields come first, in a form and in a stored document."""
