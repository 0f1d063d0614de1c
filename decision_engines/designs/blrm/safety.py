"""What the safety rules need to know of BLRM."""

from dataclasses import replace

import numpy as np

from decision_engines.designs.blrm.design import SLACK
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

    def find_most_after(self, data: Roster, arm: int, stored: StoredState) -> float:
        design = self.engine.design
        tally = replace(self.engine.tally(data), current=np.array([design.column_of(arm)]))
        return float(self.engine.explainer.rules.limit(tally, Access.of(design, stored))[0]) * SLACK
