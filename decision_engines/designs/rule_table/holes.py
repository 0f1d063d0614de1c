"""The search for counts that a trial can reach by the table, and that no row covers."""

from dataclasses import dataclass

import numpy as np

from decision_engines.designs.rule_table.rules import TableRules
from decision_engines.designs.rule_table.walk import Walk
from decision_engines.numerics.arrays import NONE, Ints

_MOST_EFFORT = 8_000_000  # in cells of the walks that are followed, which is well under a second's work
_EFFORT_OF_A_STEP = 20_000


@dataclass(frozen=True)
class Hole:
    patients: int
    events: list[int]
    is_certain: bool
    """Otherwise the table has too many paths to tell whether the other doses' counts let a trial get there."""


def find_hole(rules: TableRules) -> Hole | None:
    """A quick pass over one dose's counts clears nearly every sound table. If it does not, every trial is followed."""
    suspected = _follow_one_dose(rules)
    return suspected and _follow_every_trial(rules, suspected)


def _follow_one_dose(rules: TableRules) -> Hole | None:
    """Suppose that any move can be blocked, and that a dose which is left can be come back to. That misses no hole."""
    design, lookup = rules.design, rules.lookup
    is_hole = (lookup.grid == NONE) & (lookup.events.first <= lookup.patients.last[:, None])
    most = min(design.max_patients, lookup.patients.last[is_hole.any(axis=1)].max())
    moves = {row.then for row in design.rows}
    can_return = {"up": "down" in moves, "down": "up" in moves}
    sizes = [
        {(row.size or design.cohort_size) * row.may_stay, design.cohort_size * can_return.get(row.then, False)} - {0}
        for row in design.rows
    ]
    leads_to = {size: np.array([size in after for after in sizes]) for size in set().union(*sizes)}
    first_sizes = {design.cohort_size, *(() if rules.counts_by_dose else leads_to)}
    reached = {size: np.ones(size + 1, dtype=bool) for size in first_sizes}
    while reached and (patients := min(reached)) <= most:
        events = np.flatnonzero(reached.pop(patients))
        rows = lookup.find(patients, events)
        if (rows == NONE).any():
            return Hole(patients, events[rows == NONE].tolist(), is_certain=False)
        for size, is_led in leads_to.items() if rules.counts_by_dose else ():
            if (total := patients + size) <= most and len(before := events[is_led[rows]]):
                # Each count of events can grow by anything from 0 to the cohort's size.
                edges = np.bincount(before, minlength=total + 2) - np.bincount(before + size + 1, minlength=total + 2)
                reached[total] = reached.get(total, False) | (edges.cumsum()[:-1] > 0)
    return None


def _follow_every_trial(rules: TableRules, suspected: Hole) -> Hole | None:
    """Go a cohort at a time, through every outcome and both sides of every coin. Trials that are alike are merged."""
    walk, effort = Walk.start(rules, 1), 0
    dose = walk.current
    while len(dose):
        size = walk.size_cohort(rules, dose)
        is_whole = size == rules.size_cohort(walk.read(rules), dose)  # one that max_patients cuts short needs no row
        outcomes = (size + 1) * is_whole
        effort += int(outcomes.sum()) * (rules.design.dose_count + 10) + _EFFORT_OF_A_STEP
        if effort > _MOST_EFFORT:
            return suspected
        parent = np.repeat(np.arange(len(dose)), outcomes)
        walk = walk[parent]
        walk.treat(rules, dose[parent], size[parent], np.arange(len(parent)) - (outcomes.cumsum() - outcomes)[parent])
        cells = np.arange(len(parent)), walk.current
        has_no_row = rules.lookup.find(walk.patients[cells], walk.events[cells]) == NONE
        if (is_uncovered := has_no_row & (walk.patients[cells] >= rules.fewest)).any():
            patients, events = walk.patients[cells][is_uncovered], walk.events[cells][is_uncovered]
            return Hole(int(patients.min()), np.unique(events[patients == patients.min()]).tolist(), is_certain=True)
        verdict, is_over = walk.judge(rules)
        moved, stayed = np.flatnonzero(~is_over), np.flatnonzero(~is_over & (verdict.chance < 1))
        walk, dose = walk[np.append(moved, stayed)], np.append(verdict.choice[moved], verdict.dose[stayed])
        distinct = _find_distinct(walk, dose)
        walk, dose = walk[distinct], dose[distinct]
    return None


def _find_distinct(walk: Walk, dose: Ints) -> Ints:
    """A closed dose's counts make no more difference, except for how the trial left it."""
    by_dose = (np.where(walk.closed, NONE, walk.patients), np.where(walk.closed, walk.row, walk.events))
    facts = np.column_stack([*by_dose, walk.current, walk.heading, walk.reversals, walk.enrolled, dose])
    whole_rows = np.ascontiguousarray(facts, dtype=np.int16).view(f"V{2 * facts.shape[1]}")
    return np.unique(whole_rows.ravel(), return_index=True)[1]
