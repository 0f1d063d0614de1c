"""The engine contract: the three questions that a design answers.

1. `choose_analysis_set`: which patients does the standing look rest on?
2. `look`: what do those data say?
3. `offer`: given that, who may enroll now?

All are pure. The package `conduct` asks them after every change, and holds the rules of conduct that all designs share.
A design's simulation and what is shown of it have interfaces of their own, in `simulator.py` and `display.py`.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import ClassVar, Generic, TypeVar

from decision_engines.engine.placement import Placer
from decision_engines.trial.closures import Closure
from decision_engines.trial.decision import Reason
from decision_engines.trial.design import Design
from decision_engines.trial.patients import SIDE_TRACKS
from decision_engines.trial.roster import Roster
from decision_engines.trial.stored_state import Ending, Look, StoredState

DesignT = TypeVar("DesignT", bound=Design)


@dataclass(frozen=True)
class AnalysisSet:
    """The evaluable patients that a look analyses. A look is taken whenever this changes."""

    data: Roster
    final: bool = False
    """The trial can take nobody else, and awaits no outcome."""

    def fingerprint(self) -> str:
        return f"{self.data.fingerprint}-{self.data.follow_up_fingerprint}{'-final' * self.final}"

    def has_data_of(self, fingerprint: str | None) -> bool:
        """Follow-up that only time has added is no new datum."""
        return fingerprint is not None and fingerprint.partition("-")[0] == self.data.fingerprint


@dataclass(frozen=True)
class Opening:
    """Slots on one track."""

    slots: int
    draw: Mapping[int, float]
    """The chance of each arm for the very next patient, unless the offer is `balanced`."""
    randomized: bool = False
    track: str | None = None
    cohort: int | None = None
    also_allowed: tuple[int, ...] = ()
    """Arms that are on protocol though the next draw cannot give them, as within a permuted block."""

    @property
    def escalates(self) -> bool:
        return self.cohort is not None and not self.randomized

    @property
    def is_drawn(self) -> bool:
        """Say whether lots choose the arm: by randomization, or by a biased coin within escalation."""
        return self.randomized or len(self.draw) > 1

    @property
    def arms(self) -> list[int]:
        """Every arm that a patient who takes one of these slots may get."""
        return sorted({*self.draw, *self.also_allowed})

    @property
    def is_side_track(self) -> bool:
        return self.track in SIDE_TRACKS


@dataclass(frozen=True)
class Offer:
    openings: tuple[Opening, ...] = ()
    """The first takes the next patient."""
    awaited: Roster | None = None
    """The patients whose outcomes hold up a look."""
    probabilities: Mapping[int, float] = field(default_factory=dict)
    closures: Mapping[int, Closure] = field(default_factory=dict)
    """Closures that arise between looks: a full arm, or toxicity that cannot wait."""
    reasons: tuple[Reason, ...] = ()
    warnings: tuple[Reason, ...] = ()
    why_wait: tuple[Reason, ...] = ()
    latest: Look | None = None
    """Estimates to show in place of the look's, from patients whom it leaves out as well."""
    departs_from_look: bool = False
    """The dose on offer is not the look's, so the look's reasons would mislead."""
    balanced: bool = False
    """The design's urn sets each patient's chances. `draw` and `probabilities` then give every open arm, equally."""


class Engine(ABC, Generic[DesignT]):
    randomizes: ClassVar[bool] = False
    tracks: ClassVar[tuple[str, ...]] = ()

    def __init__(self, design: DesignT, max_patients: int, placer: Placer | None = None) -> None:
        self.design = design
        self.max_patients = max_patients
        self.placer = placer or Placer()

    @abstractmethod
    def choose_analysis_set(self, roster: Roster, stored: StoredState) -> AnalysisSet: ...

    @abstractmethod
    def look(self, analysis_set: AnalysisSet, stored: StoredState) -> Look: ...

    @abstractmethod
    def offer(self, roster: Roster, stored: StoredState) -> Offer: ...

    def may_end(self, ending: Ending, analysis_set: AnalysisSet, roster: Roster) -> bool:
        """Whether the look's ending is settled now. If not, the trial waits for more outcomes."""
        return True

    def count_next_places(self, roster: Roster, stored: StoredState) -> int:
        """Count the patients that the next cohort or stage is planned to have, while the trial awaits outcomes."""
        left = max(self.max_patients - len(roster.evaluable()), 0)
        return min(self.cohort_size or left, left)

    def check_amendment(self, earlier: DesignT, stored: StoredState) -> None:
        """Raise if this version cannot take over from the earlier one, given what is settled."""
        return

    @property
    def cohort_size(self) -> int | None:
        """None in a design without cohorts."""
        return self.placer.cohort_size
