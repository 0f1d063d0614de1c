"""When things happen in simulated trials with late outcomes, and what each trial knows by now."""

import numpy as np

from decision_engines.engine.population import Population
from decision_engines.engine.standard import titrated
from decision_engines.engine.standard.responses import Responses
from decision_engines.engine.standard.rules import Rules, Tally
from decision_engines.numerics.arrays import NONE, Bools, Floats, Ints, count


class Timeline:
    """Counts are kept up as events pass, so a look revisits only the latest patients.

    Those are read with a row a patient and a column a trial, since NumPy is slow along a short last axis.
    """

    def __init__(
        self, rules: Rules, doses: int, window: float, population: Population, response_window: float | None
    ) -> None:
        self.rules, self.population, self.window, self.response_window = rules, population, window, response_window
        shape, trials = population.column.shape, population.trials
        self.started, self.cohort = np.zeros(shape), np.zeros(shape, dtype=np.int16)
        self.known_at, self.assessed_at = np.full((2, *shape), -np.inf)
        self.now, self.arrives = np.zeros((2, trials))
        self.complete_at = np.zeros(trials)
        """When everyone so far will have their outcomes."""
        self.patients, self.toxicities = np.zeros((2, trials, doses), dtype=np.intp)
        self.cohorts, self.last_toxic_cohort = np.zeros((2, trials), dtype=np.intp)
        self.in_last, self.toxic_in_last = np.zeros((2, trials), dtype=np.intp)
        """The last cohort's patients, and their toxicities so far."""
        self.current, self.previous = np.full((2, trials), doses - 1)
        """The doses of the last two cohorts."""
        self._depth = 1
        """This many of a trial's latest patients include all who are pending, and its last two cohorts."""

    def treat(self, rows: Ints, dose: Ints, fills: Bools) -> None:
        population, now, begins = self.population, self.now[rows], rows[~fills]
        cell = rows * self.started.shape[1] + population.enrolled[rows]
        is_toxic, efficacy = population.treat(rows, dose)
        self.cohorts[begins] += 1
        self.previous[begins], self.in_last[begins], self.toxic_in_last[begins] = self.current[begins], 0, 0
        self.current[rows] = dose
        self.in_last[rows] += 1
        self.patients[rows, dose] += 1
        self.cohort.put(cell, self.cohorts[rows])
        self.started.put(cell, now)
        due = now + self.window * np.where(is_toxic, population.onsets.take(cell), 1)
        self.known_at.put(cell, due)
        if self.response_window:
            assessed = now + self.response_window * np.where(efficacy == 1, population.response_onsets.take(cell), 1)
            self.assessed_at.put(cell, assessed)
            due = np.maximum(due, assessed)
        self.complete_at[rows] = np.maximum(self.complete_at[rows], due)
        self.arrives[rows] = now + population.gaps.take(cell)
        self._depth = min(self._depth + 1, self.started.shape[1])

    def advance(self, rows: Ints, arrival: Floats, stays: Bools) -> None:
        """Move each trial to its next event that can matter, unless it stays where it is."""
        cells, before = self._latest(rows), self.now[rows]
        known_at = self.known_at.take(cells)
        events = [known_at, arrival[None]]
        if wait := self.rules.least_follow_up * self.window:
            events.append(np.where(known_at < 0, known_at, self.started.take(cells) + wait))
        if self.response_window:
            events.append(self.assessed_at.take(cells))
        now = np.min([_first_after(before, times) for times in events], axis=0)
        if self.rules.only_toxicity_closes or not self.rules.acts_between_arrivals:
            needed = self._next_needed(rows, arrival, np.where(self.population.toxicity.take(cells), known_at, 0))
            now = np.where(needed < np.inf, needed, now)
        self.now[rows] = now = np.where(stays, before, now)
        is_pending = known_at > now
        learned = cells.take(np.flatnonzero((known_at > before) & ~is_pending))
        self._count_toxicities(learned[self.population.toxicity.take(learned)])
        if not self.response_window:  # responses are counted afresh, from everyone
            reach = int(np.logical_or.accumulate(is_pending.any(axis=1)).sum())
            self._depth = min(self._depth, max(reach, 2 * self.rules.cohort_size))

    def _next_needed(self, rows: Ints, arrival: Floats, toxic_at: Floats) -> Floats:
        """The next arrival, last outcome, or toxicity that could close a dose. Infinite where every event counts."""
        now = self.now[rows]
        needed, minds_all = _first_after(now, np.stack([arrival, self.complete_at[rows]])), arrival <= now
        if self.rules.acts_between_arrivals:
            needed = np.minimum(needed, _first_after(now, toxic_at))
            # A toxicity that came while its cohort was filling may not have been judged yet.
            minds_all |= (self.toxic_in_last[rows] > 0) & (self.rules.cohort_size > 1)
        return np.where(minds_all, np.inf, needed)

    def room(self, rows: Ints) -> Ints:
        """How many more the last cohort would take."""
        size = titrated.cohort_sizes(self.rules, *self._earlier_counts(rows), self.current[rows])
        places = self.rules.max_patients - self.population.enrolled[rows]
        return np.asarray(np.minimum(np.maximum(size - self.in_last[rows], 0), places))

    def has_new_toxicity(self, rows: Ints) -> Bools:
        """In the last cohort, or in any from the first that has an outcome pending."""
        cells, latest = self._latest(rows), self.last_toxic_cohort[rows]
        was_pending = (self.known_at.take(cells) > self.now[rows]) & (self.cohort.take(cells) <= latest)
        return np.asarray((latest == self.cohorts[rows]) | was_pending.any(axis=0))

    def tally(self, rows: Ints, room: Ints) -> Tally:
        counts = self.patients.take(rows, axis=0), self.toxicities.take(rows, axis=0)
        is_full = self.population.enrolled[rows] == self.rules.max_patients
        is_final = is_full & (self.complete_at[rows] <= self.now[rows])
        return self._tally(rows, self.cohorts[rows], counts, self.current[rows], room, is_final)

    def earlier_tally(self, rows: Ints) -> Tally:
        """Without the last cohort."""
        counts, no_room = self._earlier_counts(rows), np.zeros(len(rows), dtype=np.intp)
        return self._tally(rows, self.cohorts[rows] - 1, counts, self.previous[rows], no_room, no_room > 0)

    def at_best(self, rows: Ints, room: Ints) -> Tally:
        """Were the last cohort filled, and no more toxicity seen."""
        patients, current = self.patients.take(rows, axis=0), self.current[rows]
        patients[np.arange(len(rows)), current] += room
        rate = self.toxic_in_last[rows] / (self.in_last[rows] + room)
        return Tally.complete(patients, self.toxicities.take(rows, axis=0), current, rate, np.zeros(len(rows), bool))

    def _latest(self, rows: Ints) -> Ints:
        """Flat indices of each trial's latest patients. A trial that has too few gives empty places after them."""
        first = rows * self.started.shape[1] + np.maximum(self.population.enrolled[rows] - self._depth, 0)
        return np.asarray(first + np.arange(self._depth)[:, None])

    def _count_toxicities(self, cells: Ints) -> None:
        rows, cohort = cells // self.started.shape[1], self.cohort.take(cells).astype(np.intp)
        np.add.at(self.toxicities, (rows, self.population.column.take(cells)), 1)
        np.add.at(self.toxic_in_last, rows[cohort == self.cohorts[rows]], 1)
        np.maximum.at(self.last_toxic_cohort, rows, cohort)

    def _earlier_counts(self, rows: Ints) -> tuple[Ints, Ints]:
        patients, toxicities = self.patients.take(rows, axis=0), self.toxicities.take(rows, axis=0)
        cells = np.arange(len(rows)) * patients.shape[1] + self.current[rows]
        patients.reshape(-1)[cells] -= self.in_last[rows]
        toxicities.reshape(-1)[cells] -= self.toxic_in_last[rows]
        return patients, toxicities

    def _tally(
        self, rows: Ints, last: Ints, counts: tuple[Ints, Ints], current: Ints, room: Ints, final: Bools
    ) -> Tally:
        """Of the cohorts up to `last`."""
        cells, now, last = self._latest(rows), self.now[rows], last.astype(np.int16)
        cohort, dose = self.cohort.take(cells), self.population.column.take(cells)
        counted, elapsed = (cohort > 0) & (cohort <= last), now - self.started.take(cells)
        is_pending, is_last = counted & (self.known_at.take(cells) > now), counted & (cohort == last)
        is_toxic, is_seen = self.population.toxicity.take(cells), is_last & ~is_pending
        last_toxicities, responses = count((is_seen & is_toxic).T), None
        if self.response_window:
            is_unassessed = counted & (self.assessed_at.take(cells) > now)
            responses = Responses.of(
                self.patients.shape[1],
                np.where(counted, dose, NONE).T,
                np.where(is_pending, np.nan, is_toxic).T,
                np.where(is_unassessed, np.nan, self.population.efficacy.take(cells)).T,
                (elapsed / self.response_window * is_unassessed).T,
                (is_pending | is_unassessed).T,
            )
        return Tally(
            *counts,
            current=current,
            last_toxicities=last_toxicities,
            cohorts=last,
            last_rate=last_toxicities / np.maximum(count(is_seen.T), 1),
            room=room,
            final=final,
            pending_at=((dose - NONE) * is_pending + NONE).T,
            follow_up=(elapsed / self.window * is_pending).T,
            is_awaited=is_pending.T,
            is_in_last=is_last.T,
            responses=responses,
        )


def _first_after(now: Floats, times: Floats) -> Floats:
    return np.asarray(np.where(times > now, times, np.inf).min(axis=0))
