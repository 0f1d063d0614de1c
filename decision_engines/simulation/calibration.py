"""Find the value of a cutoff that holds an error rate under a null scenario."""

import math
from collections.abc import Callable
from typing import Annotated, Self

from pydantic import Field, model_validator
from scipy.special import expit, logit

from decision_engines.designs.registry import ENGINES, AnyDesign, engine_for, parse_design
from decision_engines.engine.scenario import Scenario
from decision_engines.simulation.runner import (
    Executor,
    Progress,
    SimulationRequest,
    check_size,
    in_this_process,
    simulate,
)
from decision_engines.trial.decision import Result
from decision_engines.trial.design import Design
from decision_engines.trial.errors import InvalidInputError, RefusedError, show
from decision_engines.trial.fields import Document, Name, Number, Probability, Seed, Serial

_SEARCH, _CONFIRMATION = 0, 1  # streams of random numbers
_REACH = 2.5  # in a cutoff's log odds


def cutoffs_of(design: Design) -> list[str]:
    """The fields that can be calibrated."""
    return [name for name, value in design if isinstance(value, float)]


def range_around(value: float) -> dict[str, float]:
    """The `low`, `high` and `step` of a search around a probability. One above a half stays above it."""
    digits = 3 if 0.02 <= value <= 0.98 else 4
    step, centre = 10.0**-digits, logit(min(max(value, 0.001), 0.999))
    low, high = (round(float(expit(centre + reach)), digits) for reach in (-_REACH, _REACH))
    return {"low": max(low, 0.5 + step) if value > 0.5 else low, "high": high, "step": step}


class CalibrationRequest(Document):
    design: AnyDesign
    scenario: Scenario
    """The null: the truth under which the event is an error."""
    cutoff: Name
    """The design's field to set, such as poc_cutoff."""
    error_rate: Name | None = None
    """The figure to hold. By default the design's own false positive rate."""
    target: Probability = 0.05
    low: Number = 0.501
    high: Number = 0.999
    step: Annotated[float, Field(strict=True, ge=1e-6, le=1e6)] = 0.001
    """The values tried are low, low + step, ... up to high."""
    trials: Serial = 5000
    """For each value tried, and again to confirm."""
    seed: Seed = 1

    @model_validator(mode="after")
    def _fields_agree(self) -> Self:
        try:
            self.scenario.check(self.design)
        except InvalidInputError as error:
            raise error.within("scenario") from None
        rates = ENGINES[self.design.kind].about.error_rates
        if self.error_rate not in (None, *rates):
            raise InvalidInputError("error_rate", f"got {show(self.error_rate)}; use {' or '.join(rates)}.")
        if self.steps < 1:
            raise InvalidInputError("high", f"got {self.high:g}; raise it at least one step above low ({self.low:g}).")
        return self

    @property
    def steps(self) -> int:
        return math.floor((self.high - self.low) / self.step + 1e-9)

    @property
    def runs(self) -> int:
        """At most: both ends, the bisection, and the confirmation."""
        return 3 + math.ceil(math.log2(self.steps))

    def value(self, index: int) -> float:
        return round(self.low + index * self.step, 9)

    def design_with(self, value: float) -> Design:
        return parse_design(self.design.model_dump(mode="json") | {self.cutoff: value})

    def prepared(self) -> Self:
        """With the design and error rate as they will be used, if the search can be run."""
        engine = engine_for(self.design)
        numeric = cutoffs_of(engine.design)
        if self.cutoff not in numeric:
            raise InvalidInputError("cutoff", f"got {show(self.cutoff)}; use one of {', '.join(numeric)}.")
        check_size([engine.design], self.trials * self.runs)
        # A value that is worked out from the cutoff must follow it, so is not written out yet.
        is_a_source = any(self.cutoff in derived.sources for derived in self.design.list_derived())
        request = self.model_copy(
            update={
                "design": self.design if is_a_source else engine.design,
                "error_rate": self.error_rate or ENGINES[self.design.kind].about.error_rates[0],
            }
        )
        for end, index in (("low", 0), ("high", self.steps)):
            try:
                engine_for(request.design_with(self.value(index)))
            except InvalidInputError as error:
                raise InvalidInputError(end, f"the design refuses this value. {error}") from None
        return request


class Estimate(Result):
    value: float
    """Of the cutoff."""
    rate: float
    standard_error: float


class Calibration(Result):
    cutoff: str
    value: float
    """The value whose rate comes nearest the target without passing it."""
    error_rate: str
    target: float
    search: list[Estimate]
    """Every value tried, all on the same patients."""
    confirmation: Estimate
    """On fresh patients, since the search's own estimate is biased toward the target."""
    confirmed: bool
    """The fresh rate is no more than two standard errors above the target."""
    message: str
    design: AnyDesign


def calibrate(
    request: CalibrationRequest, execute: Executor = in_this_process, progress: Progress | None = None
) -> Calibration:
    request = request.prepared()
    rate, tried = str(request.error_rate), dict[int, Estimate]()
    error = f"the rate of {rate.replace('_', ' ')}"

    def estimate(index: int, stream: int) -> Estimate:
        design = request.design_with(request.value(index))
        simulation = SimulationRequest(
            design=design, scenarios=(request.scenario,), trials=request.trials, seed=request.seed
        )
        report = progress and (lambda share: progress((len(tried) + share) / request.runs))
        result = simulate(simulation, execute, report, stream)[0].model_dump()
        return Estimate(value=request.value(index), rate=result[rate], standard_error=result["standard_errors"][rate])

    def holds(index: int) -> bool:
        tried[index] = estimate(index, _SEARCH)
        return tried[index].rate <= request.target

    ends = {index: holds(index) for index in (0, request.steps)}
    if not any(ends.values()):
        rates = " and ".join(f"{each.rate:.4f} at {each.value:g}" for each in tried.values())
        message = f"No value of {request.cutoff} in the range keeps {error} within {request.target:g}: it is {rates}."
        raise RefusedError("target_out_of_reach", f"{message} Widen the range with low or high.")
    if all(ends.values()):
        found, note = (
            max(ends, key=lambda index: tried[index].rate),
            " Both ends of the range meet the target, so widen the range.",
        )
    else:
        found, note = _bisect(holds, *sorted(ends, key=lambda index: not ends[index])), ""

    fresh = estimate(found, _CONFIRMATION)
    confirmed = fresh.rate <= request.target + 2 * fresh.standard_error
    verdict = "" if confirmed else " That is above the target; calibrate again with more trials."
    return Calibration(
        cutoff=request.cutoff,
        value=fresh.value,
        error_rate=rate,
        target=request.target,
        search=[tried[index] for index in sorted(tried)],
        confirmation=fresh,
        confirmed=confirmed,
        message=f"With {request.cutoff} at {fresh.value:g}, {error} is {fresh.rate:.4f} (standard error "
        f"{fresh.standard_error:.4f}) in fresh trials, against a target of {request.target:g}.{verdict}{note}",
        design=request.design_with(fresh.value),
    )


def _bisect(holds: Callable[[int], bool], good: int, bad: int) -> int:
    while abs(good - bad) > 1:
        middle = (good + bad) // 2
        good, bad = (middle, bad) if holds(middle) else (good, middle)
    return good
