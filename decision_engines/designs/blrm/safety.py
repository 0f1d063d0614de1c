"""What the safety rules need to know of BLRM."""

from decision_engines.designs.blrm.engine import BLRMEngine
from decision_engines.engine.standard.safety import StandardSafety
from decision_engines.trial.roster import Roster


class BLRMSafety(StandardSafety):
    may_select_untried = True
    toxicity_may_raise_dose = True  # one at a low dose flattens the curve, which can make a high dose look safer

    def goes_down_alone(self, own: Roster, arm: int) -> bool:
        """Without the doses below it, even 1 in 3 fails overdose control. So overdosing must also be the likelier."""
        assert isinstance(self.engine, BLRMEngine)
        overdose = self.engine.explainer.rules.chances(self.engine.tally(own)).overdose
        return self.goes_down(own, arm) and bool(overdose[0, self.engine.design.column_of(arm)] > 0.5)
