"""The design document of a protocol's own table. One that could leave a trial with no answer is refused."""

from functools import lru_cache
from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from decision_engines.designs.rule_table.fields import TableFields
from decision_engines.designs.rule_table.holes import find_hole
from decision_engines.designs.rule_table.rows import Row
from decision_engines.designs.rule_table.rules import TableRules
from decision_engines.numerics.arrays import NONE
from decision_engines.trial import wording
from decision_engines.trial.errors import InvalidInputError

_LEVELS = {"up": 1, "select_above": 1, "stay": 0, "select": 0, "down": -1, "close": -1, "select_below": -1, "stop": -2}


class RuleTableDesign(TableFields):
    kind: Literal["rule_table"]

    @model_validator(mode="after")
    def _table_is_sound(self) -> Self:
        if problem := find_problem(self.without_placebo()):
            raise InvalidInputError("rows", problem)
        return self


@lru_cache(maxsize=128)  # a stored design is read again at every request
def find_problem(design: TableFields) -> str | None:
    rules = TableRules(design)
    return (_describe_rise_with_dlts(rules) if design.uses_toxicity else None) or _describe_hole(rules)


def _describe_hole(rules: TableRules) -> str | None:
    if (hole := find_hole(rules)) is None:
        return None
    design, numbers = rules.design, wording.listing([str(events) for events in hole.events]).replace(" and ", " or ")
    counts = f"{numbers} {design.event}{'s' * (hole.events != [1])} in {wording.patients(hole.patients)}"
    where = "at one dose" if rules.counts_by_dose else "in one cohort"
    reach = "can reach" if hole.is_certain else "may be able to reach"
    return f"no row covers {counts} {where}, which a trial that follows the table {reach}; add a row for that."


def _describe_rise_with_dlts(rules: TableRules) -> str | None:
    rows, lookup = rules.design.rows, rules.lookup
    levels = np.array([_count_levels(row) for row in rows])
    for band, matched in enumerate(lookup.grid[: lookup.patients.locate(rules.design.max_patients) + 1]):
        most = min(lookup.patients.last[band], rules.design.max_patients)
        is_covered = (matched != NONE) & (lookup.events.first <= most)
        found, events = matched[is_covered], lookup.events.first[is_covered]
        for index in np.flatnonzero(np.diff(levels[found]) > 0):
            fewer, more, patients = found[index], found[index + 1], max(lookup.patients.first[band], events[index + 1])
            return (
                f"more DLTs lead to a higher dose. In {wording.patients(patients)}, {events[index]} would give "
                f"{rows[fewer].then} (row {fewer + 1}), but {events[index + 1]} would give {rows[more].then} "
                f"(row {more + 1}); correct one of those rows."
            )
    return None


def _count_levels(row: Row) -> float:
    """Return how far above the current dose the row leads, on average."""
    return _LEVELS[row.then] * (row.chance or 1)
