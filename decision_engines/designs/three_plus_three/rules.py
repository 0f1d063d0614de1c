"""The rules of 3+3."""

import numpy as np

from decision_engines.designs.three_plus_three.design import ThreePlusThreeDesign
from decision_engines.engine.standard.rules import Rules, Tally, Verdict, step
from decision_engines.numerics.arrays import NONE, Bools, Ints, and_above, at, highest

COHORT, FULL, TOO_MANY = 3, 6, 2


def is_cleared(patients: Ints, toxicities: Ints) -> Bools:
    return np.asarray(((patients == COHORT) & (toxicities == 0)) | ((patients >= FULL) & (toxicities < TOO_MANY)))


class ThreePlusThreeRules(Rules):
    def __init__(self, design: ThreePlusThreeDesign) -> None:
        self.design = design
        self.cohort_size, self.max_patients, self.start = COHORT, FULL * len(design.doses), design.start_arm - 1

    def toxic(self, tally: Tally) -> Bools:
        return and_above(tally.toxicities >= TOO_MANY)

    def judge(self, tally: Tally, closed: Bools, reopened: Bools) -> Verdict:
        toxic, top = self.toxic(tally), len(self.design.doses) - 1
        is_open = ~(closed | (toxic & ~reopened))
        cleared = is_cleared(tally.patients, tally.toxicities) & is_open
        dose = step(tally.current, tally.current, is_open)
        above = np.minimum(dose + 1, top)
        is_blocked = (dose < top) & ~at(is_open, above)
        rises = at(cleared, dose) & (dose < top) & ~is_blocked & (at(tally.patients, above) < FULL)
        fills = ~at(cleared, dose) | (self.design.deescalate & is_blocked & (at(tally.patients, dose) < FULL))
        over = (dose == NONE) | tally.final | ~(rises | fills)
        selected = highest(cleared & (np.arange(top + 1) <= dose[:, None]))
        return Verdict(toxic, dose + rises, np.where(over, NONE, dose + rises), over, np.where(over, selected, NONE))
