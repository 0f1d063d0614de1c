"""A study: several designs, and values of their fields, against the same scenarios."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import product
from typing import Any

from pydantic import JsonValue

from decision_engines.designs.registry import engine_for
from decision_engines.simulation import runner
from decision_engines.simulation.results import ScenarioResult
from decision_engines.simulation.runner import Executor, Progress, in_this_process
from decision_engines.simulation.study_request import Goal, StudyRequest, fitted, match_arms
from decision_engines.simulation.sweeps import Sweep, Variant, labelled
from decision_engines.trial.decision import Result
from decision_engines.trial.design import Design, are_alike


class StudyRow(ScenarioResult):
    """A simulation's result, with what it is of."""

    design: str
    values: dict[str, JsonValue]
    scenario: str
    least_to_reach_goal: bool = False
    """No smaller sample size in the sweep reaches the goal in this scenario, and this one does."""

    @property
    def label(self) -> str:
        return labelled(self.design, self.values)


class Study(Result):
    variants: list[Variant]
    """Each design as it was run."""
    results: list[StudyRow]
    """By design, then value, then scenario."""

    def has_run(self, design: Design) -> bool:
        stored = engine_for(design).design
        return any(are_alike(each.design, stored) for each in self.variants)

    def by_scenario(self) -> dict[str, list[StudyRow]]:
        """Each list is in the order of `variants`."""
        count = len(self.results) // len(self.variants)
        return {row.scenario: self.results[index::count] for index, row in enumerate(self.results[:count])}

    def rows(self) -> Iterator[tuple[Design, StudyRow]]:
        each = len(self.results) // len(self.variants)
        return ((self.variants[index // each].design, row) for index, row in enumerate(self.results))


def study(request: StudyRequest, execute: Executor = in_this_process, progress: Progress | None = None) -> Study:
    listed = list(request.prepared().variants())
    variants = [_make_ready(variant, listed[0].design) for variant in listed]
    pairs = list(product(variants, runner.named(request.scenarios)))
    cases = [(variant.design, fitted(variant.renumber(scenario), variant.design)) for variant, scenario in pairs]
    results = runner.run_cases(cases, request.trials, request.seed, execute, progress)
    rows = [
        StudyRow(**result.model_dump(), design=variant.name, values=variant.values, scenario=result.name)
        for (variant, _), result in zip(pairs, results, strict=True)
    ]
    least = {id(row) for series in sample_size_series(request, rows) for row in series.least_by_scenario()}
    marked = [row.model_copy(update={"least_to_reach_goal": id(row) in least}) for row in rows]
    return Study(variants=variants, results=marked)


def _make_ready(variant: Variant, first: Design) -> Variant:
    design, arms = engine_for(variant.design).design, match_arms(variant.design, first)
    return variant.model_copy(update={"design": design, "scenario_arms": None if arms == list(design.arms) else arms})


class Series:
    """One design's rows that differ in sample size and scenario alone, where the goal applies."""

    def __init__(self, sweep: Sweep, goal: Goal, rows: Sequence[StudyRow]) -> None:
        self.figure, self.goal = goal.figure(sweep.design), goal
        self.rows = sorted(rows, key=lambda row: [size_of(row.values[field]) for field in sweep.sample_size_fields])

    def reaches(self, row: StudyRow) -> bool:
        return bool(getattr(row, self.figure) >= self.goal.share)

    def least_by_scenario(self) -> Iterable[StudyRow]:
        return {row.scenario: row for row in reversed(self.rows) if self.reaches(row)}.values()

    def least_in_all(self) -> StudyRow | None:
        falls_short = [row.values for row in self.rows if not self.reaches(row)]
        return next((row for row in self.rows if row.values not in falls_short), None)


def sample_size_series(request: StudyRequest, rows: Sequence[StudyRow]) -> Iterator[Series]:
    if (goal := request.goal) is None:
        return
    scenarios = {each.name for each in runner.named(request.scenarios) if goal.applies_to(each)}
    for sweep in (each for each in request.designs if each.sample_size_fields):
        alike = defaultdict(list)
        for row in (each for each in rows if each.design == sweep.name and each.scenario in scenarios):
            other_values = [value for field, value in row.values.items() if field not in sweep.sample_size_fields]
            alike[str(other_values)].append(row)
        yield from (Series(sweep, goal, each) for each in alike.values())


def size_of(size: Any) -> float:
    """Stages add up, and no cap is the largest."""
    return float("inf") if size is None else sum(size) if isinstance(size, list) else size
