"""Cohorts whose size depends on the dose, and on what the earlier ones showed."""

import numpy as np

from decision_engines.engine.cohorts import OneTrack
from decision_engines.engine.standard.design import StandardDesign
from decision_engines.engine.standard.rules import Rules
from decision_engines.trial.roster import Roster


class VaryingCohorts(OneTrack):
    """A subclass supplies `new_cohort_size`."""

    @property
    def sizes_vary(self) -> bool:
        return True


class SizedByRules(VaryingCohorts):
    def __init__(self, design: StandardDesign, rules: Rules) -> None:
        super().__init__(design, rules.cohort_size, rules.max_patients)
        self.rules, self.arms = rules, design.arms

    def new_cohort_size(self, data: Roster, arm: int) -> int:
        rising = np.array(self.ladder.arms) - 1
        counted = (~data.is_off_plan, (data.toxicity == 1) | data.ends_titration)
        patients, toxicities = (data.per_arm(self.arms, where)[None, rising] for where in counted)
        return int(self.rules.cohort_sizes(patients, toxicities, np.array([self.ladder.level(arm) - 1]))[0])
