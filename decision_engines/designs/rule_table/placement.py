"""The size of each cohort, in a live trial."""

import numpy as np

from decision_engines.designs.rule_table.counts import Counts
from decision_engines.designs.rule_table.rows import find_ends
from decision_engines.designs.rule_table.rules import TableRules
from decision_engines.engine.standard.placement import VaryingCohorts
from decision_engines.trial import wording
from decision_engines.trial.errors import InvalidInputError
from decision_engines.trial.fields import MAX_PATIENTS
from decision_engines.trial.roster import Roster


class SizedByRows(VaryingCohorts):
    def __init__(self, rules: TableRules) -> None:
        design = rules.design
        super().__init__(design, design.cohort_size, design.max_patients)
        self.rules = rules
        if rules.counts_by_dose:  # a row that closes a dose at any number of patients plans for no more of them
            ends = [(find_ends(row.patients)[1], row.then) for row in design.rows]
            planned = [most for most, then in ends if most < MAX_PATIENTS or then not in rules.closing_actions]
            self.most_at_a_dose = max(planned, default=MAX_PATIENTS)

    def new_cohort_size(self, data: Roster, arm: int) -> int:
        """Off the plan, a size that would leave the table gives way to the smallest that comes back to it."""
        rules, dose, counts = self.rules, self.rules.design.column_of(arm), Counts.of(self.rules, data)
        size, places = int(rules.size_cohort(counts.read(rules), np.array([dose]))[0]), self.places_left(data)
        if not rules.counts_by_dose or size > places:
            return size
        sizes = np.arange(1, places + 1)
        is_covered = rules.covering.are_sure(counts.patients[0, dose] + sizes, counts.events[0, dose], sizes)
        return size if is_covered[size - 1] or not is_covered.any() else int(sizes[is_covered][0])

    def check_enlargement(self, size: int, smallest: int, most: int) -> None:
        super().check_enlargement(size, smallest, most)
        if not self.rules.covering.are_sure(np.array(size), 0, np.array(size)):
            problem = f"got {size}, but the table lacks a row for some outcomes of {wording.patients(size)}; add them."
            raise InvalidInputError("size", problem)
