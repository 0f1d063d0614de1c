"""The seamless design document."""

from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, model_validator

from decision_engines.trial.design import Design
from decision_engines.trial.errors import InvalidInputError
from decision_engines.trial.fields import BetaPrior, Count, Flag, Margin, Probability, Share


class SeamlessDesign(Design):
    """Dose escalation, with cleared doses randomized against placebo at the same time."""

    has_placebo: ClassVar[bool] = True

    kind: Literal["seamless"]
    target_toxicity: Probability
    """The rate of dose-limiting toxicity to aim for."""
    margin_below: Margin = 0.05
    """How far under the target a rate still counts as on target."""
    margin_above: Margin = 0.05
    """Likewise, over it."""
    exclusion_cutoff: Probability = 0.95
    """A dose closes when the chance that its toxicity is above the target passes this."""
    hybrid_margin: Margin = 0.02
    """The half-width of the range around the target that the hybrid rule tests first."""
    hybrid_cutoff: Probability = 0.61
    """The chance that decides a move by that test. Otherwise mTPI decides."""
    cohort_size: Count = 3
    max_patients: Count = 180
    max_patients_per_arm: Count = 30
    superiority_margin: Share = 0.2
    """How far a dose's response rate must be above placebo's to graduate."""
    futility_cutoff: Probability = 0.9
    """A dose closes when the chance that it is worse than placebo passes this."""
    graduation_cutoff: Probability = 0.9
    """A dose graduates when the chance that it beats placebo by the margin passes this. Calibrate it."""
    escalation_max_patients: Count = 30
    escalation_settle_patients: Count = 9
    """Escalation ends when it would stay at a dose that has this many."""
    min_patients_to_compare: Count = 3
    """In the dose and in placebo, before futility or graduation is judged."""
    # Not written at 0: a stored trial holds a hash of its design, and a new key would read as an amendment.
    min_placebo_share: Annotated[float, Field(strict=True, ge=0, le=0.5, exclude_if=lambda share: share == 0)] = 0.0
    """The least chance that a randomized cohort goes to placebo, until placebo is full. At most 0.5."""
    end_when_arm_full: Flag = True
    """Otherwise a full arm just closes."""
    toxicity_prior: BetaPrior = (1.0, 1.0)
    """The a and b of each dose's beta prior."""
    efficacy_prior: BetaPrior = (0.5, 0.5)
    """Likewise for response."""

    @model_validator(mode="after")
    def _fields_agree(self) -> Self:
        below, above = self.target_toxicity, 1 - self.target_toxicity
        for field, most in (("margin_below", below), ("margin_above", above), ("hybrid_margin", min(below, above))):
            if getattr(self, field) >= most - 1e-12:
                problem = f"got {getattr(self, field):g}, so the interval passes 0 or 1; lower it below {most:g}."
                raise InvalidInputError(field, problem)
        for field, cap in (
            ("cohort_size", "max_patients"),
            ("cohort_size", "max_patients_per_arm"),
            ("cohort_size", "escalation_max_patients"),
            ("min_patients_to_compare", "max_patients_per_arm"),
        ):
            if getattr(self, field) > getattr(self, cap):
                problem = f"got {getattr(self, field)}; lower it to {cap} ({getattr(self, cap)}) or less."
                raise InvalidInputError(field, problem)
        return self
