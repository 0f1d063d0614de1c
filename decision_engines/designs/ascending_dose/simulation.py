"""Many ascending-dose studies at once."""

import numpy as np

from decision_engines.designs.ascending_dose.design import AscendingDoseDesign
from decision_engines.designs.ascending_dose.rules import AscendingRules
from decision_engines.engine.population import Endings, Population
from decision_engines.engine.simulator import Simulator
from decision_engines.engine.standard.rules import conclusion_code
from decision_engines.numerics.arrays import NONE


class AscendingSimulator(Simulator[AscendingDoseDesign]):
    def run(self, population: Population) -> Endings:
        rules, endings = AscendingRules(self.design), Endings.blank(population.trials)
        rows, dose = np.arange(population.trials), np.full(population.trials, rules.start)
        most = np.full((population.trials, len(rules.columns)), NONE)
        while len(rows):
            toxicities, size = population.begin_cohort(rows, dose), rules.sizes[dose]
            for place in range(size.max()):
                toxicities[size > place] += population.treat(rows[size > place], dose[size > place])[0]
            most[rows, dose] = toxicities
            toxic = rules.toxic(most[rows])
            dose, selected = rules.judge(most[rows] != NONE, ~toxic)
            endings.selected[rows], endings.code[rows] = selected, conclusion_code(selected, toxic[:, 0])
            rows, dose = rows[dose != NONE], dose[dose != NONE]
        return endings
