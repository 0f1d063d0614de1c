"""What the safety rules need to know of a standard design."""

from collections.abc import Collection
from typing import ClassVar

from decision_engines.engine.safety import SafetyFacts
from decision_engines.engine.standard.engine import StandardEngine
from decision_engines.trial.roster import Roster
from decision_engines.trial.stored_state import Look


class StandardSafety(SafetyFacts[StandardEngine]):
    toxicity_may_raise_dose: ClassVar[bool] = False

    def closes(self, known: Roster) -> Collection[int]:
        return self.engine.too_toxic(known)

    def goes_down(self, known: Roster, arm: int) -> bool:
        too_high = self.engine.rules.too_high(self.engine.tally(known))
        return bool(too_high[0, self.engine.design.column_of(arm)])

    def toxicity_limit(self, look: Look) -> float:
        return self.engine.rules.toxicity_limit

    @property
    def forbids_skipping(self) -> bool:
        return self.engine.rules.forbids_skipping
