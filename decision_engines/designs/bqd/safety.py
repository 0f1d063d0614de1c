"""What the safety rules need to know of BQD."""

from collections.abc import Collection
from typing import cast

from decision_engines.designs.bqd import rules
from decision_engines.designs.bqd.engine import BQDEngine
from decision_engines.designs.bqd.posterior import Posterior, Tally
from decision_engines.engine.safety import SafetyFacts
from decision_engines.trial.roster import Roster
from decision_engines.trial.stored_state import Look

_DRAWS = 2**12


class BQDSafety(SafetyFacts[BQDEngine]):
    def closes(self, known: Roster) -> Collection[int]:
        design = self.engine.design
        tally = Tally.of(design, known)
        toxic = rules.too_toxic(design, Posterior(design, tally).chance_too_toxic(_DRAWS))
        return [arm for arm in design.arms if toxic[arm]]

    def toxicity_limit(self, look: Look) -> float:
        return min(cast(float, look.arm_estimates[0]["toxicity_mean"]) + self.engine.design.toxicity_margin, 1)

    def find_limit_alone(self, known: Roster, look: Look) -> float:
        """Control's observed rate is used, and taken as 0 until it has an outcome, since its prior says nothing."""
        control = known.toxicity[known.arm == 0]
        return min(float(control.sum()) / max(len(control), 1) + self.engine.design.toxicity_margin, 1)

    @property
    def assumes_rising_response(self) -> bool:
        return self.engine.design.monotone_efficacy
