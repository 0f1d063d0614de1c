"""3+3's rules, in sentences and as a table."""

import numpy as np

from decision_engines.designs.three_plus_three.design import ThreePlusThreeDesign
from decision_engines.designs.three_plus_three.rules import COHORT, FULL, is_cleared
from decision_engines.engine import protocol
from decision_engines.engine.display import Display, Yardsticks
from decision_engines.engine.plots import TextTable
from decision_engines.engine.standard.counting import TOO_MANY
from decision_engines.engine.standard.tables import ABOUT_THE_COUNTS, DecisionTable


def three_plus_three_table(design: ThreePlusThreeDesign) -> DecisionTable:
    sizes, counts = [COHORT, FULL], np.arange(FULL)
    below = "is filled to six patients first" if design.deescalate else "is selected"
    return DecisionTable(
        n=sizes,
        escalate_if_tox_le=[int(counts[is_cleared(np.array(n), counts)].max()) for n in sizes],
        deescalate_if_tox_ge=[TOO_MANY] * 2,
        eliminate_if_tox_ge=[TOO_MANY] * 2,
        notes=[ABOUT_THE_COUNTS, f"The dose below an eliminated one {below}."],
    )


class ThreePlusThreeDisplay(Display[ThreePlusThreeDesign]):
    def sentences(self) -> list[str]:
        design = self.design
        filled = " Below a closed dose, it is first filled to six patients." * design.deescalate
        return [
            protocol.doses(design),
            f"Patients are treated in cohorts of three, starting at {design.dose(design.start_arm).label}.",
            *protocol.titration(design),
            "No toxicity in three patients, or at most one in six, clears a dose, and the next is tried.",
            "One toxicity in three calls for three more patients at that dose.",
            "Two toxicities close a dose, with all above it. The trial stops if that is the lowest.",
            f"The highest cleared dose is selected once there is no higher one to try.{filled}",
        ]

    def yardsticks(self) -> Yardsticks:
        return Yardsticks(tolerable=0.17, too_toxic=0.45)

    def tables(self) -> list[TextTable]:
        return three_plus_three_table(self.design).as_text()
