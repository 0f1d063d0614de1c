"""Many trials of a standard design at once: cohort by cohort, or event by event when outcomes come late."""

from dataclasses import replace

import numpy as np

from decision_engines.engine.access import Access
from decision_engines.engine.cohorts import ceiling_after_cut
from decision_engines.engine.population import Endings, Population
from decision_engines.engine.simulator import Simulator
from decision_engines.engine.standard.design import StandardDesign
from decision_engines.engine.standard.responses import Responses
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
        return Calendar(self.rules, doses, window, population, self.design.response_window_days).run()


def by_cohort(rules: Rules, doses: int, population: Population) -> Endings:
    endings, rows = Endings.blank(population.trials), np.arange(population.trials)
    # Patients and toxicities; and, where they count, responses and those who had both.
    counts = np.zeros((4 if rules.uses_efficacy else 2, len(rows), doses), dtype=np.intp)
    closed, current = np.zeros((len(rows), doses), dtype=bool), np.full(len(rows), rules.start)
    while len(rows):
        patients, toxicities, *of_efficacy = counts
        places = rules.max_patients - population.enrolled[rows]
        size = np.minimum(rules.cohort_sizes(patients, toxicities, current), places)
        seen = _treat_cohort(population, rows, current, size, rules.uses_efficacy)
        cells = np.arange(len(rows)) * doses + current
        for count, more in zip(counts, (size, *seen), strict=True):
            count.reshape(-1)[cells] += more
        responses = Responses(patients, patients, of_efficacy[0], of_efficacy[1]) if of_efficacy else None
        tally = Tally.complete(patients, toxicities, current, seen[0] / size, size == places, responses)
        verdict = rules.judge(tally, Access(closed))
        closed, current = closed | (verdict.toxic & rules.closures_stand), verdict.choice
        if verdict.ends.any():
            record(endings, rows, verdict, closed | verdict.toxic, verdict.ends)
            rows, closed, current = (each.compress(~verdict.ends, axis=0) for each in (rows, closed, current))
            counts = counts.compress(~verdict.ends, axis=1)
    return endings


def _treat_cohort(population: Population, rows: Ints, dose: Ints, size: Ints, with_efficacy: bool) -> list[Ints]:
    """Each trial's count of toxicities; and, if asked, of responses and of both."""
    seen = [np.zeros(len(rows), dtype=np.intp) for _ in range(3 if with_efficacy else 1)]
    for place in range(size.max()):
        which = slice(None) if place < size.min() else size > place
        is_toxic, efficacy = population.treat(rows[which], dose[which])
        seen[0][which] += is_toxic
        if with_efficacy:
            seen[1][which] += efficacy == 1
            seen[2][which] += is_toxic & (efficacy == 1)
    return seen


def record(endings: Endings, rows: Ints, verdict: Verdict, closed: Bools, over: Bools) -> None:
    endings.selected[rows[over]] = verdict.selected[over]
    endings.code[rows[over]] = conclusion_code(verdict.selected, closed[:, 0], verdict.all_futile)[over]


class Calendar:
    """Trials in time. A patient who finds no slot waits for one, and the next gap runs from their start."""

    def __init__(
        self, rules: Rules, doses: int, window: float, population: Population, response_window: float | None = None
    ) -> None:
        self.rules, self.doses, self.window, self.population = rules, doses, window, population
        shape = population.column.shape
        self.started, self.known_at = np.zeros(shape), np.full(shape, np.inf)
        self.response_window, self.assessed_at = response_window, np.full(shape, np.inf)
        self.cohort = np.zeros(shape, dtype=np.intp)
        self.now, self.arrives = np.zeros((2, population.trials))
        self.closed = np.zeros((population.trials, doses), dtype=bool)

    def run(self) -> Endings:
        endings, rows = Endings.blank(self.population.trials), np.arange(self.population.trials)
        self._treat(rows, np.full(len(rows), self.rules.start), np.zeros(len(rows), dtype=bool))
        just_treated = np.ones(len(rows), dtype=bool)
        while len(rows):
            has_place = self.population.enrolled[rows] < self.rules.max_patients
            arrival = np.where(has_place, self.arrives[rows], np.inf)
            followed = [self.started[rows] + wait] if (wait := self.rules.least_follow_up * self.window) else []
            assessed = [self.assessed_at[rows]] if self.response_window else []
            events = np.column_stack([self.known_at[rows], arrival, *followed, *assessed])
            following = np.where(events > self.now[rows, None], events, np.inf).min(axis=1)
            self.now[rows] = np.where(just_treated & self._looks_at_once(rows), self.now[rows], following)
            verdict, fills, is_complete = self._decide(rows)
            closed = self.closed[rows] | verdict.toxic
            over = verdict.ends & (is_complete | (closed[:, 0] & self.rules.stops_with_outcomes_pending))
            record(endings, rows, verdict, closed, over)
            treats = has_place & (verdict.choice != NONE) & (self.arrives[rows] <= self.now[rows])
            self._treat(rows[treats], verdict.choice[treats], fills[treats])
            rows, just_treated = rows[~over], treats[~over]
        return replace(endings, means={"mean_duration_days": self.now.round().astype(np.int64)})

    def _looks_at_once(self, rows: Ints) -> Bools | bool:
        """Where nothing is concluded while a cohort fills, its last patient brings a look that may end the trial."""
        if not self.rules.finishes_cohorts:
            return False
        cohort = self.cohort[rows]
        is_full = (cohort == cohort.max(axis=1, keepdims=True)).sum(axis=1) >= self.rules.cohort_size
        return np.asarray(is_full | (self.population.enrolled[rows] == self.rules.max_patients))

    def _treat(self, rows: Ints, dose: Ints, fills: Bools) -> None:
        patient, now = self.population.enrolled[rows], self.now[rows]
        is_toxic, efficacy = self.population.treat(rows, dose)
        self.cohort[rows, patient] = self.cohort[rows].max(axis=1) + ~fills
        self.started[rows, patient] = now
        self.known_at[rows, patient] = now + self.window * np.where(is_toxic, self.population.onsets[rows, patient], 1)
        if self.response_window:
            share = np.where(efficacy == 1, self.population.response_onsets[rows, patient], 1)
            self.assessed_at[rows, patient] = now + self.response_window * share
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
            before = rules.while_filling(earlier, Access(closed[begun]), current)
            supported = np.where(last[:, 0] == 1, rules.start, before.choice)
            is_held = at(rules.toxic(_at_best(everyone))[begun], current) & self._has_new_toxicity(rows[begun])
            is_cut = supported < current
            ceiling = ceiling_after_cut(supported, np.minimum(earlier.current, current), _is_pending(earlier))
            choice[begun] = np.where(is_cut, np.minimum(choice[begun], ceiling), choice[begun])
            goes_on = ~is_cut & ~is_held
            toxic[begun[goes_on]], over[begun[goes_on]] = before.toxic[goes_on] & (last[goes_on] > 1), False
            fills[begun], choice[begun[goes_on]] = goes_on, current[goes_on]
        self.closed[rows] |= toxic & rules.closures_stand
        return replace(verdict, toxic=toxic, choice=choice, ends=over), fills, ~_is_pending(everyone)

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
        dose = np.where(counted, self.population.column[rows], NONE)
        responses, is_awaited = None, is_pending
        if self.response_window:
            is_unassessed = counted & (self.assessed_at[rows] > now)
            is_awaited, efficacy = is_pending | is_unassessed, self.population.efficacy[rows]
            follow_up = (now - self.started[rows]) / self.response_window * is_unassessed
            responses = Responses.of(
                self.doses, dose, toxicity, np.where(is_unassessed, np.nan, efficacy), follow_up, is_awaited
            )
        tally = Tally.of(
            self.doses,
            dose,
            toxicity,
            (now - self.started[rows]) / self.window * is_pending,
            cohort,
            room=places,
            final=(places == 0) & ~is_awaited.any(axis=1),
        )
        in_last, is_current = is_last.sum(axis=1), np.arange(self.doses) == tally.current[:, None]
        earlier_patients = tally.patients - is_current * in_last[:, None]
        earlier_toxicities = tally.toxicities - is_current * (is_last & (toxicity == 1)).sum(axis=1, keepdims=True)
        size = rules.cohort_sizes(earlier_patients, earlier_toxicities, tally.current)
        return replace(tally, room=(size - in_last).clip(0, places), responses=responses)


def _is_pending(tally: Tally) -> Bools:
    """No simulated patient leaves, so whatever is not known is still to come."""
    unfinished = tally.responses.unfinished if tally.responses else None
    return np.asarray(((unfinished.dose if unfinished else tally.pending_at) != NONE).any(axis=1))


def _at_best(tally: Tally) -> Tally:
    """Were the last cohort filled, and no more toxicity seen."""
    return Tally.complete(tally.patients + tally.to_come, tally.toxicities, tally.current, tally.last_rate, tally.final)
