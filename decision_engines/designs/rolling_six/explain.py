"""The rolling six's findings in a clinician's words."""

from decision_engines.designs.rolling_six.design import RollingSixDesign
from decision_engines.designs.rolling_six.rules import is_passed
from decision_engines.engine.standard.counting import CountingExplainer
from decision_engines.engine.standard.explainer import Figures
from decision_engines.engine.standard.rules import Tally, Verdict
from decision_engines.numerics.arrays import NONE
from decision_engines.trial.decision import Reason


class RollingSixExplainer(CountingExplainer[RollingSixDesign]):
    why_none_is_selected = "no open dose has been shown to be tolerated in six patients"

    def why(self, tally: Tally, verdict: Verdict, figures: Figures) -> list[Reason]:
        dose = int(verdict.aim[0])
        if verdict.ends[0]:
            dose, code = int(verdict.selected[0]), "highest_cleared"
            then = "The dose is tolerated, and the trial cannot go higher."
        elif verdict.choice[0] == NONE:
            code, then = "too_many_pending", "The dose is full, and is passed once five patients have had no toxicity."
        elif dose > verdict.origin[0]:
            dose, code, then = int(verdict.origin[0]), "escalate", "The dose is passed, so the trial escalates."
        elif is_passed(tally)[0, dose]:
            code, then = "filling_to_six", "The trial cannot go higher, and a dose needs six patients to be selected."
        else:
            code = "stay"
            then = "A dose is passed with no toxicity and none pending in three or more, or with five of six spared."
        return [self.cite_counts(tally, dose, code, then)]
