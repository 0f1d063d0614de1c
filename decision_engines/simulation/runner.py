"""A simulation as fixed batches of trials, whose whole-number totals add up the same in any order."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from decision_engines.designs.registry import ENGINES, AnyDesign, engine_for, simulator_for
from decision_engines.engine.placebo.simulation import MixedPopulation
from decision_engines.engine.population import Endings, Population
from decision_engines.engine.scenario import Scenario
from decision_engines.numerics.batches import reuse_freed_memory
from decision_engines.simulation.results import ScenarioResult, Totals
from decision_engines.trial.design import Design
from decision_engines.trial.errors import InvalidInputError
from decision_engines.trial.fields import Document, Seed, Serial

MAX_TRIALS, MAX_VIRTUAL_PATIENTS = 2_000_000, 200_000_000
_PATIENTS_PER_BATCH = 500_000  # bounds a process's memory
_PAIRS_PER_BATCH = 5_000_000  # in time, each patient's events revisit all the others; a batch cannot be canceled


@dataclass(frozen=True)
class Batch:
    design: Design
    scenario: Scenario
    trials: int
    seed: int
    stream: int
    number: int

    def play(self) -> tuple[Population, Endings]:
        reuse_freed_memory()
        engine = engine_for(self.design)
        rng = np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(self.stream, self.number)))
        if engine.design.has_cohort_placebo:
            on_drug = engine_for(self.design.without_placebo()).max_patients
            mixed = MixedPopulation(engine.design, self.scenario, self.trials, on_drug, rng)
            return mixed, mixed.add_placebo(simulator_for(self.design).run(mixed))
        population = Population(engine.design, self.scenario, self.trials, engine.max_patients, rng)
        return population, simulator_for(self.design).run(population)

    def run(self) -> Totals:
        return Totals.of(self.design, self.scenario, *self.play())


Executor = Callable[[Iterable[Batch]], Iterable[Totals]]
"""Runs batches wherever it likes, and gives their totals in the same order."""
Progress = Callable[[float], None]


def in_this_process(batches: Iterable[Batch]) -> Iterator[Totals]:
    return map(Batch.run, batches)


class SimulationRequest(Document):
    design: AnyDesign
    scenarios: Annotated[tuple[Scenario, ...], Field(min_length=1, max_length=100)]
    trials: Serial = 1000
    """For each scenario."""
    seed: Seed = 1

    @model_validator(mode="after")
    def _scenarios_fit_the_design(self) -> Self:
        for index, scenario in enumerate(self.scenarios):
            try:
                scenario.check(self.design)
            except InvalidInputError as error:
                raise error.within(f"scenarios.{index}") from None
        return self

    def prepared(self) -> Self:
        """With the design as it will be run, if the job is within the limits."""
        design = engine_for(self.design).design
        check_size([design], self.trials * len(self.scenarios))
        return self.model_copy(update={"design": design})


def check_size(designs: Sequence[Design], trials_each: int) -> None:
    patients = sum(engine_for(design).max_patients for design in designs)
    trials, most = trials_each * len(designs), min(MAX_TRIALS, MAX_VIRTUAL_PATIENTS * len(designs) // patients)
    if trials > most:
        problem = f"this job comes to {trials:,} trials in all, and its limit is {most:,}; lower it."
        raise InvalidInputError("trials", problem, "limit_exceeded")


def batches(design: Design, scenario: Scenario, trials: int, seed: int, stream: int = 0) -> Iterator[Batch]:
    """Their sizes depend on the design alone, so the number of processes cannot change a result."""
    engine = engine_for(design)
    size = min(ENGINES[design.kind].batch_size, _PATIENTS_PER_BATCH // engine.max_patients)
    if design.needs_accrual:
        size = max(min(size, _PAIRS_PER_BATCH // engine.max_patients**2), 1)
    for number, start in enumerate(range(0, trials, size)):
        yield Batch(design, scenario, min(size, trials - start), seed, stream, number)


def simulate(
    request: SimulationRequest, execute: Executor = in_this_process, progress: Progress | None = None, stream: int = 0
) -> list[ScenarioResult]:
    """Every scenario meets the same random numbers. Another `stream` gives fresh ones from the same seed."""
    request = request.prepared()
    cases = [(request.design, each) for each in named(request.scenarios)]
    return run_cases(cases, request.trials, request.seed, execute, progress, stream)


def named(scenarios: Sequence[Scenario]) -> list[Scenario]:
    return [each.model_copy(update={"name": each.name or f"scenario {n}"}) for n, each in enumerate(scenarios, 1)]


def run_cases(
    cases: Sequence[tuple[Design, Scenario]],
    trials: int,
    seed: int,
    execute: Executor,
    progress: Progress | None,
    stream: int = 0,
) -> list[ScenarioResult]:
    """As one stream of batches, so that no process idles between cases."""
    work = (batch for design, scenario in cases for batch in batches(design, scenario, trials, seed, stream))
    results: list[ScenarioResult] = []
    running: Totals | None = None
    for totals in execute(work):
        running = totals if running is None else running + totals
        if progress:
            progress((len(results) + running.trials / trials) / len(cases))
        if running.trials == trials:
            results.append(running.result(str(cases[len(results)][1].name)))
            running = None
    return results
