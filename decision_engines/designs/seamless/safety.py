"""What the safety rules need to know of the seamless design."""

from collections.abc import Collection

import numpy as np

from decision_engines.designs.seamless import explain, rules
from decision_engines.designs.seamless.engine import SeamlessEngine
from decision_engines.designs.seamless.memory import tally_of
from decision_engines.engine.phase_one import DOWN
from decision_engines.engine.safety import SafetyFacts
from decision_engines.trial.roster import Roster
from decision_engines.trial.stored_state import Look


class SeamlessSafety(SafetyFacts[SeamlessEngine]):
    toxicity_may_raise_dose = False

    def closes(self, known: Roster) -> Collection[int]:
        tally = tally_of(self.engine.design, known)
        return explain.exclusions(self.engine.design, tally.toxicities, tally.patients)

    def goes_down(self, known: Roster, arm: int) -> bool:
        outcomes = known.toxicity[known.arm == arm]
        return bool(
            outcomes.any() and rules.hybrid_move(self.engine.design, outcomes.sum(), np.array(len(outcomes))) == DOWN
        )

    def toxicity_limit(self, look: Look) -> float:
        return self.engine.design.target_toxicity + self.engine.design.margin_above
