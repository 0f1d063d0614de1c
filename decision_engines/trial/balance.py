"""What a design asks of balanced randomization, and the strata that it allows."""

import math
from collections.abc import Mapping
from typing import Annotated, Self

from pydantic import Field, model_validator

from decision_engines.trial.errors import InvalidInputError, show
from decision_engines.trial.fields import Count, Document, Name

MAX_FACTORS, MAX_STRATA = 10, 200

Factors = Mapping[str, tuple[str, ...]]
Stratum = Annotated[dict[Name, Name], Field(max_length=MAX_FACTORS)]
"""One level of each factor."""
_Levels = Annotated[tuple[Name, ...], Field(min_length=1, max_length=MAX_STRATA)]


def is_absent(value: object) -> bool:
    """For a field that is left out when null, so that a trial which has no use for it stores what it always did."""
    return value is None


class Balance(Document):
    """Randomization by the block urn design (Zhao and Weng 2011)."""

    max_imbalance: Count = 2
    """The most by which one open arm may lead another, within a stratum."""
    strata: Annotated[dict[Name, _Levels], Field(max_length=MAX_FACTORS)] = {}
    """Each factor's levels. Every combination of levels is a stratum, with an urn of its own."""

    @model_validator(mode="after")
    def _strata_are_distinct_and_few(self) -> Self:
        for factor, levels in self.strata.items():
            if len({level.casefold() for level in levels}) < len(levels):
                raise InvalidInputError(f"strata.{factor}", "a level is listed twice; list each once.")
        if self.stratum_count > MAX_STRATA:
            problem = (
                f"the levels combine into {self.stratum_count:,} strata, and the most is {MAX_STRATA}; merge some."
            )
            raise InvalidInputError("strata", problem, "limit_exceeded")
        return self

    @property
    def stratum_count(self) -> int:
        return math.prod(map(len, self.strata.values()))

    def __hash__(self) -> int:
        """Designs are the keys of caches, and a dict has no hash."""
        return hash((self.max_imbalance, frozenset(self.strata.items())))


def check_stratum(factors: Factors, given: Mapping[str, str]) -> None:
    """Raise unless it has one known level of each factor, and nothing else."""
    if given and not factors:
        raise InvalidInputError("strata", f"got {show(given)}, but this design has no strata; remove it.")
    for factor in given:
        if factor not in factors:
            raise InvalidInputError(f"strata.{factor}", f"no such factor; give {_choices(factors)}.")
    for factor, levels in factors.items():
        if factor not in given:
            raise InvalidInputError(f"strata.{factor}", f"this is required; give {_choices(factors)}.")
        if given[factor] not in levels:
            raise InvalidInputError(f"strata.{factor}", f"got {show(given[factor])}; use {_one_of(levels)}.")


def _one_of(levels: tuple[str, ...]) -> str:
    return " or ".join(f'"{level}"' for level in levels)


def _choices(factors: Factors) -> str:
    return " and ".join(f"{factor} ({_one_of(levels)})" for factor, levels in factors.items())
