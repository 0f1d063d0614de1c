"""3+3's findings in a clinician's words."""

from decision_engines.designs.three_plus_three.design import ThreePlusThreeDesign
from decision_engines.designs.three_plus_three.rules import TOO_MANY, count_toxicities, is_cleared
from decision_engines.engine.standard.explainer import Explainer, Figures
from decision_engines.engine.standard.rules import Tally, Verdict
from decision_engines.numerics import beta
from decision_engines.numerics.arrays import Bools, rounded
from decision_engines.trial import wording
from decision_engines.trial.decision import Reason


class ThreePlusThreeExplainer(Explainer[ThreePlusThreeDesign]):
    def figures(self, tally: Tally, is_open: Bools) -> Figures:
        intervals = rounded(beta.interval(1.0 + tally.toxicities[0], 1.0 + (tally.patients - tally.toxicities)[0]))
        return Figures(
            [
                {"toxicity_mean": rounded(toxic / n) if n else None, "toxicity_interval": interval if n else None}
                for n, toxic, interval in zip(tally.patients[0], tally.toxicities[0], intervals, strict=True)
            ]
        )

    def why_closed(self, tally: Tally, dose: int) -> Reason:
        message = f"{self.count(tally, dose)}. A dose closes at two or more toxicities."
        return Reason(
            code="toxicity_too_high",
            arm=self.arms[dose],
            value=tally.toxicities[0, dose],
            cutoff=TOO_MANY,
            message=message,
        )

    def why(self, tally: Tally, verdict: Verdict, figures: Figures) -> list[Reason]:
        dose = int(verdict.selected[0] if verdict.ends[0] else verdict.origin[0])
        if verdict.ends[0]:
            code, then = "highest_cleared", "The dose is tolerated, and the trial cannot go higher."
        elif verdict.choice[0] > dose:
            code, then = "escalate", "The dose is tolerated, so the trial escalates."
        elif is_cleared(tally.on_plan, count_toxicities(tally))[0, dose]:
            code, then = "filling_to_six", "The dose above is closed, so this one needs six patients to be selected."
        else:
            code, then = "stay", "A tolerated dose has no toxicity in three patients, or at most one in six."
        if tally.on_plan[0, dose] < tally.patients[0, dose]:
            planned = wording.patients(tally.on_plan[0, dose])
            then = f"Escalation's own cohorts have {planned} there. By those alone: {then}"
        return [Reason(code=code, arm=self.arms[dose], message=f"{self.count(tally, dose)}. {then}")]
