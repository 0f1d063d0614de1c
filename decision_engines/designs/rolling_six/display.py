"""The rolling six's rules, in sentences."""

from decision_engines.designs.rolling_six.design import RollingSixDesign
from decision_engines.engine import protocol
from decision_engines.engine.display import Display, Yardsticks


class RollingSixDisplay(Display[RollingSixDesign]):
    def sentences(self) -> list[str]:
        design = self.design
        return [
            protocol.doses(design),
            f"The trial starts at {design.dose(design.start_arm).label}. "
            "Up to six patients are enrolled at a dose, without waiting for each other's outcomes.",
            "A dose is passed, and the next is tried, when three or more patients have had no toxicity and nobody "
            "there has had one or is pending; or when five of its six patients have had none.",
            "Two toxicities close a dose, with all above it. The trial stops if that is the lowest.",
            "When no higher dose is open, the highest open one is filled to six patients. "
            "It is selected if it is passed, once every outcome at or below it is known.",
        ]

    def yardsticks(self) -> Yardsticks:
        return Yardsticks(tolerable=0.17, too_toxic=0.45)
