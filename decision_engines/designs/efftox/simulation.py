"""Many EffTox trials at once, by the rules in `rules.py`."""

import numpy as np

from decision_engines.designs.efftox import rules
from decision_engines.designs.efftox.design import EffToxDesign
from decision_engines.designs.efftox.posterior import Model, Posterior
from decision_engines.designs.efftox.prior import USUAL_ESS
from decision_engines.engine.access import Access
from decision_engines.engine.population import Endings, Population
from decision_engines.engine.simulator import Simulator
from decision_engines.numerics.arrays import NONE, Floats, Ints
from decision_engines.numerics.batches import once_each

# A rough posterior settles most looks. Those that its error could change are taken again, to within 0.01.
_ROUGH_DRAWS, _FINE_DRAWS = 256, 4096
_ROUGH_ERROR, _ROUGH_GAP = 0.025, 0.025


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
        np.full(population.trials, design.ladder.level(design.start_arm) - 1),
        np.zeros(doses, dtype=bool),
    )

    def figures(data: Ints, draws: int) -> Floats:
        return once_each(lambda each: np.stack(list(vars(model.posterior(each, draws)).values()), axis=1), data)

    for enrolled in range(0, design.max_patients, design.cohort_size):
        size = min(design.cohort_size, design.max_patients - enrolled)
        toxicities = np.zeros(len(rows))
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
        found = figures(counts, _FINE_DRAWS if prior_is_vague else _ROUGH_DRAWS)
        posterior = Posterior(*found.swapaxes(0, 1))
        verdict = rules.judge(design, posterior, situation)
        unsure = rules.hangs_on_a_cutoff(design, posterior, situation, _ROUGH_ERROR)
        unsure |= rules.runner_up(verdict)[1] <= _ROUGH_GAP
        if unsure.any() and not prior_is_vague:
            found[unsure] = figures(counts[unsure], _FINE_DRAWS)
            verdict = rules.judge(design, Posterior(*found.swapaxes(0, 1)), situation)

        endings.selected[rows], endings.code[rows] = verdict.choice, rules.conclusion_code(verdict)
        going = verdict.choice != NONE
        rows, counts, current = rows[going], counts[going], verdict.choice[going]
        if not len(rows):
            break
    return endings
