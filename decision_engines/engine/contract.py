"""The engine contract: the three questions that a design answers.

1. `basis`: which data does the standing look rest on?
2. `look`: what do those data say?
3. `offer`: given that, who may enroll now?

All are pure. `course.Course` asks them after every change, and holds the rules of conduct that all
designs share.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field
from typing import Any, ClassVar, Generic, Self, TypeVar

from pydantic import BaseModel

from decision_engines.engine.plots import Plot, TextTable
from decision_engines.engine.population import Endings, Population
from decision_engines.trial.decision import Decision, Reason
from decision_engines.trial.design import Design
from decision_engines.trial.errors import RefusedError
from decision_engines.trial.patients import Patient, Roster
from decision_engines.trial.settled import Closure, Ending, Look, SetDose, Settled

DesignT = TypeVar("DesignT", bound=Design)


@dataclass(frozen=True)
class Basis:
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
    """The chance of each arm for the very next patient."""
    randomized: bool = False
    track: str | None = None
    cohort: int | None = None
    also_allowed: tuple[int, ...] = ()
    """Arms that are on protocol though the next draw cannot give them, as within a permuted block."""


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


@dataclass(frozen=True)
class Placement:
    cohort: int | None
    track: str | None = None
    supersedes: int | None = None
    """An unfinished cohort that this patient's new cohort brings to an end."""


@dataclass(frozen=True)
class Tool:
    """A calculation that helps to write a design. The service gives each a route."""

    summary: str
    request: type[BaseModel]
    reply: type[BaseModel]
    run: Callable[[Any], BaseModel]
    example: Mapping[str, Any]


@dataclass(frozen=True)
class About:
    """What the API, the command line and the demo know of a design."""

    title: str
    citation: str
    document: type[Design]
    example: Mapping[str, Any]
    example_history: str
    columns: Mapping[str, str]
    """Per-arm estimates worth a column, with their headings."""
    example_scenario: Mapping[str, Any]
    example_calibration: Mapping[str, Any] | None = None
    """A cutoff to calibrate, and its null scenario."""
    error_rates: tuple[str, ...] = ("any_selection",)
    """The shares of simulated trials that a cutoff can be calibrated to, the usual one first."""
    tools: Mapping[str, Tool] = field(default_factory=dict)


class Engine(ABC, Generic[DesignT]):
    about: ClassVar[About]
    randomizes: ClassVar[bool] = False
    tracks: ClassVar[tuple[str, ...]] = ()
    batch_size: ClassVar[int] = 250
    """Trials simulated together: enough to share work, and few enough to take about a second."""

    def __init__(self, design: DesignT) -> None:
        self.design = design
        self.is_hurried = False

    @abstractmethod
    def basis(self, roster: Roster, settled: Settled) -> Basis: ...

    @abstractmethod
    def look(self, basis: Basis, settled: Settled) -> Look: ...

    @abstractmethod
    def offer(self, roster: Roster, settled: Settled) -> Offer: ...

    @abstractmethod
    def simulate(self, population: Population) -> Endings:
        """Run a batch of trials to their ends, by the same rules as `look` and `offer`."""

    @property
    @abstractmethod
    def max_patients(self) -> int: ...

    def hurried(self, coming: Roster) -> Self:
        """A copy for the looks in the middle of a batch, which ends with the roster `coming`.

        Nobody reads those looks, so it may leave out their figures and words. It must reach the same
        verdicts, and give in full whatever stays settled.
        """
        engine = copy(self)
        engine.is_hurried = True
        return engine

    def may_end(self, ending: Ending, basis: Basis, roster: Roster) -> bool:
        """Whether the look's ending is settled now. If not, the trial waits for more outcomes."""
        return True

    def place(self, patient: Patient, roster: Roster, settled: Settled) -> Placement:
        """The cohort and track that a newly recorded patient joins."""
        return Placement(patient.cohort)

    def looks_affect_placement(self, settled: Settled) -> bool:
        return False

    @property
    def cohort_size(self) -> int | None:
        """None in a design without cohorts."""
        return None

    def unfinished_cohorts(self, roster: Roster, settled: Settled) -> list[int]:
        """The cohorts that have begun and still have room."""
        return []

    def set_dose(self, arm: int, roster: Roster, settled: Settled) -> SetDose:
        """A statistician's choice of dose, tied to the cohort that it applies to."""
        raise RefusedError(
            "not_applicable",
            "This trial randomizes its patients, so no dose can be set. Use close_arm instead.",
        )

    def pathway_size(self, opening: Opening) -> int:
        """How many of an opening's patients one step of a pathway covers."""
        return opening.slots

    def advice(self) -> list[Reason]:
        """Warnings about the design itself."""
        return []

    def limits(self, decision: Decision) -> dict[str, dict[str, float]]:
        """For "toxicity" and "efficacy", the named values to plot the estimates against."""
        return {}

    def plots(self, decisions: Sequence[Decision]) -> list[Plot]:
        """The design's own plots, from a trial's decisions in order."""
        return []

    def tables(self) -> list[TextTable]:
        """The design's rules as tables, for a protocol."""
        return []

    def check_amendment(self, earlier: DesignT, settled: Settled) -> None:
        """Raise if this version cannot take over from the earlier one, given what is settled."""
        return

    def amendment_warnings(self, earlier: DesignT) -> list[Reason]:
        """Warnings about the change from an earlier version to this one."""
        return []
