"""A prior as a design states it: a mixture of bivariate normals."""

import math
from typing import Annotated

from pydantic import Field
from scipy.special import logit

from decision_engines.designs.blrm.model import Bivariate
from decision_engines.trial.fields import Document

LARGEST_INTERCEPT, LARGEST_LOG_SLOPE = 30, 5


class Intercept(Document):
    """The logit of the toxicity rate at the reference dose."""

    mean: Annotated[float, Field(strict=True, ge=-LARGEST_INTERCEPT, le=LARGEST_INTERCEPT)]
    sd: Annotated[float, Field(strict=True, ge=0.05, le=20)]


class LogSlope(Document):
    """The log of the slope: a mean of 0 is a slope of 1."""

    mean: Annotated[float, Field(strict=True, ge=-LARGEST_LOG_SLOPE, le=LARGEST_LOG_SLOPE)]
    sd: Annotated[float, Field(strict=True, ge=0.01, le=5)]


class PriorComponent(Document):
    weight: Annotated[float, Field(strict=True, gt=0, le=1e6)] = 1.0
    intercept: Intercept
    log_slope: LogSlope
    correlation: Annotated[float, Field(strict=True, ge=-0.99, le=0.99)] = 0.0

    @property
    def normal(self) -> Bivariate:
        a, b = self.intercept, self.log_slope
        return Bivariate(a.mean, a.sd, b.mean, b.sd, self.correlation)

    @classmethod
    def of(cls, normal: Bivariate) -> "PriorComponent":
        return cls(
            intercept=Intercept(mean=normal.a_mean, sd=normal.a_sd),
            log_slope=LogSlope(mean=normal.b_mean, sd=normal.b_sd),
            correlation=normal.correlation,
        )


Prior = Annotated[tuple[PriorComponent, ...], Field(min_length=1, max_length=10)]
WEAK_PRIOR = (PriorComponent.of(Bivariate(float(logit(0.33)), 2.0, 0.0, 1.0, 0.0)),)


def scaled(prior: Prior) -> Prior:
    """With weights that sum to 1. If they already do, no digit changes, so a stored design stays as it is."""
    total = math.fsum(each.weight for each in prior)
    if abs(total - 1) < 1e-12:
        return prior
    return tuple(each.model_copy(update={"weight": each.weight / total}) for each in prior)
