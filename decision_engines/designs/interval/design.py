"""The design documents of the interval designs."""

from typing import Literal, Self

from pydantic import model_validator

from decision_engines.engine.standard.design import TargetDesign, Titration, Window
from decision_engines.engine.standard.interval_design import BoundaryDesign, ExclusionDesign
from decision_engines.trial.errors import InvalidInputError
from decision_engines.trial.fields import MAX_PATIENTS, Count, Document, Flag, Margin


class IntervalDesign(ExclusionDesign, TargetDesign):
    pass


class MarginDesign(IntervalDesign):
    margin_below: Margin = 0.05
    """How far under the target a rate still counts as on target."""
    margin_above: Margin = 0.05
    """Likewise, over it."""
    titration: Titration = False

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


class BOINDesign(BoundaryDesign, IntervalDesign):
    kind: Literal["boin"]
    stay_on_one_of_three: Flag = False
    """Exactly one toxicity in three known outcomes never calls for a lower dose."""
    titration: Flag = False
    """Start with one patient a dose, until the first toxicity."""
    backfill: Backfill | None = None
    """Give lower doses to more patients while escalation waits."""

    @model_validator(mode="after")
    def _options_go_together(self) -> Self:
        if self.backfill and self.toxicity_window_days:
            raise InvalidInputError("backfill", "it cannot be combined with toxicity_window_days; remove one of them.")
        if self.most_in_all > MAX_PATIENTS:
            problem = f"with backfill the trial could exceed {MAX_PATIENTS:,} patients; lower this or max_patients."
            raise InvalidInputError("backfill.max_per_dose", problem)
        return self

    @property
    def most_in_all(self) -> int:
        """Any dose but the highest can be backfilled, once it has been tried."""
        backfilled = (len(self.arms) - 1) * (self.backfill.max_per_dose - 1) if self.backfill else 0
        return self.max_patients + backfilled

    @property
    def treats_whole_cohorts(self) -> bool:
        return self.backfill is None

    @property
    def reads_efficacy(self) -> bool:
        return self.backfill is not None

    @property
    def needs_accrual(self) -> bool:
        return self.backfill is not None or self.window_days is not None
