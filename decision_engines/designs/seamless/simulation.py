"""Many seamless trials at once, by the rules in `rules.py`. Each cohort's outcomes are in before the next starts."""

from dataclasses import replace

import numpy as np

from decision_engines.designs.seamless import rules
from decision_engines.designs.seamless.design import SeamlessDesign
from decision_engines.designs.seamless.randomization import moving_reference, with_placebo_floor
from decision_engines.designs.seamless.rules import State, Tally
from decision_engines.engine.population import Category, Endings, Population
from decision_engines.engine.simulator import Simulator
from decision_engines.numerics.arrays import NONE, Bools, Floats, Ints, at
from decision_engines.numerics.batches import Remembered, once_each

_DRAWS, _NODES = 512, 24


class SeamlessSimulator(Simulator[SeamlessDesign]):
    def __init__(self, design: SeamlessDesign) -> None:
        super().__init__(design)
        self._comparisons = Remembered(
            lambda rows: rules.comparisons(design, rows[:, 0], rows[:, 1], (rows[:, 2], rows[:, 3]), _NODES)
        )

    def run(self, population: Population) -> Endings:
        design, trials = self.design, population.trials
        endings, rows = Endings.blank(trials), np.arange(trials)
        counts = np.zeros((4, trials, len(design.arms)), dtype=np.int64)
        flags = np.zeros((7, trials, len(design.arms)), dtype=bool)
        tally = Tally(counts[0], counts[1], counts[2], counts[3], np.zeros(trials, dtype=np.int64))
        state = State(np.ones(trials, dtype=np.int64), np.full(trials, NONE), *flags)
        escalates, graduated, mtd = np.zeros(trials, dtype=bool), np.zeros(trials, dtype=bool), np.full(trials, NONE)

        while len(rows):
            room = rules.room(design, tally.patients)
            pool = rules.pool(state, room > 0)
            escalates = rules.escalation_goes_next(state.current != NONE, np.asarray(pool.any(axis=-1)), escalates)
            arm, drawn = state.current.copy(), np.flatnonzero(~escalates)
            if len(drawn):
                arm[drawn] = population.draw(rows[drawn], self._chances(tally, pool, drawn))
            size = np.minimum(design.cohort_size, at(room, arm))
            size = np.where(
                escalates, np.minimum(size, design.escalation_max_patients - tally.escalation_patients), size
            )
            _treat(population, rows, tally, arm, size)
            tally.escalation_patients[:] += size * escalates

            state = rules.escalate(design, tally, state, np.where(escalates, arm, NONE))
            state = rules.compare(design, tally, state, self._compared(tally, state))
            if rules.leads_nowhere(state, state.current).any():
                state = rules.escalate(design, tally, state, np.full(len(rows), NONE))
                state = rules.compare(design, tally, state, self._compared(tally, state))
            endings.selected[rows], endings.code[rows] = rules.selection(design, tally, state)
            graduated[rows], mtd[rows] = state.graduated.any(axis=-1), state.mtd
            going = rules.can_enroll(state, rules.room(design, tally.patients) > 0)
            rows, escalates = rows[going], escalates[going]
            tally = Tally(*(values[going] for values in vars(tally).values() if np.ndim(values)))
            state = State(*(values[going] for values in vars(state).values()))

        labels = ["none", *map(str, design.arms[1:])]
        categories = {"mtd_selection": Category(labels, np.maximum(mtd, 0))}
        return replace(endings, categories=categories, means={"any_graduation": graduated})

    def _chances(self, tally: Tally, pool: Bools, rows: Ints) -> Floats:
        def randomize(data: Ints) -> Floats:
            a, b = rules.efficacy_posterior(self.design, data[:, 0], data[:, 1])
            return moving_reference(a, b, data[:, 2] > 0, np.array(self.design.arms) > 0, _DRAWS)

        data = np.stack([tally.responses * pool, tally.assessed * pool, pool], axis=1)[rows]
        adaptive = once_each(randomize, data, _DRAWS * pool.shape[-1] // 4)
        return with_placebo_floor(adaptive, pool[rows], self.design.min_placebo_share)

    def _compared(self, tally: Tally, state: State) -> Floats:
        """Only for the doses that the rules will judge."""
        chances = np.zeros((*tally.patients.shape, 2))
        row, arm = np.nonzero(rules.judged(self.design, tally, state))
        if len(row):
            sides = [counts[row, each] for each in (arm, 0) for counts in (tally.responses, tally.assessed)]
            chances[row, arm] = self._comparisons(np.stack(sides, axis=1))
        return chances


def _treat(population: Population, rows: Ints, tally: Tally, arm: Ints, size: Ints) -> None:
    for member in range(size.max()):
        which = np.flatnonzero(size > member)
        toxicity, efficacy = population.treat(rows[which], arm[which])
        tally.patients[which, arm[which]] += 1
        tally.assessed[which, arm[which]] += 1
        tally.toxicities[which, arm[which]] += toxicity
        tally.responses[which, arm[which]] += efficacy.astype(np.int64)
