"""Many trials of a standard design at once, cohort by cohort. One with a window goes to `Calendar`."""

from dataclasses import replace

import numpy as np

from decision_engines.engine.access import Access
from decision_engines.engine.population import Endings, Population
from decision_engines.engine.simulator import Simulator
from decision_engines.engine.standard import titrated
from decision_engines.engine.standard.design import StandardDesign
from decision_engines.engine.standard.endings import record
from decision_engines.engine.standard.in_time import Calendar
from decision_engines.engine.standard.responses import Responses
from decision_engines.engine.standard.rules import Rules, Tally
from decision_engines.numerics.arrays import Ints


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
    cohorts = 0
    while len(rows):
        cohorts += 1
        patients, toxicities, *of_efficacy = counts
        places = rules.max_patients - population.enrolled[rows]
        size = np.minimum(titrated.cohort_sizes(rules, patients, toxicities, current), places)
        seen = treat_cohort(population, rows, current, size, rules.uses_efficacy or rules.is_steered_by_response)
        seen = seen[1:2] if rules.is_steered_by_response else seen
        cells = np.arange(len(rows)) * doses + current
        for count, more in zip(counts, (size, *seen), strict=True):
            count.reshape(-1)[cells] += more
        responses = Responses(patients, patients, of_efficacy[0], of_efficacy[1]) if of_efficacy else None
        tally = Tally.complete(patients, toxicities, current, seen[0] / size, size == places, responses)
        verdict = titrated.judge(rules, replace(tally, last_toxicities=seen[0], cohorts=cohorts), Access(closed))
        closed, current = closed | (verdict.toxic & rules.closures_stand), verdict.choice
        if verdict.ends.any():
            record(endings, rows, verdict, closed | verdict.toxic, verdict.ends)
            rows, closed, current = (array.compress(~verdict.ends, axis=0) for array in (rows, closed, current))
            counts = counts.compress(~verdict.ends, axis=1)
    return endings


def treat_cohort(population: Population, rows: Ints, dose: Ints, size: Ints, with_efficacy: bool) -> list[Ints]:
    """Each trial's count of toxicities; and, if asked, of responses and of both."""
    seen = [np.zeros(len(rows), dtype=np.intp) for _ in range(3 if with_efficacy else 1)]
    population.begin_cohort(rows, dose)
    for place in range(size.max()):
        which = slice(None) if place < size.min() else size > place
        is_toxic, efficacy = population.treat(rows[which], dose[which])
        seen[0][which] += is_toxic
        if with_efficacy:
            seen[1][which] += efficacy == 1
            seen[2][which] += is_toxic & (efficacy == 1)
    return seen
