"""Many backfill trials at once, event by event.

Whoever finds no slot is turned away. Gaps are exponential, so that is the same as a gap that runs only while a
slot is open, and nobody who is turned away need be drawn.
"""

from dataclasses import dataclass, fields, replace

import numpy as np

from decision_engines.designs.interval.backfill.rules import BackfillRules, BackfillTally
from decision_engines.designs.interval.design import BOINDesign
from decision_engines.engine.access import Access
from decision_engines.engine.population import Endings, Population
from decision_engines.engine.simulator import Simulator
from decision_engines.engine.standard import titrated
from decision_engines.engine.standard.endings import record
from decision_engines.engine.standard.rules import Tally
from decision_engines.numerics.arrays import NONE, Bools, Floats, Ints, at


class BackfillSimulator(Simulator[BOINDesign]):
    def run(self, population: Population) -> Endings:
        return BackfillCalendar(BackfillRules(self.design), population).run()


@dataclass
class _Running:
    """The trials that have not ended. The first six have a column a dose."""

    patients: Ints
    known: Ints
    toxicities: Ints
    backfilled: Ints
    closed: Bools
    first_response_at: Floats
    due_at: Floats
    """A column a patient: when their toxicity outcome comes, while it is pending."""
    rows: Ints
    now: Floats
    gap: Floats
    """For how much longer a slot must be open, before someone takes it."""
    current: Ints
    room: Ints
    awaited: Ints
    places: Ints
    """Left to escalation."""
    has_new_toxicity: Bools
    """Since the last cohort began."""

    def __getitem__(self, which: Bools) -> "_Running":
        return _Running(*(getattr(self, each.name).compress(which, axis=0) for each in fields(self)))


class BackfillCalendar:
    def __init__(self, rules: BackfillRules, population: Population) -> None:
        self.rules, self.population, self.endings = rules, population, Endings.blank(population.trials)
        # Kept whole, so that a simulated trial can be replayed through live conduct.
        self.started, self.known_at = np.zeros((2, *population.column.shape))
        self.is_backfill = np.zeros(population.column.shape, dtype=bool)
        self.ended_at = np.zeros(population.trials)

    def run(self) -> Endings:
        trials = self._empty()
        self._treat(trials, np.arange(len(trials.rows)), trials.current.copy())
        while len(trials.rows):
            dose, over = self._offer(trials)
            if over.any():
                self.ended_at[trials.rows[over]] = trials.now[over]
                trials, dose = trials[~over], dose[~over]
            self._next_event(trials, dose)
        means = {
            "mean_duration_days": self.ended_at.round().astype(np.int64),
            "mean_backfill_patients": self.is_backfill.sum(axis=1),
        }
        return replace(self.endings, means=means)

    def _empty(self) -> _Running:
        count = self.population.trials
        by_dose = count, len(self.rules.design.arms)
        return _Running(
            patients=np.zeros(by_dose, dtype=np.intp),
            known=np.zeros(by_dose, dtype=np.intp),
            toxicities=np.zeros(by_dose, dtype=np.intp),
            backfilled=np.zeros(by_dose, dtype=np.intp),
            closed=np.zeros(by_dose, dtype=bool),
            first_response_at=np.full(by_dose, np.inf),
            due_at=np.full(self.population.column.shape, np.inf),
            rows=np.arange(count),
            now=np.zeros(count),
            gap=np.zeros(count),
            current=np.full(count, self.rules.start),
            room=np.zeros(count, dtype=np.intp),
            awaited=np.zeros(count, dtype=np.intp),
            places=np.full(count, self.rules.max_patients),
            has_new_toxicity=np.zeros(count, dtype=bool),
        )

    def _offer(self, trials: _Running) -> tuple[Ints, Bools]:
        """As `BackfillEngine` does: the next patient's dose or NONE, and whether the trial is over."""
        rules, holds = self.rules, self._holds(trials)
        goes_on = (trials.room > 0) & ~holds.any(axis=1)
        responded = trials.first_response_at <= trials.now[:, None]
        counts = trials.patients, trials.known, trials.toxicities
        conditions = rules.conditions(trials.current, ~(trials.closed | holds), *counts, responded, trials.backfilled)
        dose = np.where(goes_on, trials.current, rules.backfill_dose(conditions.are_met))
        over = np.zeros(len(dose), dtype=bool)
        if len(due := np.flatnonzero(~goes_on & (trials.awaited == 0))):
            dose[due], over[due] = self._look(trials, due)
        return dose, over

    def _holds(self, trials: _Running) -> Bools:
        to_come = trials.room + trials.awaited
        is_current = np.arange(trials.known.shape[1]) == trials.current[:, None]
        at_best = self.rules.eliminated(
            trials.known + is_current * to_come[:, None], trials.toxicities, self.rules.cutoffs
        )
        return np.asarray(at_best & (at(at_best, trials.current) & trials.has_new_toxicity & (to_come > 0))[:, None])

    def _look(self, trials: _Running, due: Ints) -> tuple[Ints, Bools]:
        known, is_final = trials.known[due], trials.places[due] == 0
        tally = Tally.complete(known, trials.toxicities[due], trials.current[due], np.zeros(len(due)), is_final)
        tally = BackfillTally.adding(replace(tally, room=trials.room[due]), trials.backfilled[due])
        verdict = titrated.judge(self.rules, tally, Access(trials.closed[due]))
        trials.closed[due] |= verdict.toxic
        trials.room[due] = 0
        over = verdict.ends & (trials.closed[due, 0] | (known == trials.patients[due]).all(axis=1))
        record(self.endings, trials.rows[due], verdict, trials.closed[due], over)
        return verdict.choice, over

    def _next_event(self, trials: _Running, dose: Ints) -> None:
        """Whichever comes first: an arrival, a toxicity outcome, or a dose's first response."""
        patient, now = trials.due_at.argmin(axis=1), trials.now
        outcome_at = at(trials.due_at, patient)
        response_at = np.where(trials.first_response_at > now[:, None], trials.first_response_at, np.inf).min(axis=1)
        arrival_at = np.where(dose == NONE, np.inf, now + trials.gap)
        trials.now = np.minimum(np.minimum(outcome_at, response_at), arrival_at)
        trials.gap -= (trials.now - now) * (dose != NONE)
        has_outcome = trials.now == outcome_at
        self._learn(trials, np.flatnonzero(has_outcome), patient[has_outcome])
        arrives = (trials.now == arrival_at) & ~has_outcome
        self._treat(trials, np.flatnonzero(arrives), dose[arrives])

    def _learn(self, trials: _Running, which: Ints, patient: Ints) -> None:
        cell = trials.rows[which], patient
        dose = self.population.column[cell]
        is_toxic, is_backfill = self.population.toxicity[cell], self.is_backfill[cell]
        trials.due_at[which, patient] = np.inf
        trials.known[which, dose] += 1
        trials.toxicities[which, dose] += is_toxic
        trials.backfilled[which, dose] += is_backfill
        trials.awaited[which] -= ~is_backfill
        trials.has_new_toxicity[which] |= is_toxic

    def _treat(self, trials: _Running, which: Ints, dose: Ints) -> None:
        rows, now, window = trials.rows[which], trials.now[which], self.rules.backfill.window_days
        cell = rows, self.population.enrolled[rows]
        is_toxic, responds = self.population.treat(rows, dose)
        self.is_backfill[cell] = (trials.awaited[which] > 0) & (dose < trials.current[which])
        self.started[cell] = now
        self.known_at[cell] = now + window * np.where(is_toxic, self.population.onsets[cell], 1)
        trials.due_at[which, cell[1]], trials.gap[which] = self.known_at[cell], self.population.gaps[cell]
        trials.patients[which, dose] += 1
        response_at = np.where(responds, now + window, np.inf)
        trials.first_response_at[which, dose] = np.minimum(trials.first_response_at[which, dose], response_at)
        self._join_cohort(trials, which[~self.is_backfill[cell]], dose[~self.is_backfill[cell]])

    def _join_cohort(self, trials: _Running, which: Ints, dose: Ints) -> None:
        is_first = trials.room[which] == 0
        begins, at_dose = which[is_first], dose[is_first]
        earlier = trials.patients[begins] - (np.arange(trials.patients.shape[1]) == at_dose[:, None])
        size = titrated.cohort_sizes(self.rules, earlier, trials.toxicities[begins], at_dose)
        trials.room[begins] = np.minimum(size, trials.places[begins])
        trials.has_new_toxicity[begins] = False
        trials.current[which] = dose
        trials.room[which] -= 1
        trials.places[which] -= 1
        trials.awaited[which] += 1
