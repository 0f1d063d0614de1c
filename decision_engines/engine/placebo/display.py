"""What is shown of a design whose cohorts have placebo."""

from collections.abc import Sequence
from typing import Any

from decision_engines.engine.display import Display
from decision_engines.engine.plots import Plot
from decision_engines.trial.decision import Decision, Reason
from decision_engines.trial.design import EscalationDesign
from decision_engines.trial.fields import MAX_DOSES
from decision_engines.trial.wording import listing, patients


class PlaceboDisplay:
    """It adds the allocation to the design's own display, and passes on every other question."""

    def __init__(self, design: EscalationDesign, rule: Display[Any]) -> None:
        self.design, self.rule = design, rule

    def __getattr__(self, name: str) -> Any:
        return getattr(self.rule, name)

    def sentences(self) -> list[str]:
        design = self.design
        counts = {arm: design.count_placebo(arm) for arm in design.ladder.arms if arm}
        by_dose = listing([f"{count} at {design.dose(arm).label}" for arm, count in counts.items()], most=MAX_DOSES)
        who = "patients" if len(set(counts.values())) > 1 else patients(counts[1])
        where = f" ({by_dose})" * (len(set(counts.values())) > 1)
        reading = "" if design.rule_counts_placebo else " The rules and numbers above are of the patients on the drug."
        return [
            *self.rule.sentences(),
            f"Each cohort also has {who} on {design.placebo_name}{where}, and is randomized as one block.{reading}",
            "No cohort begins until everyone in the one before has an outcome, on either arm.",
        ]

    def amendment_warnings(self, earlier: EscalationDesign) -> list[Reason]:
        return self.rule.amendment_warnings(earlier.without_placebo())

    def limits(self, decision: Decision) -> dict[str, dict[str, float]]:
        return self.rule.limits(_leave_out_placebo(decision))

    def plots(self, decisions: Sequence[Decision]) -> list[Plot]:
        return self.rule.plots(list(map(_leave_out_placebo, decisions)))


def _leave_out_placebo(decision: Decision) -> Decision:
    return decision.model_copy(update={"arms": [arm for arm in decision.arms if arm.arm]})
