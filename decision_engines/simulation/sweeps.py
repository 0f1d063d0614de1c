"""A design with some of its fields varied."""

import math
from collections.abc import Iterator, Mapping
from itertools import product
from typing import Annotated, Any, Self

from pydantic import Field, JsonValue, model_validator

from decision_engines.designs.registry import AnyDesign, parse_design
from decision_engines.engine.scenario import Scenario
from decision_engines.trial.balance import is_absent
from decision_engines.trial.decision import Result
from decision_engines.trial.errors import InvalidInputError, show
from decision_engines.trial.fields import Document, Name

MAX_VARIANTS = 100
_SAMPLE_SIZES = ("max_patients", "max_patients_per_arm", "stage_sizes")


class Variant(Result):
    name: str
    values: dict[str, JsonValue]
    """Of the fields that are varied."""
    design: AnyDesign
    scenario_arms: list[int] | None = Field(default=None, exclude_if=is_absent)
    """For each of its arms, the number that the scenarios give that dose. Absent if the numbers are its own."""

    @property
    def label(self) -> str:
        return labelled(self.name, self.values)

    def renumber(self, scenario: Scenario) -> Scenario:
        """Return one of the study's scenarios by this design's own arm numbers."""
        return scenario.renumbered(self.design, self.scenario_arms) if self.scenario_arms else scenario


class Sweep(Document):
    name: Name
    design: AnyDesign
    vary: dict[Name, Annotated[tuple[JsonValue, ...], Field(min_length=1)]] = {}
    """Each field's values. A nested field is dotted. With several fields, every combination is run."""

    @model_validator(mode="after")
    def _every_variant_is_a_design(self) -> Self:
        if self.size > MAX_VARIANTS:
            problem = f"it has {self.size:,} combinations, and the limit is {MAX_VARIANTS}; give fewer values."
            raise InvalidInputError("vary", problem, "limit_exceeded")
        for field, values in self.vary.items():
            if field == "kind":
                raise InvalidInputError("vary.kind", "it cannot be varied; list each kind as a design of its own.")
            if outer := next((each for each in self.vary if field.startswith(f"{each}.")), None):
                raise InvalidInputError(f"vary.{field}", f"it is part of {outer}, which is varied too; keep one.")
            if any(value in values[:index] for index, value in enumerate(values)):
                raise InvalidInputError(f"vary.{field}", "a value is listed twice; list each once.")
        list(self.variants())
        return self

    @property
    def size(self) -> int:
        return math.prod(map(len, self.vary.values()))

    @property
    def sample_size_fields(self) -> list[str]:
        return [field for field in self.vary if field.partition(".")[0] in _SAMPLE_SIZES]

    def variants(self) -> Iterator[Variant]:
        for combination in product(*self.vary.values()):
            values, document = dict(zip(self.vary, combination, strict=True)), self.design.model_dump(mode="json")
            for field, value in values.items():
                _put(document, field, value)
            try:
                yield Variant(name=self.name, values=values, design=parse_design(document))
            except InvalidInputError as error:
                raise InvalidInputError("vary", f"with {described(values)}, {error}", error.code) from None


def labelled(name: str, values: Mapping[str, JsonValue]) -> str:
    return f"{name}, {in_words(values)}" if values else name


def described(values: Mapping[str, JsonValue]) -> str:
    return ", ".join(f"{field} = {show(value)}" for field, value in values.items())


def in_words(values: Mapping[str, JsonValue]) -> str:
    return ", ".join(f"{name_field(field)} = {show(value)}" for field, value in values.items())


def name_field(field: str) -> str:
    """As a person would, who counts a list's entries from 1."""
    steps = (f"(entry {int(step) + 1})" if step.isdecimal() else step for step in field.split("."))
    return " ".join(steps).replace("_", " ")


def _put(document: dict[str, Any], field: str, value: JsonValue) -> None:
    """A group that is not set, such as `backfill`, is begun. A number in the path counts a list's entries from 0."""
    place: Any = document
    steps = field.split(".")
    for number, step in enumerate(steps, 1):
        is_entry = isinstance(place, list) and step.isascii() and step.isdecimal() and int(step) < len(place)
        if not is_entry and not isinstance(place, dict):
            raise InvalidInputError(f"vary.{field}", f"{'.'.join(steps[: number - 1])} has no part {show(step)}.")
        key: Any = int(step) if is_entry else step
        if number == len(steps):
            place[key] = value
        elif not is_entry and place.get(key) is None:
            place[key] = {}
        place = place[key]
