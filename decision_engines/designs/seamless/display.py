"""Which of the seamless design's estimates are shown, and the limits that they are plotted against."""

from collections.abc import Collection
from typing import Literal

import numpy as np

from decision_engines.designs.seamless.design import SeamlessDesign
from decision_engines.engine.display import Display
from decision_engines.numerics import beta
from decision_engines.trial.decision import Decision


class SeamlessDisplay(Display[SeamlessDesign]):
    def prior_only(self, arm: int, outcome: Literal["toxicity", "efficacy"]) -> Collection[str]:
        prior, names = {
            "toxicity": (self.design.toxicity_prior, ("prob_too_toxic",)),
            "efficacy": (self.design.efficacy_prior, ("prob_below_placebo", "prob_superior")),
        }[outcome]
        return () if beta.is_informative(np.array(prior)) else (f"{outcome}_mean", f"{outcome}_interval", *names)

    def limits(self, decision: Decision) -> dict[str, dict[str, float]]:
        limits, placebo = {"toxicity": {"Target": self.design.target_toxicity}}, decision.arms[0]
        if placebo.shown("efficacy_mean") is not None:
            limits["efficacy"] = {"Superior": placebo.figure("efficacy_mean") + self.design.superiority_margin}
        return limits
