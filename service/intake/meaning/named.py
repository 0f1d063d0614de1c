"""A patient's strata and measures, each of whose values is read as a field of its own, such as strata.stage."""

from collections.abc import Mapping, Sequence
from typing import Any

from decision_engines import Patient
from decision_engines.conduct import TrialState
from decision_engines.trial.wording import listing
from service.intake.mapping import NAMED
from service.intake.sheet import Cell, as_text, folded


def list_names(state: TrialState) -> list[str]:
    """Return the fields of this kind that the trial has."""
    measures = state.stored.procedures.measures
    return [*(f"strata.{factor}" for factor in state.design.factors), *(f"measures.{name}" for name in measures)]


def flatten(patient: Patient) -> dict[str, Any]:
    fields = {name: value for name, value in patient if name not in NAMED}
    named = ((field, values) for field, values in patient if field in NAMED and values)
    return fields | {f"{field}.{name}": value for field, values in named for name, value in values.items()}


def nest(fields: Mapping[str, Any]) -> dict[str, Any]:
    """This is the reverse of `flatten`."""
    record: dict[str, Any] = {}
    for key, value in fields.items():
        field, _, name = key.partition(".")
        record[field] = record.get(field, {}) | {name: value} if name else value
    return record


def match_levels(cell: Cell, levels: Sequence[str]) -> list[str]:
    return [each for each in levels if each == as_text(cell)] or [
        each for each in levels if folded(each) == folded(cell)
    ]


def read_level(cell: Cell, levels: Sequence[str]) -> str:
    if len(found := match_levels(cell, levels)) != 1:
        raise ValueError(f"the factor's levels are {listing(list(levels))}; write one, or give the mapping values.")
    return found[0]
