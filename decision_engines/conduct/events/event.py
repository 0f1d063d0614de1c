"""What every event has."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace

from decision_engines.conduct.state import TrialState
from decision_engines.trial.decision import Reason, caution


class Event(ABC):
    @abstractmethod
    def apply_to(self, state: TrialState) -> TrialState:
        """Make this event's own change. Only `apply` calls this, and it analyses the result."""

    @property
    def passes_a_lock(self) -> bool:
        return False


class Impersonal(Event):
    """No person makes such an event, so no lock stops it."""

    @property
    def passes_a_lock(self) -> bool:
        return True


@dataclass(frozen=True)
class PassTime(Impersonal):
    """Nothing happens, but the clock moves."""

    def apply_to(self, state: TrialState) -> TrialState:
        return state


@dataclass(frozen=True)
class NoteUpgrade(Impersonal):
    """Corrected rules have changed the advice."""

    what_changed: str

    def apply_to(self, state: TrialState) -> TrialState:
        notice = caution("rules_updated", f"An upgrade corrected the rules. {self.what_changed}")
        return state.with_stored(replace(state.stored, upgrade_notice=notice))


@dataclass(frozen=True)
class NoteLink(Impersonal):
    """The cautions about a linked project have changed, as when a sync fails or succeeds again."""

    cautions: Sequence[Reason]

    def apply_to(self, state: TrialState) -> TrialState:
        stored, codes = state.stored, {found.code for found in self.cautions}
        # A caution that has gone is new if it comes back.
        gone = {found.code for found in stored.link_cautions} - codes
        accepted = [seen for seen in stored.accepted if seen.code not in gone]
        return state.with_stored(replace(stored, link_cautions=list(self.cautions), accepted=accepted))
