"""BOIN12's design document."""

from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, model_validator

from decision_engines.engine.standard.design import Target, Window
from decision_engines.engine.standard.interval_design import BoundaryDesign
from decision_engines.trial.errors import InvalidInputError
from decision_engines.trial.fields import Count, Probability

Utility = Annotated[float, Field(strict=True, ge=0, le=100)]


class BOIN12Design(BoundaryDesign):
    target_field: ClassVar[str] = "max_toxicity"

    kind: Literal["boin12"]
    efficacy_window_days: Window | None = None
    """Set it with toxicity_window_days for TITE-BOIN12, which enrolls while outcomes are still being followed."""
    max_toxicity: Target
    """The highest acceptable rate of toxicity. It is the target that the other toxicity fields speak of."""
    min_efficacy: Probability
    """The lowest acceptable rate of response."""
    utility_neither: Utility = 40.0
    """The worth of a patient with neither outcome, where a response alone is 100 and a toxicity alone is 0."""
    utility_both: Utility = 60.0
    """Likewise, of a patient with a response and a toxicity."""
    futility_cutoff: Probability = 0.9
    """A dose closes, alone, when the chance that its response rate is below min_efficacy passes this."""
    stay_patients: Count = 6
    """A dose with this many is left for a higher one only if its toxicity is low."""
    explore_patients: Count | None = 9
    """Once a dose has this many, an untried one just above it is tried. Null turns that off."""

    @model_validator(mode="after")
    def _has_both_windows_or_none(self) -> Self:
        if (self.toxicity_window_days is None) != (self.efficacy_window_days is None):
            missing = "efficacy_window_days" if self.toxicity_window_days else "toxicity_window_days"
            raise InvalidInputError(missing, "toxicity and efficacy each need a window; add this, or remove the other.")
        return self

    @property
    def uses_efficacy(self) -> bool:
        return True

    @property
    def response_window_days(self) -> float | None:
        return self.efficacy_window_days
