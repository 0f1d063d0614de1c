"""What is shown of EffTox: checks of its prior and contour, and the contours with the doses on them."""

from collections.abc import Sequence

import numpy as np

from decision_engines.designs.efftox.design import EffToxDesign
from decision_engines.engine.display import Display
from decision_engines.engine.plots import Line, Mark, Plot, share_axis
from decision_engines.numerics.arrays import rounded
from decision_engines.trial.decision import Decision, Reason

_FLAT_CONTOUR = 0.8  # the paper rejects a steepness of 0.6 and accepts 1.3


class EffToxDisplay(Display[EffToxDesign]):
    def limits(self, decision: Decision) -> dict[str, dict[str, float]]:
        return {"toxicity": {"Limit": self.design.max_toxicity}, "efficacy": {"Minimum": self.design.min_efficacy}}

    def advice(self) -> list[Reason]:
        steepness = self.design.contour.steepness
        if steepness >= _FLAT_CONTOUR:
            return self.design.prior_report.warnings
        message = (
            f"The contour accepts only {steepness:.2f} points of toxicity for each point of efficacy gained, "
            "so the trial may stick at a low dose. Check the design by simulation."
        )
        flat = Reason(code="contour_too_flat", value=rounded(steepness), cutoff=_FLAT_CONTOUR, message=message)
        return [*self.design.prior_report.warnings, flat]

    def amendment_warnings(self, earlier: EffToxDesign) -> list[Reason]:
        if earlier.doses == self.design.doses or earlier.prior != self.design.prior:
            return []
        message = (
            "The doses changed and the prior did not. The prior is stated against the centre of the dose range, "
            "so it now means something else at every dose. Consider eliciting it again."
        )
        return [Reason(code="prior_shifted", message=message)]

    def plots(self, decisions: Sequence[Decision]) -> list[Plot]:
        return [_contours(self.design, decisions[-1])]


def _contours(design: EffToxDesign, decision: Decision) -> Plot:
    contour, lines = design.contour, []
    # The target contour, from (π*1, 0) to (1, π*2). Every other is this one, scaled about the ideal point.
    shortfall = (1 + np.cos(np.linspace(0, np.pi, 80))) / 2
    harm = (1 - shortfall**contour.exponent) ** (1 / contour.exponent)
    for scale in (1 / 3, 2 / 3, 1, 4 / 3, 5 / 3, 2, 7 / 3):
        efficacy = 1 - scale * shortfall * (1 - contour.efficacy_at_no_toxicity)
        toxicity = scale * harm * contour.toxicity_at_full_efficacy
        inside = (efficacy >= 0) & (toxicity <= 1)
        lines.append(Line(efficacy[inside].tolist(), toxicity[inside].tolist(), "Target" * (scale == 1), scale != 1))
    marks = [
        Mark(arm.figure("efficacy_mean"), arm.figure("toxicity_mean"), str(arm.arm), is_adverse=bool(arm.closed_for))
        for arm in decision.arms
    ]
    caption = "Each arm by its number; a diamond is closed. A line joins equal trade-offs, and lower right is best."
    return Plot("Trade-off contours", caption, share_axis("Efficacy"), share_axis("Toxicity"), lines, marks)
