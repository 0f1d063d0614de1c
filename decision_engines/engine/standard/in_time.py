"""Many trials of a standard design at once, event by event, for outcomes that come late."""

from dataclasses import replace

import numpy as np

from decision_engines.engine.access import Access
from decision_engines.engine.cohorts import ceiling_after_cut
from decision_engines.engine.population import Endings, Population
from decision_engines.engine.standard import titrated
from decision_engines.engine.standard.endings import record
from decision_engines.engine.standard.rules import Rules, Tally, Verdict
from decision_engines.engine.standard.timeline import Timeline
from decision_engines.numerics.arrays import NONE, Bools, Ints, at


class Calendar:
    """Trials in time. A patient who finds no slot waits for one, and the next gap runs from their start."""

    def __init__(
        self, rules: Rules, doses: int, window: float, population: Population, response_window: float | None = None
    ) -> None:
        self.rules, self.population = rules, population
        self.timeline = timeline = Timeline(rules, doses, window, population, response_window)
        self.started, self.known_at, self.assessed_at = timeline.started, timeline.known_at, timeline.assessed_at
        self.now = timeline.now
        self.closed = np.zeros((population.trials, doses), dtype=bool)

    def run(self) -> Endings:
        rules, timeline = self.rules, self.timeline
        endings, rows = Endings.blank(self.population.trials), np.arange(self.population.trials)
        timeline.treat(rows, np.full(len(rows), rules.start), np.zeros(len(rows), dtype=bool))
        just_treated = np.ones(len(rows), dtype=bool)
        while len(rows):
            has_place = self.population.enrolled[rows] < rules.max_patients
            arrival = np.where(has_place, timeline.arrives[rows], np.inf)
            # Where nothing is concluded while a cohort fills, its last patient brings a look that may end the trial.
            is_full = (timeline.in_last[rows] >= rules.cohort_size) | ~has_place
            looks_again = (is_full & rules.finishes_cohorts) | rules.enrollment_may_close
            timeline.advance(rows, arrival, stays=just_treated & looks_again)
            verdict, fills = self._decide(rows)
            closed = self.closed.take(rows, axis=0) | verdict.toxic
            over = verdict.ends & (self._is_settled(rows, verdict) | (closed[:, 0] & rules.stops_with_outcomes_pending))
            if over.any():
                record(endings, rows, verdict, closed, over)
            treats = (verdict.choice != NONE) & (arrival <= self.now[rows])
            timeline.treat(rows[treats], verdict.choice[treats], fills[treats])
            rows, just_treated = rows[~over], treats[~over]
        return replace(endings, means={"mean_duration_days": self.now.round().astype(np.int64)})

    def _is_settled(self, rows: Ints, verdict: Verdict) -> Bools:
        """Whether every outcome that an ending waits for is in."""
        return np.asarray(self.timeline.complete_at[rows] <= self.now[rows])

    def _decide(self, rows: Ints) -> tuple[Verdict, Bools]:
        """As `CohortEngine.offer` does. Also whether the next patient joins the last cohort."""
        count, room = len(rows), self.timeline.room(rows)
        toxic, ceiling = np.zeros((count, self.closed.shape[1]), dtype=bool), np.full(count, self.closed.shape[1])
        fills, over, all_futile = np.zeros((3, count), dtype=bool)
        current, selected = self.timeline.current[rows], np.full(count, NONE)
        choice = current.copy()
        if len(begun := np.flatnonzero(room)):
            fills[begun], ceiling[begun], toxic[begun] = self._while_filling(rows[begun], room[begun])
        if len(due := np.flatnonzero(~fills)):
            verdict = titrated.judge(self.rules, self.timeline.tally(rows[due], room[due]), self._access(rows[due]))
            toxic[due], choice[due] = verdict.toxic, self.rules.lower_of(verdict.choice, ceiling[due])
            over[due], selected[due], all_futile[due] = verdict.ends, verdict.selected, verdict.all_futile
        if self.rules.closures_stand:
            trial, dose = np.divmod(np.flatnonzero(toxic), toxic.shape[1])
            self.closed[rows[trial], dose] = True
        return Verdict(toxic, current, choice, choice, over, selected, all_futile=all_futile), fills

    def _while_filling(self, rows: Ints, room: Ints) -> tuple[Bools, Ints, Bools]:
        """Whether the cohort goes on; the highest dose that may follow it; and what the earlier cohorts close."""
        rules, timeline = self.rules, self.timeline
        current, is_first = timeline.current[rows], timeline.cohorts[rows] == 1
        earlier = timeline.earlier_tally(rows)
        before = titrated.judge(rules, earlier, self._access(rows), current)
        supported = np.where(is_first, rules.start, before.choice)
        is_cut = rules.lower_of(supported, current) != current
        ceiling = ceiling_after_cut(supported, rules.lower_of(earlier.current, current), _is_pending(earlier))
        goes_on = ~is_cut
        if len(hit := np.flatnonzero(goes_on & timeline.has_new_toxicity(rows))):
            goes_on[hit] = ~at(rules.toxic(timeline.at_best(rows[hit], room[hit])), current[hit])
        return goes_on, np.where(is_cut, ceiling, self.closed.shape[1]), before.toxic & ~is_first[:, None]

    def _access(self, rows: Ints) -> Access:
        return Access(self.closed.take(rows, axis=0))


def _is_pending(tally: Tally) -> Bools:
    """No simulated patient leaves, so whatever is not known is still to come."""
    unfinished = tally.responses.unfinished if tally.responses else None
    return np.asarray((unfinished.is_awaited if unfinished else tally.is_awaited).any(axis=1))
