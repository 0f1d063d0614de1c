"""What is shown of BOIN12: its limits, its table of ranks, and each dose's mean utility."""

from collections.abc import Collection, Sequence
from typing import Literal

from decision_engines.designs.boin12.design import BOIN12Design
from decision_engines.designs.boin12.table import MOST_PATIENTS, rank_table
from decision_engines.engine.display import Display
from decision_engines.engine.plots import Axis, Mark, Plot, TextTable
from decision_engines.trial.decision import Decision

_COHORTS_IN_TABLE = 3


class BOIN12Display(Display[BOIN12Design]):
    def prior_only(self, arm: int, outcome: Literal["toxicity", "efficacy"]) -> Collection[str]:
        return ("desirability", "utility_mean") if outcome == "toxicity" else ("efficacy_mean", "prob_futile")

    def limits(self, decision: Decision) -> dict[str, dict[str, float]]:
        return {"toxicity": {"Limit": self.design.max_toxicity}, "efficacy": {"Minimum": self.design.min_efficacy}}

    def tables(self) -> list[TextTable]:
        size = self.design.cohort_size
        most = min(_COHORTS_IN_TABLE * size, self.design.max_patients, MOST_PATIENTS)
        return [rank_table(self.design, range(0, most + 1, size)).as_text()]

    def plots(self, decisions: Sequence[Decision]) -> list[Plot]:
        design = self.design
        marks = [
            Mark(arm.level, arm.figure("utility_mean"), is_adverse=bool(arm.closed_for))
            for arm in decisions[-1].arms
            if arm.shown("utility_mean") is not None
        ]
        ticks = [(float(level), f"{amount:g}") for level, amount in enumerate(sorted(design.amounts), 1)]
        unit = f" ({design.dose_unit})" if design.dose_unit else ""
        doses = Axis(f"Dose{unit}", 0.5, len(ticks) + 0.5, ticks[:: 1 + len(ticks) // 11])
        caption = "At the last look. A response alone is worth 100, and a toxicity alone 0. A diamond is a closed arm."
        return [Plot("Mean utility", caption, doses, Axis("Utility", 0, 100), marks=marks)] if marks else []
