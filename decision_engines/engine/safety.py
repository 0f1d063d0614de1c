"""What the safety rules need to know of a design. The rules themselves are in `conduct`."""

from abc import ABC, abstractmethod
from collections.abc import Collection
from typing import Any, ClassVar, Generic, TypeVar

from decision_engines.engine.contract import Engine
from decision_engines.engine.escalation import CohortEngine
from decision_engines.trial.roster import Roster
from decision_engines.trial.stored_state import Look, StoredState

EngineT = TypeVar("EngineT", bound=Engine[Any])
USUAL_TOXICITY_LIMIT = 1 / 3
"""It is 3+3's, and stands in where a design has none, for an expansion and for a dose that people chose."""


class SafetyFacts(ABC, Generic[EngineT]):
    """`known` holds evaluable patients who have a toxicity outcome."""

    may_select_untried: ClassVar[bool] = False
    """Its model can speak for a dose that nobody has received."""
    toxicity_may_raise_dose: ClassVar[bool] = True
    """A toxicity can lead to a higher next dose than another outcome would."""

    def __init__(self, engine: EngineT) -> None:
        self.engine = engine

    @abstractmethod
    def closes(self, known: Roster) -> Collection[int]:
        """The arms that the design's toxicity rule would close on these outcomes."""

    def goes_down(self, known: Roster, arm: int) -> bool:
        """Whether escalation would leave this dose for a lower one, on these outcomes."""
        return False

    def goes_down_alone(self, own: Roster, arm: int) -> bool:
        """Likewise, on that dose's own outcomes and no others."""
        return self.goes_down(own, arm)

    @abstractmethod
    def toxicity_limit(self, look: Look) -> float:
        """The estimated toxicity past which the design would rather have a lower dose."""

    def find_limit_alone(self, known: Roster, look: Look) -> float:
        """Return the same limit, for judging one arm on its own outcomes between looks."""
        return self.toxicity_limit(look)

    def allows_step(self, data: Roster, bases: Collection[int], arm: int, stored: StoredState) -> bool:
        """Whether the design's increments allow this dose after any of those."""
        return True

    @property
    def forbids_skipping(self) -> bool:
        return True

    @property
    def rivals_of_toxicity(self) -> tuple[bool | None, ...]:
        """The outcomes that could give a lower next dose than a toxicity does: none, or one still pending."""
        if not self.toxicity_may_raise_dose:
            return ()
        # In a design that waits for outcomes, a pending one leads to no other dose.
        return (False,) if isinstance(self.engine, CohortEngine) and self.engine.waits_for_outcomes else (False, None)

    def screening_engine(self, data: Roster) -> EngineT | None:
        """Return an engine that tries those outcomes more quickly. It may err towards a lower dose."""
        return None

    @property
    def assumes_rising_response(self) -> bool:
        return False
