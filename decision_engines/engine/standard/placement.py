"""Cohorts whose size depends on the dose, and on what the earlier ones showed."""

import numpy as np

from decision_engines.engine.cohorts import Cohort, OneTrack, last_cohort
from decision_engines.engine.standard.design import StandardDesign
from decision_engines.engine.standard.rules import Rules
from decision_engines.trial.roster import Roster
from decision_engines.trial.stored_state import StoredState


class VaryingCohorts(OneTrack):
    """A subclass supplies `new_cohort_size`."""

    def planned_size(self, roster: Roster, cohort: int, arm: int) -> int:
        earlier = roster.evaluable().before(cohort)
        if len(members := roster.position[roster.cohort == cohort]):  # a later dosing error cannot reopen it
            earlier = earlier[~earlier.is_off_plan | (earlier.position < members.max())]
        return self.new_cohort_size(earlier, arm)

    def last(self, roster: Roster, stored: StoredState) -> Cohort | None:
        last = super().last(roster, stored)
        if last is None:
            return None
        size = self.planned_size(roster, last.number, last.arm)
        return last_cohort(self.ladder, roster, stored, size, self.places_left(roster))


class SizedByRules(VaryingCohorts):
    def __init__(self, design: StandardDesign, rules: Rules) -> None:
        super().__init__(design, rules.cohort_size, rules.max_patients)
        self.rules, self.arms = rules, design.arms

    def new_cohort_size(self, data: Roster, arm: int) -> int:
        rising = np.array(self.ladder.arms) - 1
        counted = (~data.is_off_plan, (data.toxicity == 1) | data.ends_titration)
        patients, toxicities = (data.per_arm(self.arms, where)[None, rising] for where in counted)
        return int(self.rules.cohort_sizes(patients, toxicities, np.array([self.ladder.level(arm) - 1]))[0])
