"""What the safety rules need to know of a table."""

from collections.abc import Collection
from typing import ClassVar

import numpy as np

from decision_engines.designs.rule_table.counts import Counts
from decision_engines.designs.rule_table.engine import TableEngine
from decision_engines.designs.rule_table.rules import TableRules
from decision_engines.engine.safety import USUAL_TOXICITY_LIMIT, SafetyFacts
from decision_engines.numerics.arrays import NONE
from decision_engines.trial.roster import Roster
from decision_engines.trial.stored_state import Look

_TOO_HIGH = 1.4  # times the target, as in BOIN
_HIGHEST_LIMIT = 0.5  # a table for single patients goes down only at a rate of 1


class TableSafety(SafetyFacts[TableEngine]):
    toxicity_may_raise_dose: ClassVar[bool] = False

    def closes(self, known: Roster) -> Collection[int]:
        return self.engine.too_toxic(known)

    def goes_down(self, known: Roster, arm: int) -> bool:
        rules = self.engine.rules
        row = rules.find_if_sure(rules.descending, *Counts.of(rules, known).judged)
        return rules.design.uses_toxicity and bool(row[0, rules.design.column_of(arm)] != NONE)

    def toxicity_limit(self, look: Look) -> float:
        return find_toxicity_limit(self.engine.rules)


def find_toxicity_limit(rules: TableRules) -> float:
    """Without a target, it is the lowest rate at which a row leaves a dose for a lower one: 2 in 6, for 3+3."""
    design = rules.design
    if target := design.toxicity_target:
        return min(_TOO_HIGH * target, (1 + target) / 2)
    # Only whole cohorts are read, and a row with no upper end is taken at its first two.
    patients = np.unique([*rules.lookup.patients.first[1:], design.cohort_size, 2 * design.cohort_size])[:, None]
    events = rules.lookup.events.first[1:]
    is_read = (events <= patients) & (rules.counts_by_dose | (patients == design.cohort_size))
    descends = is_read & rules.descending.are_sure(patients, events, np.zeros_like(patients))
    if not design.uses_toxicity or not descends.any():
        return USUAL_TOXICITY_LIMIT
    return min(float((events / patients)[descends].min()), _HIGHEST_LIMIT)
