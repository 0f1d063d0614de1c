"""CRM's findings in figures, and in a clinician's words."""

from typing import Any

from decision_engines.designs.crm.design import CRMDesign
from decision_engines.designs.crm.rules import CRMRules
from decision_engines.engine.checks import Check, close_calls
from decision_engines.engine.standard.explainer import Explainer, Figures
from decision_engines.engine.standard.rules import Tally, Verdict
from decision_engines.numerics.arrays import NONE, Bools, rounded
from decision_engines.trial.decision import Reason
from decision_engines.trial.wording import limit, percent

ERROR = 1e-4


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
                "model_arm": int(self.rules.closest(posterior.rates)[0]) + 1,
                "beta_mean": rounded(posterior.beta_mean[0]),
                "beta_variance": rounded(posterior.beta_variance[0]),
                "prob_lowest_too_toxic": rounded(posterior.lowest_above_target[0]),
            },
        )

    def why_closed(self, tally: Tally, arm: int) -> Reason:
        chance = self.rules.grid(tally).posterior(tally).lowest_above_target[0]
        return self._stop_check(float(chance)).reason("toxicity_too_high", "Every dose closes")

    def why(self, tally: Tally, verdict: Verdict, figures: Figures) -> list[Reason]:
        design, aim, current = self.design, int(verdict.aim[0]) + 1, int(tally.current[0]) + 1
        rate: Any = figures.by_dose[aim - 1]["toxicity_mean"]
        message = (
            f"The model puts {design.name(aim)} closest to the target of {limit(design.target_toxicity)}, "
            f"with an estimated toxicity of {percent(rate)}."
        )
        reasons = [Reason(code="closest_to_target", arm=aim, value=rate, message=message)]
        arm = int(max(verdict.choice[0], verdict.selected[0])) + 1
        if arm != aim:
            is_held = self.rules.may_not_rise(tally)[0] and not verdict.ends[0]
            if is_held and arm == current < aim:
                code = "no_escalation_after_toxicity"
                why = "The last cohort's toxicity rate was at or above the target"
            elif design.no_skipping and current < arm < aim:
                code, why = "no_skipping", "The dose rises only one level at a time"
            else:
                code, why = "move_blocked", "A closed dose is in the way"
            reasons.append(Reason(code=code, arm=arm, message=f"{why}, so the design takes {design.name(arm)}."))
        return [self.why_ended(tally), *reasons] if verdict.ends[0] else reasons

    def warnings(self, tally: Tally, verdict: Verdict, figures: Figures) -> list[Reason]:
        chance: Any = figures.overall["prob_lowest_too_toxic"]
        warnings = close_calls([self._stop_check(chance)], ERROR) if self.design.stop_cutoff else []
        current, selected, name = int(tally.current[0]), int(verdict.selected[0]), self.design.name
        if verdict.choice[0] > current and tally.pending[0, current] == tally.patients[0, current]:
            message = f"The dose goes up although nobody at {name(current + 1)} has a toxicity outcome yet."
            warnings.append(Reason(code="escalating_without_outcomes", arm=current + 1, message=message))
        if selected != NONE and not tally.patients[0, selected]:
            message = f"Nobody has received {name(selected + 1)}. Its selection rests on the model alone."
            warnings.append(Reason(code="selected_dose_untried", arm=selected + 1, message=message))
        return warnings

    def _stop_check(self, chance: float) -> Check:
        event = f"toxicity at {self.design.name(1)} is above {limit(self.design.target_toxicity)}"
        return Check(event, chance, self.design.stop_cutoff or 1, 1)
