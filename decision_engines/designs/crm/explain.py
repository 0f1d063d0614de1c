"""CRM's findings in figures, and in a clinician's words."""

from typing import Any

import numpy as np

from decision_engines.designs.crm.design import CRMDesign
from decision_engines.designs.crm.likelihood import find_likeliest_beta
from decision_engines.designs.crm.rules import CRMRules
from decision_engines.engine.checks import Check, close_calls
from decision_engines.engine.standard.explainer import Explainer, Figures
from decision_engines.engine.standard.late import escalating_without_outcomes
from decision_engines.engine.standard.rules import Tally, Verdict
from decision_engines.numerics.arrays import NONE, Bools, rounded
from decision_engines.trial.decision import Estimates, Reason
from decision_engines.trial.wording import limit, patients, percent

_ERROR = 1e-4


class CRMExplainer(Explainer[CRMDesign]):
    rules: CRMRules

    def __init__(self, design: CRMDesign, rules: CRMRules) -> None:
        super().__init__(design, rules)
        if not design.uses_toxicity:
            self.what_is_selected, self.why_none_is_selected = "target dose", "no open dose is left"

    def figures(self, tally: Tally, is_open: Bools) -> Figures:
        design, grid = self.design, self.rules.grid(tally)
        posterior = grid.posterior(tally)
        rates = self.rules.estimate_rates(tally, posterior)
        overall: Estimates = {"model_arm": self.arms[self.rules.choose(rates)[0]]}
        means, intervals = rounded(rates[0]), [None] * len(self.arms)
        if design.estimate != "mle":
            intervals = rounded(grid.intervals(tally))
            overall["beta_mean"] = rounded(posterior.beta_mean[0])
            overall["beta_variance"] = rounded(posterior.beta_variance[0])
        elif np.isnan(beta := find_likeliest_beta(grid, tally)[0]):
            means, overall = [None] * len(self.arms), {"model_arm": None, "beta_mle": None}
        else:
            overall["beta_mle"] = rounded(beta)
        if design.uses_toxicity:
            overall["prob_lowest_too_toxic"] = rounded(posterior.lowest_above_limit[0])
        by_dose: list[Estimates] = [
            {f"{design.steer_by}_mean": mean, f"{design.steer_by}_interval": interval}
            for mean, interval in zip(means, intervals, strict=True)
        ]
        return Figures(by_dose, overall)

    def why_closed(self, tally: Tally, dose: int) -> Reason:
        chance = self.rules.grid(tally).posterior(tally).lowest_above_limit[0]
        return self._stop_check(float(chance)).reason("toxicity_too_high", "Every dose closes")

    def why(self, tally: Tally, verdict: Verdict, figures: Figures) -> list[Reason]:
        design, dose = self.design, int(verdict.next_or_selected[0])
        if dose == NONE:
            days = design.min_follow_up_days
            message = f"Each patient of the last cohort needs {days:g} days of follow-up, or an outcome."
            return [Reason(code="too_little_follow_up", cutoff=days, message=message)]
        aim, reason = self._explain_aim(tally, verdict, figures)
        reasons = [reason]
        if dose != aim:
            code, why = self._why_not_the_aim(tally, verdict, dose, aim)
            message = f"{why}, so the design chooses {design.name_at(dose)}."
            reasons.append(Reason(code=code, arm=self.arms[dose], message=message))
        return [self.why_ended(tally), *reasons] if verdict.ends[0] else reasons

    def _explain_aim(self, tally: Tally, verdict: Verdict, figures: Figures) -> tuple[int, Reason]:
        """Return the dose that the initial path or the model points to, and why."""
        design, aim, is_on_path = self.design, int(verdict.aim[0]), self.rules.is_on_path(tally)[0]
        if is_on_path and not verdict.ends[0]:
            message = f"No {design.event} has been seen, and the initial path leads to {design.name_at(aim)}."
            return aim, Reason(code="initial_path", arm=self.arms[aim], message=message)
        if is_on_path and design.estimate == "mle":
            aim = int(tally.current[0])
            message = f"With no {design.event} there is no curve to fit. The path has reached {design.name_at(aim)}."
            return aim, Reason(code="initial_path", arm=self.arms[aim], message=message)
        if self.rules.has_only_events(tally)[0]:
            message = (
                f"Every outcome is a {design.event}, so there is no curve to fit. "
                "The design goes down one level, or stays at the lowest."
            )
            return aim, Reason(code="only_events", arm=self.arms[aim], message=message)
        aim = self.arms.index(figures.overall["model_arm"]) if is_on_path else aim
        rate: Any = figures.by_dose[aim][f"{design.steer_by}_mean"]
        where = "closest to" if design.choice == "nearest" or rate > design.target else "highest without passing"
        message = (
            f"The model puts {design.name_at(aim)} {where} the target of {limit(design.target)}, "
            f"with an estimated {design.event} of {percent(rate)}."
        )
        return aim, Reason(code="closest_to_target", arm=self.arms[aim], value=rate, message=message)

    def _why_not_the_aim(self, tally: Tally, verdict: Verdict, dose: int, aim: int) -> tuple[str, str]:
        current, event = tally.current[0], self.design.event
        if self.rules.may_not_rise(tally)[0] and not verdict.ends[0] and dose == current < aim:
            return "no_escalation_after_toxicity" if self.design.uses_toxicity else "no_escalation_after_response", {
                "cohort": f"The last cohort's {event} rate was at or above the target",
                "dose": f"The {event} rate of all who have had the current dose is above the target",
            }[self.design.coherence]
        if self.design.no_skipping and current < dose < aim:
            return "no_skipping", "The dose rises only one level at a time"
        return "move_blocked", "The design may not give or pass a closed dose"

    def warnings(self, tally: Tally, verdict: Verdict, figures: Figures) -> list[Reason]:
        chance: Any = figures.overall.get("prob_lowest_too_toxic")
        warnings = []
        if self.design.stop_cutoff and self.rules.has_enough_to_stop(tally)[0]:
            warnings = close_calls([self._stop_check(chance)], _ERROR)
        elif self.design.stop_cutoff and chance > self.design.stop_cutoff:
            verdict_so_far = f"The stop waits for {patients(self.design.stop_min_patients)} on the lowest dose"
            warnings = [self._stop_check(chance).reason("too_few_to_stop", verdict_so_far)]
        return warnings + escalating_without_outcomes(self.design, tally, verdict)

    def _stop_check(self, chance: float) -> Check:
        event = f"toxicity at {self.design.name_at(0)} is above {limit(self.design.limit_to_stop)}"
        return Check(event, chance, self.design.stop_cutoff or 1, self.arms[0])
