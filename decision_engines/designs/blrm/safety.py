"""What the safety rules need to know of BLRM."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from decision_engines.designs.blrm.engine import BLRMEngine
from decision_engines.engine.access import Access
from decision_engines.engine.standard.safety import StandardSafety
from decision_engines.trial.roster import Roster
from decision_engines.trial.stored_state import StoredState


class BLRMSafety(StandardSafety):
    engine: BLRMEngine
    may_select_untried = True
    toxicity_may_raise_dose = True  # one at a low dose flattens the curve, which can make a high dose look safer

    def goes_down_alone(self, own: Roster, arm: int) -> bool:
        """Without the doses below it, even 1 in 3 fails overdose control. So overdosing must also be the likelier."""
        overdose = self.engine.explainer.rules.chances(self.engine.tally(own)).overdose
        return self.goes_down(own, arm) and bool(overdose[0, self.engine.design.column_of(arm)] > 0.5)

    def allows_step(self, data: Roster, bases: Collection[int], arm: int, stored: StoredState) -> bool:
        design, tally, access = self.engine.design, self.engine.tally(data), Access.of(self.engine.design, stored)
        tallies = (replace(tally, current=np.array([design.column_of(base)])) for base in bases)
        return any(self.engine.explainer.rules.within_reach(each, access)[0, design.column_of(arm)] for each in tallies)
