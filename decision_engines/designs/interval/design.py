"""The design documents of mTPI, mTPI-2 and BOIN."""

from typing import Literal, Self

from pydantic import model_validator

from decision_engines.engine.standard.design import TargetDesign
from decision_engines.engine.standard.interval_design import BoundaryDesign, ExclusionDesign
from decision_engines.trial.errors import InvalidInputError
from decision_engines.trial.fields import Margin


class IntervalDesign(ExclusionDesign, TargetDesign):
    pass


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


class BOINDesign(BoundaryDesign, IntervalDesign):
    kind: Literal["boin"]
