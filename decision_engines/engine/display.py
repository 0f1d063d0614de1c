"""What is shown of a design beside its decisions. No rule reads any of it."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Generic, Literal

from decision_engines.engine.contract import DesignT
from decision_engines.engine.plots import Plot, TextTable
from decision_engines.trial.decision import Decision, Reason


@dataclass(frozen=True)
class Yardsticks:
    """True values that the design would call right and wrong. Scenarios are suggested from them."""

    tolerable: float
    """The toxicity rate of the right dose."""
    too_toxic: float
    poor: float = 0.05
    """The efficacy, on the endpoint's scale, of a dose that does not work, and of placebo."""
    good: float = 0.5

    @classmethod
    def within(cls, max_toxicity: float, poor: float, good: float) -> "Yardsticks":
        """For a design that has a limit on toxicity, and no target."""
        return cls(max_toxicity / 2, min(max_toxicity + 0.25, 0.95), max(poor, 0.01), min(good, 0.95))


class Display(Generic[DesignT]):
    def __init__(self, design: DesignT) -> None:
        self.design = design

    def sentences(self) -> list[str]:
        """Its rules for a protocol, with this design's own values."""
        return []

    def yardsticks(self) -> Yardsticks:
        return Yardsticks(tolerable=0.25, too_toxic=0.45)

    def error_cutoffs(self) -> list[str]:
        """The cutoffs that move its error rate, the usual one first.

        Where efficacy is used, the error is to find a dose when none works, so no safety rule belongs here.
        """
        names = [name for name, value in self.design if name.endswith("cutoff") and value is not None]
        return [] if self.design.uses_efficacy else names

    def prior_notes(self) -> list[str]:
        """What it assumes before any patient, such as how many patients its prior is worth."""
        return []

    def advice(self) -> list[Reason]:
        """Warnings about the design itself."""
        return []

    def amendment_warnings(self, earlier: DesignT) -> list[Reason]:
        """Warnings about the change from an earlier version to this one."""
        return []

    def prior_only(self, arm: int, outcome: Literal["toxicity", "efficacy"]) -> Collection[str]:
        """The estimates that say nothing of an arm until a look has had such an outcome on it."""
        return ()

    def limits(self, decision: Decision) -> dict[str, dict[str, float]]:
        """For "toxicity" and "efficacy", the named values to plot the estimates against."""
        return {}

    def plots(self, decisions: Sequence[Decision]) -> list[Plot]:
        """The design's own plots, from a trial's decisions in order."""
        return []

    def tables(self) -> list[TextTable]:
        """The design's rules as tables, for a protocol."""
        return []
