"""Many trials of a table at once."""

import numpy as np

from decision_engines.designs.rule_table.design import RuleTableDesign
from decision_engines.designs.rule_table.rules import TableRules
from decision_engines.designs.rule_table.walk import Walk
from decision_engines.engine.access import Access
from decision_engines.engine.population import Endings, Population
from decision_engines.engine.simulator import Simulator
from decision_engines.engine.standard.responses import by_dose
from decision_engines.engine.standard.simulation import treat_cohort
from decision_engines.numerics.arrays import Floats, Ints


class TableSimulator(Simulator[RuleTableDesign]):
    def __init__(self, design: RuleTableDesign) -> None:
        super().__init__(design)
        self.rules = TableRules(design)

    def run(self, population: Population) -> Endings:
        rules, endings = self.rules, Endings.blank(population.trials)
        trials, walk = np.arange(population.trials), Walk.start(rules, population.trials)
        dose = walk.current
        while len(trials):
            size = walk.size_cohort(rules, dose)
            seen = treat_cohort(population, trials, dose, size, self.design.uses_efficacy)
            walk.treat(rules, dose, size, seen[1] if self.design.uses_efficacy else seen[0])
            verdict, is_over = walk.judge(rules)
            dose = verdict.choice.copy()
            if len(tossed := np.flatnonzero((verdict.chance < 1) & ~is_over)):
                chances = self._spread(verdict.dose[tossed], dose[tossed], verdict.chance[tossed])
                dose[tossed] = population.draw(trials[tossed], chances)
            if is_over.any():
                ended, going_on = np.flatnonzero(is_over), np.flatnonzero(~is_over)
                endings.selected[trials[ended]], endings.code[trials[ended]] = self._conclude(
                    population, trials[ended], walk[ended]
                )
                trials, walk, dose = trials[going_on], walk[going_on], dose[going_on]
        return endings

    def _spread(self, dose: Ints, choice: Ints, chance: Floats) -> Floats:
        """Return each trial's chance of every dose."""
        chances, trials = np.zeros((len(dose), len(self.design.arms))), np.arange(len(dose))
        chances[trials, dose], chances[trials, choice] = 1 - chance, chance
        return chances

    def _conclude(self, population: Population, trials: Ints, walk: Walk) -> tuple[Ints, Ints]:
        outcomes = population.efficacy if self.design.uses_efficacy else population.toxicity
        doses, given = len(self.design.arms), population.column[trials]
        patients, events = by_dose(doses, given), by_dose(doses, given, outcomes[trials])
        reading = walk.read(self.rules)
        target_dose = self.rules.estimate_target_dose(patients * reading.is_tried, events * reading.is_tried)
        return self.rules.conclude(self.rules.judge(reading, Access(walk.closed)), target_dose, reading.is_tried)
