"""The limits that BQD's estimates are plotted against."""

from decision_engines.designs.bqd.design import BQDDesign
from decision_engines.engine.display import Display
from decision_engines.trial.decision import Decision


class BQDDisplay(Display[BQDDesign]):
    def limits(self, decision: Decision) -> dict[str, dict[str, float]]:
        design, control = self.design, decision.arms[0]
        limits = {"toxicity": {"Limit": control.figure("toxicity_mean") + design.toxicity_margin}}
        if control.estimates["efficacy_mean"] is not None:
            gain = design.clinical_difference * (1 if design.endpoint.higher_is_better else -1)
            limits["efficacy"] = {"Effective": control.figure("efficacy_mean") + gain}
        return limits
