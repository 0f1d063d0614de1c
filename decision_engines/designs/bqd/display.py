"""Which of BQD's estimates are shown, and the limits that they are plotted against."""

from collections.abc import Collection
from typing import Literal

from decision_engines.designs.bqd.design import BQDDesign
from decision_engines.engine.display import Display
from decision_engines.trial.decision import Decision


class BQDDisplay(Display[BQDDesign]):
    def prior_only(self, arm: int, outcome: Literal["toxicity", "efficacy"]) -> Collection[str]:
        if outcome == "toxicity":
            return "toxicity_mean", "toxicity_interval", "prob_too_toxic"
        return "efficacy_mean", "efficacy_interval", "utility", "prob_above_control", "prob_med", "prob_mud"

    def limits(self, decision: Decision) -> dict[str, dict[str, float]]:
        design, control, limits = self.design, decision.arms[0], {}
        if control.shown("toxicity_mean") is not None:
            limits["toxicity"] = {"Limit": control.figure("toxicity_mean") + design.toxicity_margin}
        if control.shown("efficacy_mean") is not None:
            gain = design.clinical_difference * (1 if design.endpoint.higher_is_better else -1)
            limits["efficacy"] = {"Effective": control.figure("efficacy_mean") + gain}
        return limits
