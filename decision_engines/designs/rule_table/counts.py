"""A live trial's patients, counted as its table reads them. Arrays have one row, and a column a dose."""

from dataclasses import dataclass

import numpy as np

from decision_engines.designs.rule_table.rules import Reading, TableRules
from decision_engines.engine import cohorts
from decision_engines.engine.phase_one import STAY
from decision_engines.numerics.arrays import Bools, Floats, Ints
from decision_engines.trial.roster import Roster


@dataclass(frozen=True)
class Counts:
    patients: Ints
    """Escalation's own, with those who are pending or still to join the last cohort."""
    events: Ints
    unknown: Ints
    """Those of the patients who have no outcome yet."""
    current: Ints
    stops_titration: Bools

    @classmethod
    def of(cls, rules: TableRules, data: Roster, room: int = 0) -> "Counts":
        """A DLT after the wrong dose counts against the dose received, but that patient cannot help to clear it."""
        design, dose, outcomes = rules.design, _find_columns(rules, data), _find_outcomes(rules, data)
        current = design.column_of(cohorts.last_escalation_dose(design.ladder, data) or design.start_arm)
        is_counted = counts_against = ~data.is_off_plan
        if not rules.counts_by_dose:
            latest = np.zeros(len(design.arms), dtype=np.intp)
            np.maximum.at(latest, dose, data.cohort)
            is_counted = counts_against = is_counted & (data.cohort == latest[dose])
        elif design.uses_toxicity:
            counts_against = ~data.is_from_expansion
        flags = (is_counted, counts_against & (outcomes == 1), is_counted & np.isnan(outcomes))
        patients, events, unknown = (_count_by_dose(rules, dose, flag) for flag in flags)
        to_come = (np.arange(len(design.arms)) == current) * room
        stops_titration = _count_by_dose(rules, dose, (outcomes == 1) | data.ends_titration) > 0
        return cls(patients + to_come, events, unknown + to_come, np.array([current]), stops_titration)

    @property
    def judged(self) -> tuple[Ints, Ints, Ints]:
        """The patients, events and unknown outcomes to look up. There are never more events than patients."""
        return np.maximum(self.patients, self.events + self.unknown), self.events, self.unknown

    def read(self, rules: TableRules) -> Reading:
        row, closes = rules.read(*self.judged)
        if not rules.counts_by_dose:  # the trial has left its earlier cohorts behind
            closes &= np.arange(row.shape[1]) >= self.current
        return Reading(row, closes, self.patients >= rules.fewest, self.current, self.patients, self.stops_titration)


def count_outcomes(rules: TableRules, data: Roster) -> tuple[Ints, Ints]:
    """Return the known outcomes and the events at each dose, from every track and cohort."""
    dose, outcomes = _find_columns(rules, data), _find_outcomes(rules, data)
    return _count_by_dose(rules, dose, ~np.isnan(outcomes)), _count_by_dose(rules, dose, outcomes == 1)


def count_reversals(rules: TableRules, data: Roster) -> int:
    """Read the table again after each of these cohorts, so that a corrected outcome corrects the count."""
    data = data.on_plan()
    numbers, cohort = np.unique(data.cohort, return_inverse=True)
    dose = np.full(len(numbers), rules.design.dose_count)
    np.minimum.at(dose, cohort, _find_columns(rules, data))
    counts = np.array([np.bincount(cohort), np.bincount(cohort[_find_outcomes(rules, data) == 1], minlength=len(dose))])
    for column in np.unique(dose) if rules.counts_by_dose else ():
        counts[:, dose == column] = counts[:, dose == column].cumsum(axis=1)
    headings = rules.heading[rules.lookup.find(*counts)]
    headings = headings[headings != STAY]
    return int(rules.is_reversal(headings[:-1], headings[1:]).sum())


def _find_columns(rules: TableRules, data: Roster) -> Ints:
    return np.asarray(rules.design.ladder.levels[data.arm] - 1)


def _find_outcomes(rules: TableRules, data: Roster) -> Floats:
    return data.toxicity if rules.design.uses_toxicity else data.efficacy


def _count_by_dose(rules: TableRules, dose: Ints, flags: Bools) -> Ints:
    return np.bincount(dose[flags], minlength=rules.design.dose_count)[None]
