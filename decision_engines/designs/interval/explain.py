"""The findings of the interval designs in figures, and in a clinician's words."""

from abc import abstractmethod
from typing import Any, Generic, TypeVar

from decision_engines.designs.interval.design import BOINDesign, IntervalDesign, MarginDesign
from decision_engines.designs.interval.rules import WAIT, BOINRules, IntervalRules
from decision_engines.engine.phase_one import DOWN, STAY, UP
from decision_engines.engine.standard.exclusion_explainer import ExclusionExplainer, boundary_figures
from decision_engines.engine.standard.explainer import Figures
from decision_engines.engine.standard.rules import Tally, Verdict
from decision_engines.numerics.arrays import NONE, TIE, Bools
from decision_engines.trial.decision import Reason
from decision_engines.trial.wording import limit, percent

IntervalT = TypeVar("IntervalT", bound=IntervalDesign)
MOVES = {
    UP: ("escalate", "a higher dose"),
    STAY: ("stay", "the same dose"),
    DOWN: ("deescalate", "a lower dose"),
    WAIT: ("too_many_pending", "a wait"),
}
_WHERE = {UP: "below", STAY: "inside", DOWN: "above"}


class IntervalExplainer(ExclusionExplainer[IntervalT], Generic[IntervalT]):
    rules: IntervalRules

    @abstractmethod
    def finding(self, tally: Tally, move: int) -> str:
        """A sentence on why the current dose's counts call for this move."""

    def why(self, tally: Tally, verdict: Verdict, figures: Figures) -> list[Reason]:
        if verdict.ends[0]:
            return [self.why_ended(tally), self._why_selected(int(verdict.selected[0]), figures)]
        dose, aim, choice = (int(each[0]) for each in (tally.current, verdict.aim, verdict.choice))
        move, reasons = int(self.rules.current_move(tally)[0]), self.why_aimed(tally, aim)
        if choice == NONE and move == DOWN:
            message = "No lower dose is open, so the trial waits for the patients who are pending at this one."
            reasons.append(Reason(code="move_blocked", arm=self.arms[dose], message=message))
        elif choice not in (NONE, aim):
            obstacle = "The design may not give or pass a closed dose"
            if not 0 <= aim < len(self.arms):
                obstacle = "The trial has no lower dose" if aim < 0 else "The trial has no higher dose"
            message = f"{obstacle}, so the next cohort gets {self.design.name_at(choice)}."
            reasons.append(Reason(code="move_blocked", arm=self.arms[choice], message=message))
        return reasons

    def why_aimed(self, tally: Tally, aim: int) -> list[Reason]:
        dose, move = int(tally.current[0]), int(self.rules.current_move(tally)[0])
        code, called_for = MOVES[move]
        message = f"{self.count(tally, dose)}, which calls for {called_for}. {self.finding(tally, move)}"
        return [Reason(code=code, arm=self.arms[dose], message=message)]

    def _why_selected(self, dose: int, figures: Figures) -> Reason:
        rate: Any = figures.by_dose[dose]["toxicity_mean"]
        most = self.rules.most_selected
        bound = f", with an estimate of at most {most:.1%}" if most < 1 else ""
        message = (
            f"Of the doses tried and open{bound}, {self.design.name_at(dose)} has the estimated toxicity closest to "
            f"the target of {limit(self.design.target_toxicity)}, at {percent(rate)}."
        )
        return Reason(code="closest_to_target", arm=self.arms[dose], value=rate, message=message)


class MarginExplainer(IntervalExplainer[MarginDesign]):
    def finding(self, tally: Tally, move: int) -> str:
        low, high = map(limit, self.design.interval)
        where = f"{_WHERE[move]} the target range of {low} to {high}"
        return f"Allowing for the width of each range, the true rate is most likely {where}."


class I3Plus3Explainer(IntervalExplainer[MarginDesign]):
    def finding(self, tally: Tally, move: int) -> str:
        dose, (low, high) = tally.current[0], self.design.interval
        interval = f"the target range of {limit(low)} to {limit(high)}"
        if move == STAY and tally.toxicities[0, dose] > high * tally.patients[0, dose] + TIE:
            return f"That rate is above {interval}, but with one toxicity fewer it would be below it."
        return f"That rate is {_WHERE[move]} {interval}."


class BOINExplainer(IntervalExplainer[BOINDesign]):
    rules: BOINRules

    def figures(self, tally: Tally, is_open: Bools) -> Figures:
        return Figures(super().figures(tally, is_open).by_dose, boundary_figures(self.design))

    def finding(self, tally: Tally, move: int) -> str:
        if move == WAIT:
            return "The design does not choose a dose while over half of the patients at this dose are pending."
        low, high = self.design.boundaries
        stays = self.design.stay_on_one_of_three and high < 1 / 3
        exception = ", but not on one toxicity in three known outcomes" if stays else ""
        rule = f"The design escalates at a rate of {low:.1%} or less, and de-escalates above {high:.1%}{exception}."
        if move == STAY and tally.is_half_unseen()[0]:
            return f"{rule} It does not escalate while over half of this dose's follow-up is missing."
        (_, followed), (short, enough, needed) = tally.pending_at_current(), self.rules.pending_move_at_current(tally)
        if short == enough:
            return rule
        window = self.design.window_days or 0
        return (
            f"{rule} The pending patients have {followed[0] * window:.1f} days of follow-up in all, "
            f"and {needed[0] * window:.1f} are needed for {MOVES[enough[0]][1]}."
        )
