"""The rules of the rolling six."""

import numpy as np

from decision_engines.designs.rolling_six.design import RollingSixDesign
from decision_engines.engine.access import Access
from decision_engines.engine.standard.counting import TOO_MANY
from decision_engines.engine.standard.rules import Rules, Tally, Verdict, step
from decision_engines.numerics.arrays import NONE, Bools, and_above, at, highest

FEWEST, FULL = 3, 6


def is_passed(tally: Tally) -> Bools:
    patients, toxicities, pending = tally.on_plan, tally.counted_toxicities, tally.pending
    is_clear = (patients >= FEWEST) & (toxicities + pending == 0)
    is_tolerated = (patients >= FULL) & (patients - toxicities - pending >= FULL - 1) & (toxicities < TOO_MANY)
    return np.asarray(is_clear | is_tolerated)


class RollingSixRules(Rules):
    def __init__(self, design: RollingSixDesign) -> None:
        super().__init__(design, FULL, FULL * len(design.arms))

    def toxic(self, tally: Tally) -> Bools:
        return and_above(self.too_high(tally))

    def too_high(self, tally: Tally) -> Bools:
        return tally.counted_toxicities >= TOO_MANY

    @property
    def toxicity_limit(self) -> float:
        return TOO_MANY / FULL

    def judge(self, tally: Tally, access: Access) -> Verdict:
        toxic, doses = self.toxic(tally), np.arange(tally.patients.shape[1])
        is_open, passed, is_full = access.open_doses(toxic), is_passed(tally), tally.on_plan >= FULL
        above = access.above(doses)
        may_rise = passed & (above < len(doses)) & is_open[:, np.minimum(above, doses[-1])]
        origin = dose = step(tally.current, tally.current, is_open)
        rises = (dose != NONE) & at(may_rise, dose)
        while rises.any():  # after a detour to a lower dose, the next may have its six already
            origin, dose = np.where(rises, dose, origin), np.where(rises, above[dose], dose)
            rises = rises & at(is_full & may_rise, dose)
        over = (dose == NONE) | tally.final | at(is_full & passed, dose)
        waits = at(is_full, dose) & (at(tally.pending, dose) > 0)
        selected = highest(is_open & is_full & passed & (doses <= dose[:, None]))
        return Verdict(toxic, origin, dose, np.where(over | waits, NONE, dose), over, np.where(over, selected, NONE))
