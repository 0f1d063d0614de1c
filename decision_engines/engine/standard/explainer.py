"""A standard design's verdict in figures, and in a clinician's words."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Generic, TypeVar

import numpy as np

from decision_engines.engine.access import Access
from decision_engines.engine.standard.design import StandardDesign
from decision_engines.engine.standard.rules import Rules, Tally, Verdict, conclusion_code
from decision_engines.numerics.arrays import Bools
from decision_engines.trial import wording
from decision_engines.trial.closures import Closure
from decision_engines.trial.decision import CONCLUSION_CODES, Conclusion, Estimates, Reason
from decision_engines.trial.stored_state import Ending

StandardT = TypeVar("StandardT", bound=StandardDesign)


@dataclass(frozen=True)
class Figures:
    by_dose: list[Estimates]
    overall: Estimates = field(default_factory=dict)


class Explainer(ABC, Generic[StandardT]):
    """Of one trial. A `dose` is a column of the rules' arrays, and `arms[dose]` is its arm."""

    what_is_selected = "maximum tolerated dose"
    why_none_is_selected = "no open dose has been shown to be tolerated"

    def __init__(self, design: StandardT, rules: Rules) -> None:
        self.design, self.rules, self.arms = design, rules, design.ladder.arms

    @abstractmethod
    def figures(self, tally: Tally, is_open: Bools) -> Figures: ...

    def figures_within(self, tally: Tally, is_open: Bools, access: Access) -> Figures:
        """For a design whose figures also depend on who closed a dose."""
        return self.figures(tally, is_open)

    @abstractmethod
    def why_closed(self, tally: Tally, dose: int) -> Reason:
        """For a dose that the data close, and that has no such dose below it."""

    @abstractmethod
    def why(self, tally: Tally, verdict: Verdict, figures: Figures) -> list[Reason]:
        """What the rule found: for the move, or at the end for the selection."""

    def warnings(self, tally: Tally, verdict: Verdict, figures: Figures) -> list[Reason]:
        return []

    def count(self, tally: Tally, dose: int) -> str:
        name, patients = self.design.name_at(dose), tally.patients[0, dose]
        if not patients:
            return f"Nobody has yet received {name}"
        pending = int((tally.is_awaited[0] & (tally.pending_at[0] == dose)).sum())
        left = tally.pending[0, dose] - pending
        open_ends = wording.listing(
            [f"{pending} still pending"] * bool(pending) + [f"{left} who left early"] * bool(left)
        )
        counted = f"{wording.out_of(tally.toxicities[0, dose], patients)} at {name} had a toxicity"
        return f"{counted}, with {open_ends}" if open_ends else counted

    def closures(self, tally: Tally, toxic: Bools) -> dict[int, Closure]:
        doses, name, closures = np.flatnonzero(toxic).tolist(), self.design.name_at, {}
        for dose in doses:
            lowest = next(lower for lower in doses if self.design.ladder.at_or_above[lower, dose])
            message = f"{name(dose)} closes, as it is above {name(lowest)}."
            above = Reason(code="above_toxic_dose", arm=self.arms[dose], message=message)
            reason = self.why_closed(tally, dose) if dose == lowest else above
            closures[self.arms[dose]] = Closure(cause="toxicity", reason=reason, permanent=self.rules.closures_stand)
        return closures

    def findings(self, tally: Tally, verdict: Verdict) -> dict[int, Closure]:
        """Every closure that the verdict supports, whatever its cause."""
        return self.closures(tally, verdict.toxic[0])

    def ending(
        self, tally: Tally, verdict: Verdict, lowest_is_toxic: Bools, reasons: list[Reason], warnings: list[Reason]
    ) -> Ending:
        code, arm = CONCLUSION_CODES[conclusion_code(verdict.selected, lowest_is_toxic, verdict.all_futile)[0]], None
        if code == "dose_selected":
            arm = self.arms[verdict.selected[0]]
            message = f"The trial is complete. The {self.what_is_selected} is {self.design.name(arm)}."
        elif code == "too_toxic":
            message = f"Stop the trial: even the lowest dose, {self.design.name_at(0)}, is too toxic."
        elif code == "no_effective_dose":
            message = "The trial ends with no dose selected: too few patients responded at every dose."
        else:
            message = f"The trial ends with no dose selected: {self.why_none_is_selected}."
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
                code="max_patients", message=f"The trial has reached {wording.patients(self.rules.max_patients)}."
            )
        arm = self.arms[tally.current[0]]
        message = (
            f"The trial ends because the next cohort would stay at {self.design.name(arm)}, "
            f"which already has {wording.patients(tally.patients[0, tally.current[0]])}."
        )
        return Reason(code="settled", arm=arm, message=message)
