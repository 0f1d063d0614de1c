"""A study: several designs, and values of their fields, against the same scenarios."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import product
from typing import Annotated, Any, Self

from pydantic import Field, JsonValue, model_validator

from decision_engines.designs.registry import ENGINES, engine_for
from decision_engines.engine.scenario import Scenario
from decision_engines.simulation import runner
from decision_engines.simulation.results import ScenarioResult
from decision_engines.simulation.runner import Executor, Progress, in_this_process
from decision_engines.simulation.sweeps import MAX_VARIANTS, Sweep, Variant, labelled
from decision_engines.trial.decision import Result
from decision_engines.trial.design import Design, are_alike
from decision_engines.trial.errors import InvalidInputError, show
from decision_engines.trial.fields import Document, Probability, Seed, Serial

MAX_ROWS = 2000


class Goal(Document):
    """What a sweep of the sample size should reach. Give one of the two."""

    power: Probability | None = None
    """The share of trials that find an effect, by the design's own measure, such as proof_of_concept."""
    correct_selection: Probability | None = None

    @model_validator(mode="after")
    def _is_one(self) -> Self:
        if (self.power is None) == (self.correct_selection is None):
            raise InvalidInputError("power", "give exactly one of power and correct_selection.")
        return self

    @property
    def share(self) -> float:
        return self.power or self.correct_selection or 0

    def figure(self, design: Design) -> str:
        return ENGINES[design.kind].about.error_rates[0] if self.power else "correct_selection"

    def applies_to(self, scenario: Scenario) -> bool:
        """Where no dose is right, to find an effect is an error."""
        return scenario.best_arms != () if self.power else scenario.best_arms is not None


class StudyRequest(Document):
    designs: Annotated[tuple[Sweep, ...], Field(min_length=1, max_length=MAX_VARIANTS)]
    scenarios: Annotated[tuple[Scenario, ...], Field(min_length=1, max_length=100)]
    trials: Serial = 1000
    """For each design, value and scenario."""
    seed: Seed = 1
    goal: Goal | None = None

    @model_validator(mode="after")
    def _parts_agree(self) -> Self:
        variants = sum(each.size for each in self.designs)
        if variants > MAX_VARIANTS or variants * len(self.scenarios) > MAX_ROWS:
            problem = (
                f"they come to {variants:,} with their values, and to {variants * len(self.scenarios):,} results. "
                f"The most are {MAX_VARIANTS} and {MAX_ROWS:,}; split the study."
            )
            raise InvalidInputError("designs", problem, "limit_exceeded")
        _check_distinct("designs", (each.name for each in self.designs))
        _check_distinct("scenarios", (each.name for each in runner.named(self.scenarios)))
        for variant, (index, scenario) in product(self.variants(), enumerate(self.scenarios)):
            try:
                fitted(scenario, variant.design).check(variant.design)
            except InvalidInputError as error:
                problem = f"for {show(variant.name)}, {error.problem}"
                raise InvalidInputError(f"scenarios.{index}.{error.field}", problem) from None
        if self.goal and not any(each.sample_size_fields for each in self.designs):
            raise InvalidInputError(
                "goal", "no design varies max_patients, max_patients_per_arm or stage_sizes; add one."
            )
        if self.goal and not any(map(self.goal.applies_to, self.scenarios)):
            raise InvalidInputError("goal", "it applies to no scenario; name a scenario's best_arms.")
        return self

    def variants(self) -> Iterator[Variant]:
        return (variant for sweep in self.designs for variant in sweep.variants())

    def prepared(self) -> Self:
        """If the job is within the limits. Its designs stay as given, since a varied field may change a derived one."""
        runner.check_size([each.design for each in self.variants()], self.trials * len(self.scenarios))
        return self


def _check_distinct(field: str, names: Iterable[str | None]) -> None:
    name, count = Counter(names).most_common(1)[0]
    if count > 1:
        raise InvalidInputError(field, f"{count} are named {show(name)}; give each a name of its own.")


def fitted(scenario: Scenario, design: Design) -> Scenario:
    """One scenario serves designs that run in time and those that do not."""
    return scenario if design.needs_accrual else scenario.model_copy(update={"accrual_per_month": None})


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
    variants = [
        each.model_copy(update={"design": engine_for(each.design).design}) for each in request.prepared().variants()
    ]
    pairs = list(product(variants, runner.named(request.scenarios)))
    cases = [(variant.design, fitted(scenario, variant.design)) for variant, scenario in pairs]
    results = runner.run_cases(cases, request.trials, request.seed, execute, progress)
    rows = [
        StudyRow(**result.model_dump(), design=variant.name, values=variant.values, scenario=result.name)
        for (variant, _), result in zip(pairs, results, strict=True)
    ]
    least = {id(row) for series in sample_size_series(request, rows) for row in series.least_by_scenario()}
    marked = [row.model_copy(update={"least_to_reach_goal": id(row) in least}) for row in rows]
    return Study(variants=variants, results=marked)


class Series:
    """One design's rows that differ in sample size and scenario alone, where the goal applies."""

    def __init__(self, sweep: Sweep, goal: Goal, rows: Sequence[StudyRow]) -> None:
        self.figure, self.goal = goal.figure(sweep.design), goal
        self.rows = sorted(rows, key=lambda row: [_amount(row.values[field]) for field in sweep.sample_size_fields])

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


def _amount(size: Any) -> float:
    """Stages add up, and no cap is the largest."""
    return float("inf") if size is None else sum(size) if isinstance(size, list) else size
