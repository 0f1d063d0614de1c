"""What is shown of BLRM: each dose's three chances, and the data scenarios."""

from collections.abc import Sequence

from decision_engines.designs.blrm.design import BLRMDesign
from decision_engines.designs.blrm.scenarios import data_scenarios
from decision_engines.engine.display import Display
from decision_engines.engine.plots import Layer, Line, Plot, TextTable, dose_axis, share_axis
from decision_engines.trial.decision import Decision, Reason
from decision_engines.trial.wording import limit


class BLRMDisplay(Display[BLRMDesign]):
    def limits(self, decision: Decision) -> dict[str, dict[str, float]]:
        low, high = self.design.target_interval
        return {"toxicity": {"Too low": low, "Too high": high}}

    def amendment_warnings(self, earlier: BLRMDesign) -> list[Reason]:
        if earlier.reference_dose == self.design.reference_dose or earlier.solved_prior != self.design.solved_prior:
            return []
        message = (
            f"The reference dose changed from {earlier.reference_dose:g} to {self.design.reference_dose:g}, and the "
            "prior did not. The prior describes toxicity at the reference dose, so it now means something else at "
            "every dose. Consider stating it again."
        )
        return [Reason(code="prior_shifted", message=message)]

    def plots(self, decisions: Sequence[Decision]) -> list[Plot]:
        design, arms, x = self.design, decisions[-1].arms, dose_axis(self.design)
        # Overdosing is at the bottom, so that it can be read against the cutoff.
        names = {"prob_overdose": "Overdosing", "prob_target": "Target", "prob_underdose": "Under-dosing"}
        layers = [
            Layer(label, [arm.level for arm in arms], [arm.figure(name) for arm in arms])
            for name, label in names.items()
        ]
        low, high = map(limit, design.target_interval)
        caption = (
            f"Each dose's chance of a toxicity above {high}, from {low} to {high}, and below {low}. "
            f"A dose closes while its solid part passes the cutoff of {limit(design.overdose_cutoff)}."
        )
        cutoff = Line((x.low, x.high), (design.overdose_cutoff,) * 2, "Cutoff")
        return [Plot("Overdose control", caption, x, share_axis("Chance"), [cutoff], layers=layers)]

    def tables(self) -> list[TextTable]:
        return [data_scenarios(self.design).as_text()]
