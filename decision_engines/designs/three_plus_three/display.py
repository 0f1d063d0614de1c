"""3+3's decision table."""

import numpy as np

from decision_engines.designs.three_plus_three.design import ThreePlusThreeDesign
from decision_engines.designs.three_plus_three.rules import COHORT, FULL, TOO_MANY, is_cleared
from decision_engines.engine.display import Display
from decision_engines.engine.plots import TextTable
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
    def tables(self) -> list[TextTable]:
        return three_plus_three_table(self.design).as_text()
