"""The prior: its effective sample size (ESS), and the prior that fits elicited means."""

import math
from collections.abc import Sequence
from functools import lru_cache
from itertools import pairwise
from typing import Annotated, Literal

import numpy as np
from pydantic import Field
from scipy.special import expit, logit

from decision_engines.numerics.arrays import Floats, rounded
from decision_engines.numerics.checkpoints import checkpoint
from decision_engines.trial.decision import Reason, Result, Warnings
from decision_engines.trial.errors import InvalidInputError
from decision_engines.trial.fields import Document, Probability
from decision_engines.trial.wording import write_amount

Slope = Literal["positive", "unrestricted"]

USUAL_ESS = (0.3, 1.5)
_SLOPE_NODES, _SLOPE_WEIGHTS = np.polynomial.legendre.leggauss(48)
_REACH = 7.0  # standard deviations


class Normal(Document):
    mean: Annotated[float, Field(strict=True, ge=-100, le=100)]
    sd: Annotated[float, Field(strict=True, ge=0.001, le=1000)]


_QUADRATIC = Normal(mean=0, sd=0.2)


class Prior(Document):
    """Independent normal priors, on the logit scale and against centred log dose."""

    toxicity_intercept: Normal
    toxicity_slope: Normal
    efficacy_intercept: Normal
    efficacy_slope: Normal
    efficacy_quadratic: Normal = _QUADRATIC
    association: Normal = Normal(mean=0, sd=1)


class Elicited(Document):
    """The physicians' best guess at each dose, and how many patients that guess should count for."""

    efficacy: tuple[Probability, ...]
    """The expected efficacy rate at each dose."""
    toxicity: tuple[Probability, ...]
    """The expected toxicity rate at each dose."""
    ess: Annotated[float, Field(strict=True, ge=0.02, le=100)] = 0.9
    """The effective sample size: how many patients the guesses count for. From 0.3 to 1.5 is usual."""

    def check_length(self, doses: Sequence[float]) -> None:
        for field, means in (("efficacy", self.efficacy), ("toxicity", self.toxicity)):
            if len(means) != len(doses):
                raise InvalidInputError(
                    f"elicited.{field}", f"got {len(means)} values for {len(doses)} doses; give one per dose."
                )


class ByOutcome(Result):
    efficacy: float
    toxicity: float


class MeansByOutcome(Result):
    efficacy: list[float]
    toxicity: list[float]


class PriorReport(Result):
    prior: Prior
    ess: ByOutcome
    implied_means: MeansByOutcome
    warnings: Warnings


def standardized(amounts: Sequence[float], doses: Sequence[float]) -> Floats:
    """x = log(amount) − mean(log(doses)). Extra doses do not move the centre, which the prior is stated against."""
    return np.asarray(np.log(amounts) - np.log(doses).mean())


def report(doses: Sequence[float], prior: Prior, slope: Slope) -> PriorReport:
    x = standardized(doses, doses)
    efficacy = _moments(x, _flat(prior.efficacy_intercept, prior.efficacy_slope), prior.efficacy_quadratic, False)
    toxicity = _moments(x, _flat(prior.toxicity_intercept, prior.toxicity_slope), None, slope == "positive")
    low, high = USUAL_ESS
    warnings = [
        Reason(
            code="unusual_prior_ess",
            value=rounded(ess),
            cutoff=low if ess < low else high,
            message=f"The {outcome} prior counts for {ess:.3g} patients; {low} to {high} is usual. "
            + ("Such a vague prior can stop a trial too early." if ess < low else "It may outweigh early data."),
        )
        for outcome, (_, ess) in (("efficacy", efficacy), ("toxicity", toxicity))
        if not low <= round(ess, 2) <= high
    ]
    return PriorReport(
        prior=prior,
        ess=ByOutcome(efficacy=rounded(efficacy[1]), toxicity=rounded(toxicity[1])),
        implied_means=MeansByOutcome(efficacy=rounded(efficacy[0]), toxicity=rounded(toxicity[0])),
        warnings=warnings,
    )


@lru_cache(maxsize=64)
def solve(amounts: tuple[float, ...], doses: tuple[float, ...], elicited: Elicited, slope: Slope) -> Prior:
    """Minimize Thall et al.'s equation 3 for each outcome, on the prior that the trial will really use."""
    rising = np.argsort(amounts)
    x = standardized(amounts, doses)[rising]
    if slope == "positive":
        _check_rising(amounts, elicited.toxicity)
    efficacy = _fit(x, np.array(elicited.efficacy)[rising], elicited.ess, _QUADRATIC, False)
    toxicity = _fit(x, np.array(elicited.toxicity)[rising], elicited.ess, None, slope == "positive")
    return Prior(
        toxicity_intercept=toxicity[0],
        toxicity_slope=toxicity[1],
        efficacy_intercept=efficacy[0],
        efficacy_slope=efficacy[1],
    )


def _check_rising(amounts: Sequence[float], toxicity: Sequence[float]) -> None:
    """Not a validator, so that a stored draft or study that has such guesses can still be read."""
    for (lower, below), (higher, above) in pairwise(sorted(zip(amounts, toxicity, strict=True))):
        if above < below:
            problem = (
                f"it falls from {below:g} at the dose {write_amount(lower)} to {above:g} at {write_amount(higher)}, "
                "which the model cannot follow; give rates that do not fall with dose."
            )
            raise InvalidInputError("elicited.toxicity", problem)


def _flat(intercept: Normal, slope: Normal) -> Floats:
    return np.array([intercept.mean, slope.mean, intercept.sd, slope.sd])


def _fit(x: Floats, means: Floats, ess: float, quadratic: Normal | None, positive: bool) -> tuple[Normal, Normal]:
    from scipy.optimize import minimize  # slow to load, and most designs never need it

    def objective(theta: Floats) -> float:
        checkpoint()
        implied, reached = _moments(x, theta, quadratic, positive)
        misfit = ((means - implied) ** 2).sum()
        return float(misfit + 0.1 * (reached - ess) ** 2 + 0.02 * (theta[2] - theta[3]) ** 2)

    # Start from the line through the end doses, with the delta method's spread, as the paper does.
    ends = means[[0, -1]]
    slope = (logit(ends[1]) - logit(ends[0])) / (x[-1] - x[0])
    variance = np.sqrt(np.prod(ends * (1 - ends))) / (ess + 1)
    spread = math.sqrt(variance / np.mean((ends * (1 - ends)) ** 2 * (1 + x[[0, -1]] ** 2)))
    low, high = np.array([-100, -100, 0.01, 0.01]), np.full(4, 100.0)
    theta = np.clip([logit(ends[0]) - slope * x[0], slope, spread, spread], low, high)
    for _ in range(2):  # a fresh simplex frees one that has collapsed early
        theta = minimize(
            objective,
            theta,
            method="Nelder-Mead",
            bounds=list(zip(low, high, strict=True)),
            options={
                "xatol": 1e-4,
                "fatol": 1e-10,
                "maxfev": 1200,
                "initial_simplex": np.vstack([theta, theta + np.eye(4) * np.maximum(0.1 * abs(theta), 0.2)]),
            },
        ).x
    intercept, slope, intercept_sd, slope_sd = np.round(theta, 4).tolist()
    return Normal(mean=intercept, sd=intercept_sd), Normal(mean=slope, sd=slope_sd)


def _moments(x: Floats, theta: Floats, quadratic: Normal | None, positive: bool) -> tuple[Floats, float]:
    """Each dose's prior mean probability, and the mean over doses of the ESS of the matching beta."""
    intercept, slope, intercept_sd, slope_sd = theta
    if positive:
        top = slope + math.hypot(min(slope, 0), _REACH * slope_sd)
        bottom = max(slope - _REACH * slope_sd, 0)
        slopes = bottom + (top - bottom) * (_SLOPE_NODES + 1) / 2
        log_density = -0.5 * ((slopes - slope) / slope_sd) ** 2
        shares = _SLOPE_WEIGHTS * np.exp(log_density - log_density.max())
        centre, spread = intercept + np.outer(x, slopes), np.full(len(x), intercept_sd)
    else:
        bend, bend_sd = (quadratic.mean, quadratic.sd) if quadratic else (0, 0)
        shares = np.ones(1)
        centre = (intercept + slope * x + bend * x**2)[:, None]
        spread = np.sqrt(intercept_sd**2 + (slope_sd * x) ** 2 + (bend_sd * x**2) ** 2)
    # The trapezoid rule is exact to rounding once its step is under about one logit.
    z = np.linspace(-_REACH, _REACH, int(np.clip(2 * _REACH * spread.max(), 25, 2000)))
    weights = np.outer(shares, np.exp(-0.5 * z**2)).ravel()
    weights /= weights.sum()
    p = expit(centre[:, :, None] + spread[:, None, None] * z).reshape(len(x), -1)
    mean = p @ weights
    variance = (p - mean[:, None]) ** 2 @ weights
    ess = (p * (1 - p)) @ weights / np.maximum(variance, 1e-300)
    return mean, float(np.minimum(ess, 1e9).mean())
