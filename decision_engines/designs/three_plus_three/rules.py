"""The rules of 3+3."""

import numpy as np

from decision_engines.designs.three_plus_three.design import ThreePlusThreeDesign
from decision_engines.engine.access import Access
from decision_engines.engine.standard.counting import TOO_MANY
from decision_engines.engine.standard.rules import Rules, Tally, Verdict, step
from decision_engines.numerics.arrays import NONE, Bools, Ints, and_above, at, highest

COHORT, FULL = 3, 6


def is_cleared(patients: Ints, toxicities: Ints) -> Bools:
    return np.asarray(((patients == COHORT) & (toxicities == 0)) | ((patients >= FULL) & (toxicities < TOO_MANY)))


class ThreePlusThreeRules(Rules):
    def __init__(self, design: ThreePlusThreeDesign) -> None:
        super().__init__(design, COHORT, FULL * len(design.arms))
        self.design = design

    def cohort_sizes(self, patients: Ints, toxicities: Ints, dose: Ints) -> Ints:
        return np.asarray(COHORT - at(patients, dose) % COHORT)

    def toxic(self, tally: Tally) -> Bools:
        return and_above(self.too_high(tally))

    def too_high(self, tally: Tally) -> Bools:
        return tally.counted_toxicities >= TOO_MANY

    @property
    def toxicity_limit(self) -> float:
        return TOO_MANY / FULL

    def judge(self, tally: Tally, access: Access) -> Verdict:
        toxic, top = self.toxic(tally), len(self.design.arms) - 1
        is_open = access.open_doses(toxic)
        cleared = is_cleared(tally.on_plan, tally.counted_toxicities) & is_open
        # A cohort below a cleared dose does not bring the trial back down.
        frontier = np.maximum(tally.current, highest(cleared))
        dose = step(frontier, frontier, is_open)
        has_above, above = access.above(dose) <= top, np.minimum(access.above(dose), top)
        is_blocked = has_above & ~at(is_open, above)
        rises = at(cleared, dose) & has_above & ~is_blocked & (at(tally.on_plan, above) < FULL)
        fills = ~at(cleared, dose) | (self.design.deescalate & is_blocked & (at(tally.on_plan, dose) < FULL))
        over = (dose == NONE) | tally.final | ~(rises | fills)
        aim, selected = np.where(rises, above, dose), highest(cleared & (np.arange(top + 1) <= dose[:, None]))
        return Verdict(toxic, dose, aim, np.where(over, NONE, aim), over, np.where(over, selected, NONE))
