"""EffTox's trade-off contours, with the doses on them."""

import numpy as np

from decision_engines.designs.efftox.design import EffToxDesign
from decision_engines.engine.plots import Line, Mark, Plot, share_axis
from decision_engines.trial.decision import Decision


def contours(design: EffToxDesign, decision: Decision) -> Plot:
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
