"""CRM's skeleton as a table, and the target for its plots."""

from decision_engines.designs.crm.design import CRMDesign
from decision_engines.engine.display import Display
from decision_engines.engine.plots import TextTable
from decision_engines.trial.decision import Decision, Result
from decision_engines.trial.wording import percent


class Skeleton(Result):
    skeleton: list[float]
    notes: list[str]


def skeleton(design: CRMDesign) -> Skeleton:
    note = "CRM fits every dose's data at once, so it has no fixed table. Its pathways show what follows each outcome."
    return Skeleton(skeleton=list(design.guesses), notes=[note])


class CRMDisplay(Display[CRMDesign]):
    def limits(self, decision: Decision) -> dict[str, dict[str, float]]:
        return {"toxicity": {"Target": self.design.target_toxicity}}

    def tables(self) -> list[TextTable]:
        table = skeleton(self.design)
        rows = [[self.design.dose(arm).label, percent(table.skeleton[arm - 1])] for arm in self.design.ladder.arms]
        return [TextTable("Skeleton", ["Dose", "Prior guess at toxicity"], rows, " ".join(table.notes))]
