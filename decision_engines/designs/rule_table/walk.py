"""Trials that go to plan, cohort by cohort. The simulator draws their outcomes, and the search for holes tries all."""

from dataclasses import dataclass, fields

import numpy as np

from decision_engines.designs.rule_table.rules import Reading, TableRules, Verdict
from decision_engines.engine.access import Access
from decision_engines.engine.phase_one import STAY
from decision_engines.numerics.arrays import NONE, Bools, Ints


@dataclass
class Walk:
    """Each array has a row a trial. `treat` and `judge` change them in place."""

    patients: Ints
    """At each dose, those whom the table counts."""
    events: Ints
    row: Ints
    closes: Bools
    closed: Bools
    """By earlier looks."""
    current: Ints
    heading: Ints
    """The last that was up or down."""
    reversals: Ints
    enrolled: Ints

    @classmethod
    def start(cls, rules: TableRules, trials: int) -> "Walk":
        shape = (trials, rules.design.dose_count)
        patients, events = np.zeros((2, *shape), dtype=np.int16)
        closes, closed = np.zeros((2, *shape), dtype=bool)
        row, current = np.full(shape, NONE, dtype=np.int16), np.full(trials, rules.start)
        return cls(patients, events, row, closes, closed, current, *np.zeros((3, trials), dtype=np.intp))

    def __getitem__(self, which: Ints) -> "Walk":
        return Walk(*(getattr(self, field.name).take(which, axis=0) for field in fields(self)))

    def read(self, rules: TableRules) -> Reading:
        is_tried = self.patients >= rules.fewest
        return Reading(self.row, self.closes, is_tried, self.current, self.patients, self.events > 0)

    def size_cohort(self, rules: TableRules, dose: Ints) -> Ints:
        return np.asarray(
            np.minimum(rules.size_cohort(self.read(rules), dose), rules.design.max_patients - self.enrolled)
        )

    def treat(self, rules: TableRules, dose: Ints, size: Ints, events: Ints) -> None:
        cells = np.arange(len(dose)) * self.row.shape[1] + dose
        patients = size + self.patients.take(cells) * rules.counts_by_dose
        events = events + self.events.take(cells) * rules.counts_by_dose
        row, closes = rules.read(patients, events, np.zeros_like(size))
        for by_dose, value in (
            (self.patients, patients),
            (self.events, events),
            (self.row, row),
            (self.closes, closes),
        ):
            by_dose.put(cells, value)
        self.current, self.enrolled = dose, self.enrolled + size
        if rules.design.max_reversals:
            heading = rules.heading[row]
            self.reversals = self.reversals + rules.is_reversal(self.heading, heading)
            self.heading = np.where(heading == STAY, self.heading, heading)

    def judge(self, rules: TableRules) -> tuple[Verdict, Bools]:
        """Return the verdict, and whether the trial is over."""
        design, verdict = rules.design, rules.judge(self.read(rules), Access(self.closed))
        self.closed = ~verdict.is_open
        is_at_a_limit = (self.enrolled >= design.max_patients) | (self.reversals >= (design.max_reversals or np.inf))
        return verdict, verdict.ends | is_at_a_limit
