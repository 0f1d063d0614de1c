"""What the safety rules need to know of EffTox."""

from collections.abc import Collection

from decision_engines.designs.efftox.engine import EffToxEngine
from decision_engines.designs.efftox.screening import EffToxScreen
from decision_engines.engine.phase_one import prob_above
from decision_engines.engine.safety import SafetyFacts
from decision_engines.trial.roster import Roster
from decision_engines.trial.stored_state import Look


class EffToxSafety(SafetyFacts[EffToxEngine]):
    may_select_untried = True

    def closes(self, known: Roster) -> Collection[int]:
        return self.engine.too_toxic(known)

    def goes_down(self, known: Roster, arm: int) -> bool:
        """EffTox has no move down, so this is its toxicity criterion on the dose's outcomes, with a uniform prior."""
        design, outcomes = self.engine.design, known.toxicity[known.arm == arm]
        chance = prob_above(1 + outcomes.sum(), 1 + (1 - outcomes).sum(), design.max_toxicity)
        return bool(outcomes.any() and 1 - chance < design.toxicity_cutoff)

    def toxicity_limit(self, look: Look) -> float:
        return self.engine.design.max_toxicity

    def screening_engine(self, data: Roster) -> EffToxEngine:
        return EffToxScreen(self.engine, data)
