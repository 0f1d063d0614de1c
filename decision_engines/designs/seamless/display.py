"""The limits that the seamless design's estimates are plotted against."""

from decision_engines.designs.seamless.design import SeamlessDesign
from decision_engines.engine.display import Display
from decision_engines.trial.decision import Decision


class SeamlessDisplay(Display[SeamlessDesign]):
    def limits(self, decision: Decision) -> dict[str, dict[str, float]]:
        superior = decision.arms[0].figure("efficacy_mean") + self.design.superiority_margin
        return {"toxicity": {"Target": self.design.target_toxicity}, "efficacy": {"Superior": superior}}
