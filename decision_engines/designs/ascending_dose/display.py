"""An ascending-dose study's rules, in sentences."""

from collections.abc import Callable

from decision_engines.designs.ascending_dose.design import AscendingDoseDesign
from decision_engines.engine import protocol
from decision_engines.engine.display import Display, Yardsticks
from decision_engines.trial.fields import MAX_DOSES
from decision_engines.trial.wording import listing


class AscendingDisplay(Display[AscendingDoseDesign]):
    def sentences(self) -> list[str]:
        design = self.design
        return [
            protocol.doses(design),
            f"Each dose has one cohort, in rising order, starting at {design.dose(design.start_arm).label}.",
            f"A cohort's number of patients on the drug is {self._by_dose(design.count_active)}.",
            "A dose closes, with all above it, when the number of one cohort's patients who have a DLT reaches "
            f"{self._by_dose(design.find_limit)}. Any on placebo count.",
            "The highest open dose that has had a cohort is selected once there is no other to try.",
        ]

    def _by_dose(self, find: Callable[[int], int]) -> str:
        numbers = {self.design.dose(arm).label: find(arm) for arm in self.design.ladder.arms}
        if len(set(numbers.values())) == 1:
            return str(find(1))
        return listing([f"{number} at {label}" for label, number in numbers.items()], most=MAX_DOSES)

    def yardsticks(self) -> Yardsticks:
        return Yardsticks(tolerable=0.05, too_toxic=0.45)
