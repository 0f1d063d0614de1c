"""What a study is asked to run, and its checks."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import product
from typing import Annotated, Self

from pydantic import Field, model_validator

from decision_engines.designs.registry import ENGINES
from decision_engines.engine.scenario import Scenario
from decision_engines.simulation import runner
from decision_engines.simulation.sweeps import MAX_VARIANTS, Sweep, Variant
from decision_engines.trial.design import Design, DoseKey
from decision_engines.trial.errors import InvalidInputError, show
from decision_engines.trial.fields import MAX_DOSES, Document, Probability, Seed, Serial
from decision_engines.trial.wording import listing

MAX_ROWS = 2000


class Goal(Document):
    """What a sweep of the sample size should reach. Give one of the two."""

    power: Probability | None = None
    """The share of trials that find an effect, in a design that tests for one, as BQD does by proof_of_concept."""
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
    """By the first design's arm numbers. The other designs are matched to it by the doses' amounts."""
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
        """If the job can be run. Its designs stay as given, since a varied field may change a derived one.

        These checks are not validators, so that a study which an earlier release ran can still be read.
        """
        variants = list(self.variants())
        if problem := explain_mismatch([(variant.label, variant.design) for variant in variants]):
            raise InvalidInputError("designs", problem)
        if self.goal and self.goal.power:
            self._check_power_is_measured()
        runner.check_size([variant.design for variant in variants], self.trials * len(self.scenarios))
        return self

    def _check_power_is_measured(self) -> None:
        for sweep in self.designs:
            if sweep.sample_size_fields and not ENGINES[sweep.design.kind].about.tests_for_an_effect:
                problem = (
                    f"{show(sweep.name)} is a {sweep.design.kind} design, which makes no test for an effect and so "
                    "has no power. Use correct_selection, and name each scenario's best_arms."
                )
                raise InvalidInputError("goal.power", problem)


def explain_mismatch(designs: Sequence[tuple[str, Design]]) -> str | None:
    """Say why these named designs cannot share scenarios, if they cannot. One with no unit fits any unit."""
    first_name, first = next(((name, design) for name, design in designs if any(design.dose_units)), designs[0])
    for name, design in designs:
        if _list_amounts(design) != _list_amounts(first) or not _units_fit(design, first):
            return (
                f"{name} has {_list_doses(design)}, but {first_name} has {_list_doses(first)}. A scenario gives the "
                "truth at each amount, so give every design the same doses, or study them apart."
            )
    return None


def match_arms(design: Design, other: Design) -> list[int]:
    """For each arm of the design, find the other's arm that has the same amount."""
    return [other.dose_keys.index(design.key_of(arm)) + 1 if arm else 0 for arm in design.arms]


def _list_amounts(design: Design) -> set[DoseKey]:
    return {design.key_of(arm) for arm in design.arms}


def _units_fit(design: Design, other: Design) -> bool:
    return all(unit in (None, others) for unit, others in zip(design.dose_units, other.dose_units, strict=True))


def _list_doses(design: Design) -> str:
    return listing([design.dose(arm).label for arm in design.ladder.arms], most=MAX_DOSES + 1)


def _check_distinct(field: str, names: Iterable[str | None]) -> None:
    name, count = Counter(names).most_common(1)[0]
    if count > 1:
        raise InvalidInputError(field, f"{count} are named {show(name)}; give each a name of its own.")


def fitted(scenario: Scenario, design: Design) -> Scenario:
    """One scenario serves designs that run in time and those that do not."""
    return scenario if design.needs_accrual else scenario.model_copy(update={"accrual_per_month": None})
