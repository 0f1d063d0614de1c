"""The rolling six under the engine contract. A cohort is the patients of one stay at a dose."""

from dataclasses import replace

from decision_engines.designs.rolling_six.design import RollingSixDesign
from decision_engines.designs.rolling_six.explain import RollingSixExplainer
from decision_engines.designs.rolling_six.rules import FULL, RollingSixRules
from decision_engines.engine.cohorts import Cohort, join, next_number
from decision_engines.engine.contract import AnalysisSet, Offer
from decision_engines.engine.placement import Placement
from decision_engines.engine.standard.engine import StandardEngine
from decision_engines.engine.standard.placement import VaryingCohorts
from decision_engines.trial.closures import Closure, list_closed_for
from decision_engines.trial.errors import InvalidInputError
from decision_engines.trial.patients import Patient
from decision_engines.trial.roster import Roster
from decision_engines.trial.stored_state import Ending, StoredState


class UpToSix(VaryingCohorts):
    most_at_a_dose = FULL

    def check_enlargement(self, size: int, smallest: int, most: int) -> None:
        if size != FULL:
            raise InvalidInputError("size", f"got {size}; the rolling six can enlarge a cohort only to {FULL}.")

    def new_cohort_size(self, data: Roster, arm: int) -> int:
        """Only an override gives a seventh patient a dose, and then one at a time."""
        return max(FULL - int((data.on_plan().arm == arm).sum()), 1)

    def count_most_slots(self, roster: Roster, stored: StoredState, arm: int) -> int:
        return min(self.new_cohort_size(roster.evaluable(), arm), self.places_left(roster))

    def last(self, roster: Roster, stored: StoredState) -> Cohort | None:
        """A cohort ends as soon as the rule leaves its dose, unless a stopping rule wants it full."""
        last = super().last(roster, stored)
        goes_on = last is None or last.arm == stored.look.next_arm or last.number in stored.enlarged
        return last if last is None or goes_on else last.ended()

    def place(self, patient: Patient, roster: Roster, stored: StoredState) -> Placement:
        """One who is recorded late may have joined before the outcomes that ended their cohort."""
        return Placement(join(patient, super().last(roster, stored), next_number(roster)).cohort)


class RollingSixEngine(StandardEngine):
    def __init__(self, design: RollingSixDesign) -> None:
        rules = RollingSixRules(design)
        super().__init__(RollingSixExplainer(design, rules), UpToSix(design, FULL, rules.max_patients))

    @property
    def waits_for_outcomes(self) -> bool:
        return False

    def choose_analysis_set(self, roster: Roster, stored: StoredState) -> AnalysisSet:
        """Every change brings a look."""
        data = roster.evaluable()
        return AnalysisSet(data, final=self.placer.places_left(data) <= 0 and not self.awaited(data))

    def may_end(self, ending: Ending, analysis_set: AnalysisSet, roster: Roster) -> bool:
        """The shared rules make a selection wait for the outcomes at or below its dose. No other can change it."""
        return True

    def holds(self, data: Roster, last: Cohort, stored: StoredState) -> dict[int, Closure]:
        return {}

    def offer(self, roster: Roster, stored: StoredState) -> Offer:
        """Enrolling while outcomes are pending needs no warning here, and none at a toxic dose is awaited."""
        offer = super().offer(roster, stored)
        toxic = list_closed_for(stored.in_force(), "toxicity")
        awaited = offer.awaited and offer.awaited.on_arms([arm for arm in self.design.arms if arm not in toxic])
        return replace(offer, awaited=awaited or offer.awaited, warnings=())

    def _cut(self, roster: Roster, begun: Cohort, stored: StoredState) -> None:
        return None
