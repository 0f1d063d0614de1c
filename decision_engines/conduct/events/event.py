"""What every event has."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

from decision_engines.conduct.state import TrialState
from decision_engines.trial.decision import caution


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
