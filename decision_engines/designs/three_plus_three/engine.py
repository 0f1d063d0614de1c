"""3+3 under the engine contract."""

from dataclasses import replace

from decision_engines.designs.three_plus_three.design import ThreePlusThreeDesign
from decision_engines.designs.three_plus_three.explain import ThreePlusThreeExplainer
from decision_engines.designs.three_plus_three.rules import COHORT, FULL, ThreePlusThreeRules
from decision_engines.engine.cohorts import Cohort, OneTrack
from decision_engines.engine.standard.engine import StandardEngine
from decision_engines.trial.errors import InvalidInputError
from decision_engines.trial.roster import Roster
from decision_engines.trial.stored_state import StoredState


class InThrees(OneTrack):
    """A dose is judged at three patients and at six, whatever its cohorts were."""

    most_at_a_dose = FULL

    def check_enlargement(self, size: int, smallest: int, most: int) -> None:
        if size != FULL:
            raise InvalidInputError("size", f"got {size}; 3+3 can enlarge a cohort only to {FULL}.")

    def new_cohort_size(self, data: Roster, arm: int) -> int:
        return COHORT - int((data.on_plan().arm == arm).sum()) % COHORT

    def count_most_slots(self, roster: Roster, stored: StoredState, arm: int) -> int:
        return min(self.new_cohort_size(roster.evaluable(), arm), self.places_left(roster))

    def last(self, roster: Roster, stored: StoredState) -> Cohort | None:
        last = super().last(roster, stored)
        if last is None or last.size_is_fact or last.number in stored.enlarged:
            return last
        return replace(last, room=min(last.room, self.new_cohort_size(roster.evaluable(), last.arm) % COHORT))


class ThreePlusThreeEngine(StandardEngine):
    def __init__(self, design: ThreePlusThreeDesign) -> None:
        rules = ThreePlusThreeRules(design)
        super().__init__(ThreePlusThreeExplainer(design, rules), InThrees(design, COHORT, rules.max_patients))
