"""The form of a decision table for a protocol."""

from collections.abc import Callable, Mapping
from typing import Any, Generic, Literal

from pydantic import ConfigDict

from decision_engines.engine.contract import DesignT
from decision_engines.engine.kind import Tool
from decision_engines.engine.plots import TextTable
from decision_engines.trial.decision import Result
from decision_engines.trial.fields import Document

Move = Literal["escalate", "stay", "deescalate", "wait", "eliminate"]
ABOUT_THE_COUNTS = "Count at the current dose. If no column applies, stay. Eliminating a dose also closes all above it."


class TableRequest(Document, Generic[DesignT]):
    # Pydantic would search the whole call stack for each variant's source, which slows every command's start.
    model_config = ConfigDict(use_attribute_docstrings=False)

    design: DesignT


class PendingRow(Result):
    n: int
    toxicities: int
    pending: int
    decision: Move
    threshold: float | None = None
    """A sum of the pending patients' follow-up, in windows."""
    decision_past_threshold: Move | None = None


class DecisionTable(Result):
    """Each list has an entry for each n. A null means that no count of toxicities calls for that move."""

    n: list[int]
    escalate_if_tox_le: list[int | None]
    deescalate_if_tox_ge: list[int | None]
    eliminate_if_tox_ge: list[int | None]
    lambda_e: float | None = None
    lambda_d: float | None = None
    with_pending: list[PendingRow] = []
    notes: list[str]

    def as_text(self) -> list[TextTable]:
        headings = ["Patients", "Escalate if toxicities ≤", "De-escalate if ≥", "Eliminate if ≥"]
        columns = (self.n, self.escalate_if_tox_le, self.deescalate_if_tox_ge, self.eliminate_if_tox_ge)
        rows = [["never" if cell is None else str(cell) for cell in row] for row in zip(*columns, strict=True)]
        tables = [TextTable("With every outcome known", headings, rows, " ".join(self.notes))]
        if self.with_pending:
            rows = [[str(row.n), str(row.toxicities), str(row.pending), _said(row)] for row in self.with_pending]
            note = "Follow-up is the pending patients' total, in windows."
            tables += [TextTable("With outcomes pending", ["Patients", "Toxicities", "Pending", "Then"], rows, note)]
        return tables


def _said(row: PendingRow) -> str:
    past = f"; {row.decision_past_threshold} once follow-up passes {row.threshold:.2f}" if row.threshold else ""
    return f"{row.decision}{past}".replace("deesc", "de-esc")


def tool(document: Any, example: Mapping[str, Any], reply: type[Result], make: Callable[[Any], Result]) -> Tool:
    return Tool(
        summary="The decision table, for a protocol",
        request=TableRequest[document],
        reply=reply,
        run=lambda request: make(request.design),
        example={"design": example},
    )
