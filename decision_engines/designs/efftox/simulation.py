"""Many EffTox trials at once, by the rules in `rules.py`."""

from collections.abc import Sequence

import numpy as np

from decision_engines.designs.efftox import rules
from decision_engines.designs.efftox.design import EffToxDesign
from decision_engines.designs.efftox.posterior import Model, Posterior, estimates
from decision_engines.designs.efftox.prior import USUAL_ESS
from decision_engines.engine.access import Access
from decision_engines.engine.population import Endings, Population
from decision_engines.engine.simulator import Simulator
from decision_engines.numerics.arrays import NONE, Ints
from decision_engines.numerics.batches import distinct

# A rough posterior settles most looks. Those that its error could change get more draws, to end within 0.01.
# Each step has its draws, and the error allowed for in a tail's chance and in a lead in desirability.
_ROUGH_STEPS = (256, 0.025, 0.015), (1024, 0.0125, 0.005)
_FINE_DRAWS = 4096
_Step = tuple[int, float, float]


class EffToxSimulator(Simulator[EffToxDesign]):
    def run(self, population: Population) -> Endings:
        return _simulate(self.design, population)


def _simulate(design: EffToxDesign, population: Population) -> Endings:
    model, ess = Model(design), design.prior_report.ess
    prior_is_vague = min(ess.efficacy, ess.toxicity) < USUAL_ESS[0]
    doses = len(design.arms)
    endings, rows = Endings.blank(population.trials), np.arange(population.trials)
    counts = np.zeros((population.trials, doses, 3, 3), dtype=np.int16)
    current, nowhere = (
        np.full(population.trials, design.column_of(design.start_arm)),
        np.zeros(doses, dtype=bool),
    )

    for enrolled in range(0, design.max_patients, design.cohort_size):
        size = min(design.cohort_size, design.max_patients - enrolled)
        toxicities = np.zeros(len(rows))
        population.begin_cohort(rows, current)
        for _ in range(size):
            toxicity, efficacy = population.treat(rows, current)
            counts[np.arange(len(rows)), current, efficacy.astype(int), toxicity.astype(int)] += 1
            toxicities += toxicity
        situation = rules.Situation(
            tried=counts.sum(axis=(2, 3)) > 0,
            current=current,
            last_cohort_toxic=rules.is_toxic_cohort(design, toxicities / size),
            final=enrolled + size == design.max_patients,
            access=Access(nowhere),
        )
        # A vague prior gives the posterior a shape that a few draws cannot be trusted with.
        verdict = _judge(design, model, counts, situation, () if prior_is_vague else _ROUGH_STEPS)
        endings.selected[rows], endings.code[rows] = verdict.choice, rules.conclusion_code(verdict)
        going = verdict.choice != NONE
        rows, counts, current = rows[going], counts[going], verdict.choice[going]
        if not len(rows):
            break
    return endings


def _judge(
    design: EffToxDesign, model: Model, counts: Ints, situation: rules.Situation, rough_steps: Sequence[_Step]
) -> rules.Verdict:
    """Each distinct data set is fitted once, and each step adds to the draws of the last."""
    first, which = distinct(counts)
    fitted, drawn = model.fit(counts[first], pilot=128), 0
    sums = np.zeros((2, len(first), 3, 2 * counts.shape[1] + 1))
    figures, unsure = np.empty((4, *counts.shape[:2])), np.ones(len(counts), dtype=bool)
    for draws, error, gap in (*rough_steps, (_FINE_DRAWS, 0, 0)):
        data_sets = np.unique(which[unsure])
        sums[:, data_sets] += model.sums(fitted, data_sets, slice(drawn, draws))
        figures[:, unsure], drawn = estimates(sums[:, which[unsure]]), draws
        posterior = Posterior(*figures)
        verdict = rules.judge(design, posterior, situation)
        if draws < _FINE_DRAWS:
            unsure &= rules.hangs_on_a_cutoff(design, posterior, situation, error) | (
                rules.runner_up(verdict)[1] <= gap
            )
        if not unsure.any():
            break
    return verdict
