"""What a study is asked to run, and its checks."""

from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import product
from typing import Annotated, Self

from pydantic import Field, model_validator

from decision_engines.designs.registry import ENGINES
from decision_engines.engine.scenario import Scenario
from decision_engines.simulation import runner
from decision_engines.simulation.sweeps import MAX_VARIANTS, Sweep, Variant
from decision_engines.trial.design import Design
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
                f"the study has {variants:,} variants and {variants * len(self.scenarios):,} results. "
                f"The limits are {MAX_VARIANTS} and {MAX_ROWS:,}; split the study."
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
