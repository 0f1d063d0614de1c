"""CRM's findings in figures, and in a clinician's words."""

from typing import Any

from decision_engines.designs.crm.design import CRMDesign
from decision_engines.designs.crm.rules import CRMRules
from decision_engines.engine.checks import Check, close_calls
from decision_engines.engine.standard.explainer import Explainer, Figures
from decision_engines.engine.standard.late import escalating_without_outcomes
from decision_engines.engine.standard.rules import Tally, Verdict
from decision_engines.numerics.arrays import NONE, Bools, rounded
from decision_engines.trial.decision import Reason
from decision_engines.trial.wording import limit, percent

_ERROR = 1e-4


class CRMExplainer(Explainer[CRMDesign]):
    rules: CRMRules

    def figures(self, tally: Tally, is_open: Bools) -> Figures:
        grid = self.rules.grid(tally)
        posterior = grid.posterior(tally)
        return Figures(
            [
                {"toxicity_mean": rate, "toxicity_interval": interval}
                for rate, interval in zip(rounded(posterior.rates[0]), rounded(grid.intervals(tally)), strict=True)
            ],
            {
                "model_arm": self.arms[self.rules.closest(posterior.rates)[0]],
                "beta_mean": rounded(posterior.beta_mean[0]),
                "beta_variance": rounded(posterior.beta_variance[0]),
                "prob_lowest_too_toxic": rounded(posterior.lowest_above_limit[0]),
            },
        )

    def why_closed(self, tally: Tally, dose: int) -> Reason:
        chance = self.rules.grid(tally).posterior(tally).lowest_above_limit[0]
        return self._stop_check(float(chance)).reason("toxicity_too_high", "Every dose closes")

    def why(self, tally: Tally, verdict: Verdict, figures: Figures) -> list[Reason]:
        design, aim = self.design, int(verdict.aim[0])
        dose = int(verdict.next_or_selected[0])
        if dose == NONE:
            days = design.min_follow_up_days
            message = f"Each patient of the last cohort needs {days:g} days of follow-up, or an outcome."
            return [Reason(code="too_little_follow_up", cutoff=days, message=message)]
        rate: Any = figures.by_dose[aim]["toxicity_mean"]
        message = (
            f"The model puts {design.name_at(aim)} closest to the target of {limit(design.target_toxicity)}, "
            f"with an estimated toxicity of {percent(rate)}."
        )
        reasons = [Reason(code="closest_to_target", arm=self.arms[aim], value=rate, message=message)]
        if dose != aim:
            code, why = self._why_not_the_aim(tally, verdict, dose)
            message = f"{why}, so the design chooses {design.name_at(dose)}."
            reasons.append(Reason(code=code, arm=self.arms[dose], message=message))
        return [self.why_ended(tally), *reasons] if verdict.ends[0] else reasons

    def _why_not_the_aim(self, tally: Tally, verdict: Verdict, dose: int) -> tuple[str, str]:
        current, aim = tally.current[0], verdict.aim[0]
        if self.rules.may_not_rise(tally)[0] and not verdict.ends[0] and dose == current < aim:
            return "no_escalation_after_toxicity", {
                "cohort": "The last cohort's toxicity rate was at or above the target",
                "dose": "The toxicity rate of all who have had the current dose is above the target",
            }[self.design.coherence]
        if self.design.no_skipping and current < dose < aim:
            return "no_skipping", "The dose rises only one level at a time"
        return "move_blocked", "The design may not give or pass a closed dose"

    def warnings(self, tally: Tally, verdict: Verdict, figures: Figures) -> list[Reason]:
        chance: Any = figures.overall["prob_lowest_too_toxic"]
        warnings = close_calls([self._stop_check(chance)], _ERROR) if self.design.stop_cutoff else []
        return warnings + escalating_without_outcomes(self.design, tally, verdict)

    def _stop_check(self, chance: float) -> Check:
        event = f"toxicity at {self.design.name_at(0)} is above {limit(self.design.limit_to_stop)}"
        return Check(event, chance, self.design.stop_cutoff or 1, self.arms[0])
