"""A prior from the investigators' guesses at the toxicity of a few doses, by least squares."""

import math
from functools import lru_cache
from itertools import pairwise
from typing import Annotated, Self

import numpy as np
from pydantic import AfterValidator, Field, model_validator
from scipy.special import expit, logit, ndtr

from decision_engines.designs.blrm.model import Bivariate
from decision_engines.designs.blrm.prior import LARGEST_INTERCEPT, LARGEST_LOG_SLOPE, PriorComponent
from decision_engines.designs.blrm.roots import reaching
from decision_engines.numerics.arrays import Floats, rounded
from decision_engines.numerics.checkpoints import checkpoint
from decision_engines.trial.decision import Result
from decision_engines.trial.errors import InvalidInputError
from decision_engines.trial.fields import MAX_DOSES, Document, Positive, Probability
from decision_engines.trial.wording import write_amount

_LEVELS = (0.025, 0.5, 0.975)
_LEAST = Bivariate(-LARGEST_INTERCEPT, 0.1, -LARGEST_LOG_SLOPE, 0.1, -0.95)
_MOST = Bivariate(LARGEST_INTERCEPT, 10, LARGEST_LOG_SLOPE, 3, 0.95)
_FURTHEST_LOGIT = 30.0


class ElicitedRate(Document):
    dose: Positive
    """An amount, which need not be one of the trial's."""
    median: Probability
    lower: Probability | None = None
    """The rate's 2.5% point. By default, that of the least informative beta with this median."""
    upper: Probability | None = None
    """Likewise, its 97.5% point."""

    @property
    def rates(self) -> tuple[float, float, float]:
        if self.median <= 0.5:
            lower, _, upper = (1 - (1 - level) ** (math.log1p(-self.median) / math.log(0.5)) for level in _LEVELS)
        else:
            lower, _, upper = (level ** (math.log(self.median) / math.log(0.5)) for level in _LEVELS)
        return self.lower or lower, self.median, self.upper or upper

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.lower is not None and self.lower >= self.median:
            raise InvalidInputError("lower", f"got {self.lower:g}; it must be below the median ({self.median:g}).")
        if self.upper is not None and self.upper <= self.median:
            raise InvalidInputError("upper", f"got {self.upper:g}; it must be above the median ({self.median:g}).")
        return self


def _rising(guesses: tuple[ElicitedRate, ...]) -> tuple[ElicitedRate, ...]:
    by_dose = sorted(guesses, key=lambda each: each.dose)
    for lower, higher in pairwise(by_dose):
        low, high = write_amount(lower.dose), write_amount(higher.dose)
        if higher.dose == lower.dose:
            raise ValueError(f"the dose {high} is given twice; list each once.")
        if higher.median < lower.median:
            raise ValueError(f"the median at {high} is below that at {low}; it must rise with dose.")
    if by_dose[0].median == by_dose[-1].median:
        raise ValueError("every median is the same; they must rise with dose.")
    return guesses


Elicited = Annotated[tuple[ElicitedRate, ...], Field(min_length=2, max_length=MAX_DOSES), AfterValidator(_rising)]


class ImpliedRate(Result):
    dose: float
    median: float
    lower: float
    upper: float


class FittedPrior(Result):
    prior: list[PriorComponent]
    implied_quantiles: list[ImpliedRate]
    """What that prior says at each elicited dose."""
    largest_miss: float
    """The greatest gap between an implied rate and the one asked for."""


class ElicitationRequest(Document):
    reference_dose: Positive
    elicited: Elicited

    def solve(self) -> FittedPrior:
        return fit(self.elicited, self.reference_dose)


def _xs(elicited: Elicited, reference_dose: float) -> Floats:
    return np.asarray(np.log([each.dose for each in elicited]) - math.log(reference_dose))


def line_through_medians(elicited: Elicited, reference_dose: float) -> Bivariate:
    """Where the fit starts. Guesses that no prior within the bounds could follow are refused."""
    xs, logits = _xs(elicited, reference_dose), logit([each.median for each in elicited])
    slope = float(np.cov(xs, logits)[0, 1] / (xs.var(ddof=1) or math.inf))
    intercept = float(logits.mean() - slope * xs.mean())
    if slope <= 0 or abs(math.log(slope)) >= LARGEST_LOG_SLOPE or abs(intercept) >= LARGEST_INTERCEPT:
        problem = "the medians rise too steeply or too slowly for the model; check them and reference_dose."
        raise InvalidInputError("elicited", problem)
    return Bivariate(intercept, 1.0, math.log(slope), 0.5, 0.0)


@lru_cache(maxsize=128)
def fit(elicited: Elicited, reference_dose: float) -> FittedPrior:
    from scipy.optimize import least_squares  # slow to import, and seldom needed

    xs, wanted = _xs(elicited, reference_dose), np.array([each.rates for each in elicited])

    @lru_cache(maxsize=1)
    def implied(*values: float) -> tuple[Floats, Floats]:
        checkpoint()
        return _quantiles(Bivariate(*values), xs)

    def misses(values: Floats) -> Floats:
        return np.asarray(implied(*values)[0] - wanted.ravel())

    def slopes(values: Floats) -> Floats:
        return implied(*values)[1]

    found = least_squares(
        misses,
        line_through_medians(elicited, reference_dose),
        jac=slopes,
        bounds=(_LEAST, _MOST),
        ftol=1e-12,
        xtol=1e-10,
        gtol=1e-12,
        max_nfev=300,
    )
    normal = Bivariate(*rounded(found.x))
    rates = implied(*normal)[0].reshape(wanted.shape)
    return FittedPrior(
        prior=[PriorComponent.of(normal)],
        implied_quantiles=[
            ImpliedRate(dose=each.dose, lower=lower, median=median, upper=upper)
            for each, (lower, median, upper) in zip(elicited, rounded(rates), strict=True)
        ],
        largest_miss=rounded(abs(rates - wanted).max()),
    )


def _quantiles(prior: Bivariate, xs: Floats) -> tuple[Floats, Floats]:
    """The three rates at each dose in turn, and their derivatives by the prior's five values.

    Given the slope the logit is normal, so only u needs a grid. The tighter the intercept, the finer it must be.
    """
    spread, rho = prior.a_sd_given_b, prior.correlation
    u = np.linspace(-6, 6, min(201 + round(100 * prior.b_sd / spread), 4001))
    weights = np.exp(-(u**2) / 2) / np.exp(-(u**2) / 2).sum()
    rise = np.repeat(xs, len(_LEVELS))[:, None] * prior.slope(u)
    centres, far = prior.intercept(u, 0.0) + rise, np.full(len(rise), _FURTHEST_LOGIT)
    logits = reaching(
        lambda places: ndtr((places[:, None] - centres) / spread) @ weights, np.tile(_LEVELS, len(xs)), -far, far, 1e-10
    )
    # A quantile moves as the logit does, on average, among the curves that pass through it.
    v = (logits[:, None] - centres) / spread
    through = weights * np.exp(((v**2).min(axis=1, keepdims=True) - v**2) / 2)
    apart = spread / prior.a_sd
    moves = (1, rho * u + apart * v, rise, rise * u, prior.a_sd * (u - rho / apart * v))
    slopes = np.column_stack([(through * each).sum(axis=1) / through.sum(axis=1) for each in moves])
    rates = expit(logits)
    return rates, (rates * (1 - rates))[:, None] * slopes
