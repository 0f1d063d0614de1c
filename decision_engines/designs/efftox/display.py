"""What is shown of EffTox: its rules in sentences, checks of its prior and contour, and the contours."""

from collections.abc import Sequence

import numpy as np

from decision_engines.designs.efftox.design import EffToxDesign
from decision_engines.designs.efftox.prior import USUAL_ESS
from decision_engines.engine import protocol
from decision_engines.engine.display import Display, Yardsticks
from decision_engines.engine.plots import Line, Mark, Plot, share_axis
from decision_engines.numerics.arrays import rounded
from decision_engines.trial.decision import Decision, Reason
from decision_engines.trial.wording import limit, listing, percent

_FLAT_CONTOUR = 0.8  # the paper rejects a steepness of 0.6 and accepts 1.3


class EffToxDisplay(Display[EffToxDesign]):
    def sentences(self) -> list[str]:
        design, contour = self.design, self.design.contour
        rises = ", in which toxicity rises with dose," * (design.toxicity_slope == "positive")
        waits = "waits for every outcome" if design.pending == "wait" else "goes on with the outcomes that are known"
        sentences = [
            protocol.doses(design),
            protocol.cohorts(design, design.cohort_size, design.max_patients),
            f"After each cohort, one model of efficacy and toxicity{rises} is fitted to all the data. "
            f"The next cohort {waits}.",
            f"An acceptable dose has at least a {limit(design.toxicity_cutoff)} chance of a toxicity rate below "
            f"{limit(design.max_toxicity)}, and a {limit(design.efficacy_cutoff)} chance of an efficacy rate above "
            f"{limit(design.min_efficacy)}. Until the end, the next untried dose upward is excused the second test.",
            "No untried dose is skipped, and the trial stops if no dose is acceptable.",
            f"These are equally desirable: {limit(contour.efficacy_at_no_toxicity)} efficacy with no toxicity, "
            f"{limit(contour.efficacy)} efficacy with {limit(contour.toxicity)} toxicity, "
            f"and full efficacy with {limit(contour.toxicity_at_full_efficacy)} toxicity.",
            "The next cohort gets the most desirable acceptable dose, and so does the final selection.",
        ]
        if design.coherent:
            sentences.append(
                f"The dose does not rise after a cohort whose toxicity rate was above {limit(design.max_toxicity)}."
            )
        return sentences

    def error_cutoffs(self) -> list[str]:
        return ["efficacy_cutoff"]

    def yardsticks(self) -> Yardsticks:
        design = self.design
        good = max(design.min_efficacy + 0.2, design.contour.efficacy)
        return Yardsticks.within(design.max_toxicity, poor=design.min_efficacy / 3, good=good)

    def prior_notes(self) -> list[str]:
        report, (low, high) = self.design.prior_report, USUAL_ESS
        efficacy, toxicity = (
            listing([percent(each) for each in means], most=len(means))
            for means in (report.implied_means.efficacy, report.implied_means.toxicity)
        )
        return [
            f"Its effective sample size is {report.ess.efficacy:.2f} patients for efficacy, and "
            f"{report.ess.toxicity:.2f} for toxicity. From {low} to {high} is usual.",
            f"From the lowest dose up, its mean efficacy rates are {efficacy}.",
            f"Its mean toxicity rates are {toxicity}.",
        ]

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
