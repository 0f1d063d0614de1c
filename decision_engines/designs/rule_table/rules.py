"""What a table calls for. Arrays have a row a trial, and count doses from 0."""

from dataclasses import dataclass
from typing import get_args

import numpy as np

from decision_engines.designs.rule_table.fields import TableFields
from decision_engines.designs.rule_table.lookup import Lookup, SomeRows
from decision_engines.designs.rule_table.rows import Then
from decision_engines.engine import titration
from decision_engines.engine.access import Access
from decision_engines.engine.phase_one import DOWN, STAY, UP
from decision_engines.engine.standard.rules import step
from decision_engines.numerics.arrays import NONE, TIE, Bools, Floats, Ints, and_above, at, lowest
from decision_engines.numerics.isotonic import centred_isotonic, invert
from decision_engines.trial.decision import first_that_holds

UNFINISHED = -2
"""In place of a row: the cohort is not complete, or its dose was reopened, so the trial stays. NONE is no row."""
_THEN = {then: number for number, then in enumerate((*get_args(Then), "wait"))}


@dataclass(frozen=True)
class Reading:
    """What the table says of each dose's own counts."""

    row: Ints
    closes: Bools
    is_tried: Bools
    current: Ints
    patients: Ints
    stops_titration: Bools


@dataclass(frozen=True)
class Verdict:
    closes: Bools
    """The doses that these data close."""
    is_open: Bools
    dose: Ints
    """The highest open dose up to the current one, or NONE."""
    row: Ints
    """The row that applies there."""
    closing_dose: Ints
    """The lowest dose whose own row made the trial leave the current one, or NONE."""
    is_blocked: Bools
    """The row's move has no open dose to go to."""
    choice: Ints
    """The next dose; or NONE, to end or to wait."""
    chance: Floats
    """Of going there. Otherwise the trial stays at `dose`."""
    ends: Bools
    selected: Ints
    stops: Bools
    """The table ends the trial with no dose."""


class TableRules:
    def __init__(self, design: TableFields) -> None:
        self.design, self.lookup, rows = design, Lookup(design.rows), design.rows
        self.start, self.counts_by_dose = design.column_of(design.start_arm), design.counts == "dose"
        self.fewest = design.cohort_size if design.titration else 1
        """The table is read at a dose only once it has this many patients."""
        self.amounts = np.array(sorted(design.amounts) or [np.nan] * design.dose_count)  # only a target reads them
        # A dose that stops the trial for its DLTs must take nobody else, just as one that closes.
        self.closing_actions = closing = ("close", "select_below", *(["stop"] * design.uses_toxicity))
        self.closing = SomeRows(self.lookup, [row.then in closing for row in rows])
        self.descending = SomeRows(self.lookup, [row.then in (*closing, "down") for row in rows])
        self.covering = SomeRows(self.lookup, [True] * len(rows))
        # Each is indexed by row, and its last two entries are for UNFINISHED and NONE.
        self._then = np.array([*(_THEN[row.then] for row in rows), _THEN["stay"], _THEN["wait"]])
        self._otherwise = np.array([*(_THEN[row.otherwise] for row in rows), _THEN["stay"], _THEN["wait"]])
        self._chance = np.array([*(row.chance or 1.0 for row in rows), 1.0, 1.0])
        self._size = np.array([*(row.size or design.cohort_size for row in rows), *[design.cohort_size] * 2])
        self.heading = np.array([*({"up": UP, "down": DOWN}.get(row.then, STAY) for row in rows), STAY, STAY])

    def find_if_sure(self, some: SomeRows, patients: Ints, events: Ints, unknown: Ints) -> Ints:
        """Return the row for no more events, if every way of completing the counts leads to one of `some`; or NONE.

        Events among counts that no row covers are judged at the next number of patients that has a row for them.
        """
        judged = np.where(events > 0, self.lookup.count_at_next_row(patients, events), patients)
        is_sure = some.are_sure(judged, events, unknown + judged - patients)
        return np.where(is_sure, self.lookup.find(judged, events), NONE)

    def read(self, patients: Ints, events: Ints, unknown: Ints) -> tuple[Ints, Bools]:
        """Return the row for each of these counts, and whether it closes the dose. `patients` includes the unknown."""
        closing_row = self.find_if_sure(self.closing, patients, events, unknown)
        is_short = (patients > 0) & (patients < self.fewest)
        row = np.where((unknown > 0) | is_short, UNFINISHED, self.lookup.find(patients, events))
        return np.where(closing_row == NONE, row, closing_row), closing_row != NONE

    def is_reversal(self, earlier: Ints, heading: Ints) -> Bools:
        """`earlier` is the last heading that was up or down."""
        counted = {"all": heading != STAY, "up_to_down": heading == DOWN, "down_to_up": heading == UP}
        return np.asarray((earlier == -heading) & counted[self.design.reversals_counted])

    def judge(self, reading: Reading, access: Access) -> Verdict:
        closes, top = and_above(reading.closes), self.design.dose_count - 1
        is_open = access.open_doses(closes) & np.logical_not(access.futile)
        dose = step(reading.current, reading.current, is_open)
        row = np.where(at(reading.closes, dose), UNFINISHED, at(reading.row, dose))
        then, closing_dose = self._then[row], np.full(len(dose), NONE)
        if len(left := np.flatnonzero(dose != reading.current)):
            is_cause = (reading.closes & ~is_open)[left] & (np.arange(top + 1) <= reading.current[left, None])
            closing_dose[left] = lowest(is_cause)
            cause = np.where(is_cause.any(axis=1), self._then[reading.row[left, closing_dose[left]]], _THEN["close"])
            is_tried = reading.is_tried[left, dose[left]]
            stops = (cause == _THEN["stop"]) | (dose[left] == NONE)
            selects = (cause == _THEN["select_below"]) & is_tried
            row[left] = np.where(is_tried & self.counts_by_dose & ~stops & ~selects, row[left], UNFINISHED)
            then[left] = np.select([stops, selects], [_THEN["stop"], _THEN["select"]], self._then[row[left]])

        moves, looks_above = self.heading[row] != STAY, then == _THEN["select_above"]
        aim = np.where(self.heading[row] == DOWN, access.below(dose), access.above(dose))
        exists, aim = (aim >= 0) & (aim <= top), aim.clip(0, top)
        is_free, is_tried = exists & at(is_open, aim), exists & at(reading.is_tried, aim)
        is_blocked, goes = moves & ~is_free, moves & is_free
        then = np.where(is_blocked, self._otherwise[row], then)
        selected = np.where(then == _THEN["select"], dose, np.where(looks_above & is_tried & is_free, aim, NONE))
        ends = looks_above | (then == _THEN["select"]) | (then == _THEN["stop"])
        # A trial that a statistician's closures have left with no dose has not been stopped by its table.
        is_shut_by_hand = (dose == NONE) & (closing_dose == NONE)
        choice = np.where(goes, aim, np.where(then == _THEN["stay"], dose, NONE))
        if self.design.titration:
            climbed = step(reading.current, self.aim_titration(reading, access), is_open)
            choice = np.where(self.is_titrating(reading) & ~ends, climbed, choice)
        return Verdict(
            closes=closes,
            is_open=is_open,
            dose=dose,
            row=row,
            closing_dose=closing_dose,
            is_blocked=is_blocked,
            choice=choice,
            chance=np.where(goes, self._chance[row], 1.0),
            ends=ends,
            selected=selected,
            stops=((then == _THEN["stop"]) & ~is_shut_by_hand) | (looks_above & ~is_tried),
        )

    def is_titrating(self, reading: Reading) -> Bools:
        return titration.is_titrating(reading.patients) & reading.patients.any(axis=1) & self.design.titration

    def aim_titration(self, reading: Reading, access: Access) -> Ints:
        stops_at = reading.stops_titration & (reading.patients > 0)
        return titration.find_aim(stops_at, reading.current, access.above(reading.current))

    def size_cohort(self, reading: Reading, dose: Ints) -> Ints:
        """A row's own size applies where the trial stays, as it may below a dose that has just closed."""
        stays = dose == reading.current
        if self.counts_by_dose and len(rows := np.flatnonzero(dose < reading.current)):
            higher = lowest(reading.is_tried[rows] & (np.arange(self.design.dose_count) > dose[rows, None]))
            stays[rows] = self.heading[reading.row[rows, higher]] != DOWN
        usual = np.where(stays, self._size[at(reading.row, dose)], self.design.cohort_size)
        if not self.design.titration:
            return usual
        patients = at(reading.patients, dose)
        made_up = np.where((patients > 0) & (patients < self.fewest), self.fewest - patients, usual)
        return titration.size_cohorts(made_up, reading.patients, dose, self.design.cohort_size)

    def estimate_target_dose(self, patients: Ints, events: Ints) -> Floats:
        """Return the amount at which the fitted rate meets the target, or NaN."""
        if self.design.target is None:
            return np.full(len(patients), np.nan)
        return invert(*centred_isotonic(self.amounts, events, patients), self.design.target)

    def conclude(self, verdict: Verdict, target_dose: Floats, is_tried: Bools) -> tuple[Ints, Ints]:
        """Return the selected dose and the conclusion's code, for trials that a row or a limit has ended."""
        distance = np.where(verdict.is_open & is_tried, abs(self.amounts - target_dose[:, None]), np.inf)
        least = distance.min(axis=1, keepdims=True)
        nearest = lowest(np.isfinite(distance) & (distance <= least + TIE * target_dose[:, None]))
        selected = np.where(verdict.ends, verdict.selected, nearest)
        return selected, first_that_holds(
            dose_selected=selected != NONE,
            too_toxic=verdict.stops & self.design.uses_toxicity,
            no_effective_dose=verdict.stops,
            no_acceptable_dose=verdict.ends,
            otherwise="inconclusive",
        )
