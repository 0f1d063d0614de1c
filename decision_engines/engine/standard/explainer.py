"""A standard design's verdict in figures, and in a clinician's words."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Generic, TypeVar

import numpy as np

from decision_engines.engine.standard.design import StandardDesign
from decision_engines.engine.standard.rules import Rules, Tally, Verdict, conclusion_code
from decision_engines.numerics.arrays import Bools
from decision_engines.trial import wording
from decision_engines.trial.decision import CONCLUSION_CODES, Conclusion, Estimates, Reason
from decision_engines.trial.settled import Closure, Ending

StandardT = TypeVar("StandardT", bound=StandardDesign)


@dataclass(frozen=True)
class Figures:
    by_dose: list[Estimates]
    overall: Estimates = field(default_factory=dict)


class Explainer(ABC, Generic[StandardT]):
    def __init__(self, design: StandardT, rules: Rules) -> None:
        self.design, self.rules = design, rules

    @abstractmethod
    def figures(self, tally: Tally, is_open: Bools) -> Figures: ...

    @abstractmethod
    def why_closed(self, tally: Tally, arm: int) -> Reason:
        """For the lowest dose that the data close."""

    @abstractmethod
    def why(self, tally: Tally, verdict: Verdict, figures: Figures) -> list[Reason]:
        """What the rule found: for the move, or at the end for the selection."""

    def warnings(self, tally: Tally, verdict: Verdict, figures: Figures) -> list[Reason]:
        return []

    def count(self, tally: Tally, arm: int) -> str:
        patients, toxicities, pending = (each[0, arm - 1] for each in (tally.patients, tally.toxicities, tally.pending))
        if not patients:
            return f"Nobody has yet received {self.design.name(arm)}"
        waiting = f", with {pending} still pending" if pending else ""
        return f"{toxicities} of {wording.patients(patients)} at {self.design.name(arm)} had a toxicity{waiting}"

    def closures(self, tally: Tally, toxic: Bools) -> dict[int, Closure]:
        arms, name = (np.flatnonzero(toxic) + 1).tolist(), self.design.name
        reasons = {arm: self.why_closed(tally, arm) for arm in arms[:1]} | {
            arm: Reason(
                code="above_toxic_dose", arm=arm, message=f"{name(arm)} closes, as it is above {name(arms[0])}."
            )
            for arm in arms[1:]
        }
        return {arm: Closure(cause="toxicity", reason=reason) for arm, reason in reasons.items()}

    def ending(
        self, tally: Tally, verdict: Verdict, lowest_is_toxic: Bools, reasons: list[Reason], warnings: list[Reason]
    ) -> Ending:
        code, arm = CONCLUSION_CODES[conclusion_code(verdict.selected, lowest_is_toxic)[0]], None
        if code == "dose_selected":
            arm = int(verdict.selected[0]) + 1
            message = f"The trial is complete. The maximum tolerated dose is {self.design.name(arm)}."
        elif code == "too_toxic":
            message = f"Stop the trial: even the lowest dose, {self.design.name(1)}, is too toxic."
        else:
            message = "The trial ends with no dose selected: none that is still open has been shown to be tolerated."
        return Ending(
            conclusion=Conclusion(code=code, selected_arm=arm, message=message),
            early=code == "too_toxic" or (arm is None and not tally.final[0]),
            reasons=reasons or [Reason(code=code, message=message)],
            warnings=warnings,
        )

    def why_ended(self, tally: Tally) -> Reason:
        """For a design that selects its dose once it is full, or has settled."""
        if tally.final[0]:
            return Reason(
                code="max_patients", message=f"The trial has its {wording.patients(self.rules.max_patients)}."
            )
        arm = int(tally.current[0]) + 1
        message = (
            f"The trial has settled: the next cohort would stay at {self.design.name(arm)}, "
            f"which has {wording.patients(tally.patients[0, arm - 1])}."
        )
        return Reason(code="settled", arm=arm, message=message)
