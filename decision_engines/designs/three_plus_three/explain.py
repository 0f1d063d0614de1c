"""3+3's findings in a clinician's words."""

from decision_engines.designs.three_plus_three.design import ThreePlusThreeDesign
from decision_engines.designs.three_plus_three.rules import is_cleared
from decision_engines.engine.standard.counting import CountingExplainer
from decision_engines.engine.standard.explainer import Figures
from decision_engines.engine.standard.rules import Tally, Verdict
from decision_engines.trial.decision import Reason


class ThreePlusThreeExplainer(CountingExplainer[ThreePlusThreeDesign]):
    def why(self, tally: Tally, verdict: Verdict, figures: Figures) -> list[Reason]:
        dose = int(verdict.selected[0] if verdict.ends[0] else verdict.origin[0])
        if verdict.ends[0]:
            code, then = "highest_cleared", "The dose is tolerated, and the trial cannot go higher."
        elif verdict.choice[0] > dose:
            code, then = "escalate", "The dose is tolerated, so the trial escalates."
        elif is_cleared(tally.on_plan, tally.counted_toxicities)[0, dose]:
            code, then = "filling_to_six", "The dose above is closed, so this one needs six patients to be selected."
        else:
            code, then = "stay", "A tolerated dose has no toxicity in three patients, or at most one in six."
        return [self.cite_counts(tally, dose, code, then)]
