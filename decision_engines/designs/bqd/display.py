"""What is shown of BQD: its rules in sentences, its estimates, and their limits."""

from collections.abc import Collection
from typing import Literal

from decision_engines.designs.bqd.design import BQDDesign
from decision_engines.engine import protocol
from decision_engines.engine.display import Display, Yardsticks
from decision_engines.trial.decision import Decision
from decision_engines.trial.wording import limit, listing


class BQDDisplay(Display[BQDDesign]):
    def sentences(self) -> list[str]:
        design = self.design
        sizes = listing([str(size) for size in design.stage_sizes], most=len(design.stage_sizes))
        better = "higher" if design.endpoint.higher_is_better else "lower"
        lasts = "for good" if design.closures == "permanent" else "until a later look admits it"
        return [
            protocol.doses(design),
            f"Efficacy is {design.endpoint.type}, and {better} is better. {_utility(design)}",
            f"Patients are randomized in stages of {sizes}, with equal chances in the first.",
            *protocol.urn(design),
            "After each stage, a dose is dropped if the chance that its toxicity rate is over "
            f"{100 * design.toxicity_margin:g} points above control's reaches {limit(design.toxicity_cutoff)}, or the "
            f"chance that it is no better than control reaches {limit(design.futility_cutoff)}. That holds {lasts}, "
            "and the trial stops if no dose is left.",
            "Later stages favour the doses that are likely to be the minimum effective dose "
            f"(with a weight of {design.med_weight:g}) or to have the most utility ({1 - design.med_weight:g}).",
            "At the end there is proof of concept if some dose's chance of being better than control passes "
            f"{limit(design.poc_cutoff)}.",
            f"The minimum effective dose is then the one whose gain is nearest {design.clinical_difference:g}. "
            f"The dose with the most utility{', from that one up,' * design.mud_at_least_med} is selected.",
        ]

    def error_cutoffs(self) -> list[str]:
        return ["poc_cutoff"]

    def yardsticks(self) -> Yardsticks:
        design, gain = self.design, 1.5 * self.design.clinical_difference
        poor = 0.0
        if bounds := design.endpoint.bounds:
            width = bounds[1] - bounds[0]
            poor = bounds[0] + width * (0.2 if design.endpoint.higher_is_better else 0.8)
            gain = min(gain, 0.75 * width)
        good = poor + gain if design.endpoint.higher_is_better else poor - gain
        return Yardsticks(0.05 + design.toxicity_margin / 4, min(design.toxicity_margin + 0.35, 0.95), poor, good)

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


def _utility(design: BQDDesign) -> str:
    if scores := design.outcome_utilities:
        sentence = (
            f"Utility is {scores.efficacy:g} for efficacy alone, {scores.toxicity:g} for toxicity alone, "
            f"{scores.both:g} for both and {scores.neither:g} for neither."
        )
    else:
        sentence = f"Utility is efficacy less {design.toxicity_weight:g} times the toxicity rate."
    if penalty := design.extra_penalty:
        sentence += (
            f" A further {penalty.weight:g} times the toxicity rate is taken off where that is over "
            f"{100 * penalty.threshold:g} points above control's."
        )
    return sentence
