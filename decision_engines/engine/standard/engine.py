"""What the standard designs share under the engine contract. Each adds its rules, estimates and words."""

from abc import abstractmethod
from dataclasses import dataclass, field
from typing import Generic, TypeVar

import numpy as np

from decision_engines.engine.contract import Basis
from decision_engines.engine.escalation import CohortEngine
from decision_engines.engine.population import Endings, Population
from decision_engines.engine.standard import simulation
from decision_engines.engine.standard.design import StandardDesign
from decision_engines.engine.standard.rules import Rules, Tally, Verdict, conclusion_code, step
from decision_engines.numerics.arrays import NONE, Bools
from decision_engines.trial import wording
from decision_engines.trial.decision import CONCLUSION_CODES, Conclusion, Estimates, Reason
from decision_engines.trial.patients import Roster
from decision_engines.trial.settled import Closure, Ending, Look, Settled

StandardT = TypeVar("StandardT", bound=StandardDesign)
EXAMPLE = {"doses": [10, 20, 40, 60, 80], "dose_unit": "mg"}
SCENARIO = {"name": "The third dose is near 30%", "toxicity": [0.05, 0.15, 0.3, 0.45, 0.6]}


@dataclass(frozen=True)
class Figures:
    by_dose: list[Estimates]
    overall: Estimates = field(default_factory=dict)


class StandardEngine(CohortEngine[StandardT], Generic[StandardT]):
    batch_size = 2500
    rules: Rules

    @abstractmethod
    def figures(self, tally: Tally, is_open: Bools) -> Figures: ...

    @abstractmethod
    def why_closed(self, tally: Tally, arm: int) -> Reason:
        """For the lowest dose that the data close."""

    @abstractmethod
    def why(self, tally: Tally, verdict: Verdict, figures: Figures) -> list[Reason]:
        """What the rule found: for the move, or at the end for the selection."""

    def cautions(self, tally: Tally, verdict: Verdict, figures: Figures) -> list[Reason]:
        return []

    @property
    def cohort_size(self) -> int:
        return self.rules.cohort_size

    @property
    def max_patients(self) -> int:
        return self.rules.max_patients

    @property
    def waits_for_outcomes(self) -> bool:
        return self.design.window_days is None

    def simulate(self, population: Population) -> Endings:
        doses, window = len(self.design.doses), self.design.window_days
        if window is None:
            return simulation.by_cohort(self.rules, doses, population)
        return simulation.Calendar(self.rules, doses, window, population).run()

    def too_toxic(self, data: Roster) -> dict[int, Closure]:
        tally = self._tally(data)
        return self._closures(tally, self.rules.toxic(tally)[0])

    def look(self, basis: Basis, settled: Settled) -> Look:
        arms, last = self.design.arms, self._last(basis.data, settled)
        tally = self._tally(basis.data, last.room if last and not last.size_is_fact else 0, final=basis.final)
        closed, reopened = settled.closed_mask(arms, "toxicity", "override")[None], settled.reopened_mask(arms)
        verdict = self.rules.judge(tally, closed, reopened) if last else self._opening(closed)
        toxic = verdict.toxic[0] & ~reopened
        choice, closures = int(verdict.choice[0]), self._closures(tally, verdict.toxic[0])
        next_arm = None if choice == NONE else choice + 1
        if self.is_hurried and not verdict.ends[0]:
            return Look(patients=len(basis.data), closures=closures, next_arm=next_arm)
        figures = self.figures(tally, ~(closed[0] | toxic))
        warnings = self.cautions(tally, verdict, figures) if last else []
        reasons, ending = [], None
        if last and (verdict.selected[0] != NONE or not verdict.ends[0]):
            reasons = self.why(tally, verdict, figures)
        elif choice != NONE:
            message = f"No outcome has been analysed yet, so the trial starts at {self.design.name(choice + 1)}."
            reasons = [Reason(code="starting_dose", arm=choice + 1, message=message)]
        if verdict.ends[0]:
            lowest_is_toxic = (toxic | settled.closed_mask(arms, "toxicity"))[:1]
            ending, reasons = self._ending(tally, verdict, lowest_is_toxic, reasons, warnings), []
        return Look(
            patients=len(basis.data),
            arm_estimates=dict(zip(arms, figures.by_dose, strict=True)),
            estimates=figures.overall,
            closures=closures,
            ending=ending,
            next_arm=next_arm,
            reasons=reasons,
            warnings=warnings,
        )

    def count(self, tally: Tally, arm: int) -> str:
        patients, toxicities, pending = (each[0, arm - 1] for each in (tally.patients, tally.toxicities, tally.pending))
        if not patients:
            return f"Nobody has yet received {self.design.name(arm)}"
        waiting = f", with {pending} still pending" if pending else ""
        return f"{toxicities} of {wording.patients(patients)} at {self.design.name(arm)} had a toxicity{waiting}"

    def _tally(self, data: Roster, room: int = 0, *, final: bool = False) -> Tally:
        columns = (each[None] for each in (data.arm - 1, data.toxicity, data.follow_up, data.cohort))
        dose, toxicity, follow_up, cohort = columns
        return Tally.of(len(self.design.doses), dose, toxicity, follow_up, cohort, np.array([room]), np.array([final]))

    def _opening(self, closed: Bools) -> Verdict:
        start = np.array([self.rules.start])
        choice = step(start, start, ~closed)
        return Verdict(np.zeros_like(closed), start, choice, choice == NONE, np.array([NONE]))

    def _closures(self, tally: Tally, toxic: Bools) -> dict[int, Closure]:
        arms, name = (np.flatnonzero(toxic) + 1).tolist(), self.design.name
        reasons = {arm: self.why_closed(tally, arm) for arm in arms[:1]} | {
            arm: Reason(
                code="above_toxic_dose", arm=arm, message=f"{name(arm)} closes, as it is above {name(arms[0])}."
            )
            for arm in arms[1:]
        }
        return {arm: Closure(cause="toxicity", reason=reason) for arm, reason in reasons.items()}

    def _ending(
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
            return Reason(code="max_patients", message=f"The trial has its {wording.patients(self.max_patients)}.")
        arm = int(tally.current[0]) + 1
        message = (
            f"The trial has settled: the next cohort would stay at {self.design.name(arm)}, "
            f"which has {wording.patients(tally.patients[0, arm - 1])}."
        )
        return Reason(code="settled", arm=arm, message=message)
