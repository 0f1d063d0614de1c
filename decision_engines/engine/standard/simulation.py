"""Many trials of a standard design at once: cohort by cohort, or event by event when toxicity comes late."""

from dataclasses import replace

import numpy as np

from decision_engines.engine.access import Access
from decision_engines.engine.cohorts import ceiling_after_cut
from decision_engines.engine.population import Endings, Population
from decision_engines.engine.simulator import Simulator
from decision_engines.engine.standard.design import StandardDesign
from decision_engines.engine.standard.rules import Rules, Tally, Verdict, conclusion_code
from decision_engines.numerics.arrays import NONE, Bools, Floats, Ints, at


class StandardSimulator(Simulator[StandardDesign]):
    def __init__(self, design: StandardDesign, rules: Rules) -> None:
        super().__init__(design)
        self.rules = rules

    def run(self, population: Population) -> Endings:
        doses, window = len(self.design.arms), self.design.window_days
        if window is None:
            return by_cohort(self.rules, doses, population)
        return Calendar(self.rules, doses, window, population).run()


def by_cohort(rules: Rules, doses: int, population: Population) -> Endings:
    endings, rows = Endings.blank(population.trials), np.arange(population.trials)
    patients, toxicities = np.zeros((2, len(rows), doses), dtype=np.intp)
    closed, current = np.zeros(patients.shape, dtype=bool), np.full(len(rows), rules.start)
    while len(rows):
        places = rules.max_patients - population.enrolled[rows]
        size = np.minimum(rules.cohort_sizes(patients, toxicities, current), places)
        seen = _treat_cohort(population, rows, current, size)
        cells = np.arange(len(rows)) * doses + current
        patients.reshape(-1)[cells] += size
        toxicities.reshape(-1)[cells] += seen
        final = size == places
        verdict = rules.judge(Tally.complete(patients, toxicities, current, seen / size, final), Access(closed))
        closed, current = closed | (verdict.toxic & rules.closures_stand), verdict.choice
        if verdict.ends.any():
            record(endings, rows, verdict, closed | verdict.toxic, verdict.ends)
            rows, patients, toxicities, closed, current = (
                each.compress(~verdict.ends, axis=0) for each in (rows, patients, toxicities, closed, current)
            )
    return endings


def _treat_cohort(population: Population, rows: Ints, dose: Ints, size: Ints) -> Ints:
    """Each trial's count of toxicities."""
    seen = np.zeros(len(rows), dtype=np.intp)
    for place in range(size.max()):
        which = slice(None) if place < size.min() else size > place
        seen[which] += population.treat(rows[which], dose[which])[0]
    return seen


def record(endings: Endings, rows: Ints, verdict: Verdict, closed: Bools, over: Bools) -> None:
    endings.selected[rows[over]] = verdict.selected[over]
    endings.code[rows[over]] = conclusion_code(verdict.selected[over], closed[over, 0])


class Calendar:
    """Trials in time. A patient who finds no slot waits for one, and the next gap runs from their start."""

    def __init__(self, rules: Rules, doses: int, window: float, population: Population) -> None:
        self.rules, self.doses, self.window, self.population = rules, doses, window, population
        shape = population.column.shape
        self.started, self.known_at = np.zeros(shape), np.full(shape, np.inf)
        self.cohort = np.zeros(shape, dtype=np.intp)
        self.now, self.arrives = np.zeros((2, population.trials))
        self.closed = np.zeros((population.trials, doses), dtype=bool)

    def run(self) -> Endings:
        endings, rows = Endings.blank(self.population.trials), np.arange(self.population.trials)
        self._treat(rows, np.full(len(rows), self.rules.start), np.zeros(len(rows), dtype=bool))
        while len(rows):
            has_place = self.population.enrolled[rows] < self.rules.max_patients
            arrival = np.where(has_place, self.arrives[rows], np.inf)
            followed = [self.started[rows] + wait] if (wait := self.rules.least_follow_up * self.window) else []
            events = np.column_stack([self.known_at[rows], arrival, *followed])
            self.now[rows] = np.where(events > self.now[rows, None], events, np.inf).min(axis=1)
            verdict, fills, is_complete = self._decide(rows)
            closed = self.closed[rows] | verdict.toxic
            over = verdict.ends & (is_complete | (closed[:, 0] & self.rules.stops_with_outcomes_pending))
            record(endings, rows, verdict, closed, over)
            treats = has_place & (verdict.choice != NONE) & (self.arrives[rows] <= self.now[rows])
            self._treat(rows[treats], verdict.choice[treats], fills[treats])
            rows = rows[~over]
        return replace(endings, means={"mean_duration_days": self.now.round().astype(np.int64)})

    def _treat(self, rows: Ints, dose: Ints, fills: Bools) -> None:
        patient, now = self.population.enrolled[rows], self.now[rows]
        is_toxic, _ = self.population.treat(rows, dose)
        self.cohort[rows, patient] = self.cohort[rows].max(axis=1) + ~fills
        self.started[rows, patient] = now
        self.known_at[rows, patient] = now + self.window * np.where(is_toxic, self.population.onsets[rows, patient], 1)
        self.arrives[rows] = now + self.population.gaps[rows, patient]

    def _decide(self, rows: Ints) -> tuple[Verdict, Bools, Bools]:
        """As `CohortEngine.offer` does. Also whether the next patient joins the last cohort, and none is pending."""
        rules, closed, cohort = self.rules, self.closed[rows], self.cohort[rows]
        everyone = self._tally(rows, cohort > 0)
        verdict = rules.judge(everyone, Access(closed))
        choice, toxic, over = verdict.choice.copy(), verdict.toxic.copy(), verdict.ends.copy()
        fills = np.zeros(len(rows), dtype=bool)
        if len(begun := np.flatnonzero(everyone.room)):
            current, last = everyone.current[begun], cohort[begun].max(axis=1, keepdims=True)
            earlier = self._tally(rows[begun], (cohort[begun] > 0) & (cohort[begun] < last))
            before = rules.judge(earlier, Access(closed[begun]))
            supported = np.where(last[:, 0] == 1, rules.start, before.choice)
            is_held = at(rules.toxic(_at_best(everyone))[begun], current) & self._has_new_toxicity(rows[begun])
            is_cut = supported < current
            previous = np.minimum(earlier.current, current)
            ceiling = ceiling_after_cut(supported, previous, (earlier.pending_at != NONE).any(axis=1))
            choice[begun] = np.where(is_cut, np.minimum(choice[begun], ceiling), choice[begun])
            goes_on = ~is_cut & ~is_held
            toxic[begun[goes_on]], over[begun[goes_on]] = before.toxic[goes_on] & (last[goes_on] > 1), False
            fills[begun], choice[begun[goes_on]] = goes_on, current[goes_on]
        self.closed[rows] |= toxic & rules.closures_stand
        return replace(verdict, toxic=toxic, choice=choice, ends=over), fills, (everyone.pending_at == NONE).all(axis=1)

    def _has_new_toxicity(self, rows: Ints) -> Bools:
        """In the last cohort, or in any from the first that has an outcome pending."""
        cohort, is_known = self.cohort[rows], self.known_at[rows] <= self.now[rows, None]
        first = np.where((cohort > 0) & ~is_known, cohort, cohort.max(axis=1, keepdims=True)).min(axis=1, keepdims=True)
        return np.asarray((self.population.toxicity[rows] & is_known & (cohort >= first)).any(axis=1))

    def _tally(self, rows: Ints, counted: Bools) -> Tally:
        rules, now, cohort = self.rules, self.now[rows, None], self.cohort[rows] * counted
        is_pending = counted & (self.known_at[rows] > now)
        toxicity: Floats = np.where(is_pending, np.nan, self.population.toxicity[rows])
        places = rules.max_patients - counted.sum(axis=1)
        is_last = counted & (cohort == cohort.max(axis=1, keepdims=True))
        tally = Tally.of(
            self.doses,
            np.where(counted, self.population.column[rows], NONE),
            toxicity,
            (now - self.started[rows]) / self.window * is_pending,
            cohort,
            room=places,
            final=(places == 0) & ~is_pending.any(axis=1),
        )
        in_last, is_current = is_last.sum(axis=1), np.arange(self.doses) == tally.current[:, None]
        earlier_patients = tally.patients - is_current * in_last[:, None]
        earlier_toxicities = tally.toxicities - is_current * (is_last & (toxicity == 1)).sum(axis=1, keepdims=True)
        size = rules.cohort_sizes(earlier_patients, earlier_toxicities, tally.current)
        return replace(tally, room=(size - in_last).clip(0, places))


def _at_best(tally: Tally) -> Tally:
    """Were the last cohort filled, and no more toxicity seen."""
    return Tally.complete(tally.patients + tally.to_come, tally.toxicities, tally.current, tally.last_rate, tally.final)
