"""What the safety rules need to know of MaxED."""

from collections.abc import Collection

from decision_engines.designs.maxed import rules
from decision_engines.designs.maxed.engine import MaxEDEngine
from decision_engines.engine.safety import SafetyFacts
from decision_engines.trial.roster import Roster
from decision_engines.trial.stored_state import Look


class MaxEDSafety(SafetyFacts[MaxEDEngine]):
    def closes(self, known: Roster) -> Collection[int]:
        design = self.engine.design
        toxicities = known.per_arm(design.arms, known.toxicity == 1)
        chances = rules.live_prob_too_toxic(design, toxicities, known.per_arm(design.arms))
        toxic = rules.too_toxic(design, chances, toxicities)
        return [arm for arm in design.arms if toxic[arm - 1]]

    def toxicity_limit(self, look: Look) -> float:
        return self.engine.design.max_toxicity

    @property
    def assumes_rising_response(self) -> bool:
        return True
