"""What is shown of BOIN12: its rules in sentences, its limits, its table of ranks, and each dose's mean utility."""

from collections.abc import Collection, Sequence
from typing import Literal

from decision_engines.designs.boin12.design import BOIN12Design
from decision_engines.designs.boin12.table import MOST_PATIENTS, rank_table
from decision_engines.engine.display import Display, Yardsticks
from decision_engines.engine.plots import Axis, Mark, Plot, TextTable, dose_axis
from decision_engines.engine.standard import protocol
from decision_engines.trial.decision import Decision
from decision_engines.trial.wording import limit, patients

_COHORTS_IN_TABLE = 3


class BOIN12Display(Display[BOIN12Design]):
    def sentences(self) -> list[str]:
        design, (low, high) = self.design, self.design.boundaries
        sentences = [
            *protocol.opening(design),
            "A patient's utility is 100 for a response alone, 0 for a toxicity alone, "
            f"{design.utility_both:g} for both and {design.utility_neither:g} for neither.",
            f"The dose goes down if its observed toxicity rate is above {high:.1%}. Otherwise the next cohort gets "
            "the most desirable, by utility, of that dose and its open neighbours.",
            f"A dose with {patients(design.stay_patients)} is left for a higher one only if its rate is {low:.1%} "
            "or less.",
        ]
        if design.explore_patients:
            sentences.append(
                f"Even so, once a dose has {patients(design.explore_patients)} and does not call for going down, "
                "an open, untried dose just above it is tried."
            )
        sentences += protocol.weighted_follow_up(design)
        if design.efficacy_window_days:
            sentences.append(
                f"Response is followed likewise, for {design.efficacy_window_days:g} days. A cohort starts only "
                "when at least half of the current dose's patients have both outcomes."
            )
        return [
            *sentences,
            protocol.exclusion(design),
            f"A dose closes alone when the chance that its response rate is below {limit(design.min_efficacy)} "
            f"passes {limit(design.futility_cutoff)}.",
            protocol.mtd(design),
            "Among the open doses up to that one, the one with the highest mean utility is selected.",
        ]

    def error_cutoffs(self) -> list[str]:
        return ["futility_cutoff"]

    def yardsticks(self) -> Yardsticks:
        least = self.design.min_efficacy
        return Yardsticks.within(self.design.max_toxicity, poor=least / 4, good=least + 0.3)

    def prior_only(self, arm: int, outcome: Literal["toxicity", "efficacy"]) -> Collection[str]:
        return ("desirability", "utility_mean") if outcome == "toxicity" else ("efficacy_mean", "prob_futile")

    def limits(self, decision: Decision) -> dict[str, dict[str, float]]:
        return {"toxicity": {"Limit": self.design.max_toxicity}, "efficacy": {"Minimum": self.design.min_efficacy}}

    def tables(self) -> list[TextTable]:
        size = self.design.cohort_size
        most = min(_COHORTS_IN_TABLE * size, self.design.max_patients, MOST_PATIENTS)
        return [rank_table(self.design, range(0, most + 1, size)).as_text()]

    def plots(self, decisions: Sequence[Decision]) -> list[Plot]:
        marks = [
            Mark(arm.level, arm.figure("utility_mean"), is_adverse=bool(arm.closed_for))
            for arm in decisions[-1].arms
            if arm.shown("utility_mean") is not None
        ]
        doses = dose_axis(self.design)
        caption = "At the last look. A response alone is worth 100, and a toxicity alone 0. A diamond is a closed arm."
        return [Plot("Mean utility", caption, doses, Axis("Utility", 0, 100), marks=marks)] if marks else []
