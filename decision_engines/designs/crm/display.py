"""What is shown of CRM: its rules in sentences, its skeleton, and the target for its plots."""

from decision_engines.designs.crm.design import CRMDesign
from decision_engines.engine.display import Display, Yardsticks
from decision_engines.engine.plots import TextTable
from decision_engines.engine.standard import protocol
from decision_engines.trial.decision import Decision, Result
from decision_engines.trial.wording import limit, percent


class Skeleton(Result):
    skeleton: list[float]
    notes: list[str]


def skeleton(design: CRMDesign) -> Skeleton:
    note = "CRM fits every dose's data at once, so it has no fixed table. Its pathways show what follows each outcome."
    return Skeleton(skeleton=list(design.guesses), notes=[note])


class CRMDisplay(Display[CRMDesign]):
    def sentences(self) -> list[str]:
        design, target = self.design, limit(self.design.target_toxicity)
        sentences = [
            *protocol.opening(design),
            f"After each cohort, a one-parameter {design.model} curve is fitted to all the toxicity data. "
            f"The next cohort gets the dose whose estimate is nearest {target}, and so does the final selection.",
            *protocol.weighted_follow_up(design),
        ]
        if design.min_follow_up_days:
            days = design.min_follow_up_days
            sentences.append(f"A cohort waits until the last has {days:g} days of follow-up, or its outcomes.")
        if design.no_skipping:
            sentences.append("The dose rises by at most one level at a time.")
        if design.coherent and design.coherence == "cohort":
            sentences.append(f"It does not rise after a cohort whose toxicity rate was {target} or more.")
        elif design.coherent:
            sentences.append(f"It does not rise while the current dose's observed toxicity rate is above {target}.")
        if design.stop_cutoff is None:
            return [*sentences, "No rule stops the trial for toxicity."]
        return [
            *sentences,
            "The trial stops when the chance that the lowest dose's toxicity rate is above "
            f"{limit(design.limit_to_stop)} passes {limit(design.stop_cutoff)}.",
        ]

    def yardsticks(self) -> Yardsticks:
        return protocol.yardsticks(self.design.target_toxicity)

    def prior_notes(self) -> list[str]:
        design = self.design
        nearest = min(design.ladder.arms, key=lambda arm: abs(design.guesses[arm - 1] - design.target_toxicity))
        return [
            f"The skeleton puts {design.dose(nearest).label} nearest the target.",
            f"The curve's parameter is normal around 0, with an sd of {design.prior_sd:.3g}.",
        ]

    def limits(self, decision: Decision) -> dict[str, dict[str, float]]:
        return {"toxicity": {"Target": self.design.target_toxicity}}

    def tables(self) -> list[TextTable]:
        table = skeleton(self.design)
        rows = [[self.design.dose(arm).label, percent(table.skeleton[arm - 1])] for arm in self.design.ladder.arms]
        return [TextTable("Skeleton", ["Dose", "Prior guess at toxicity"], rows, " ".join(table.notes))]
