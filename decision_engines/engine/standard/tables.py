"""Decision tables for a protocol, from the same rules that run the trial."""

from collections.abc import Callable, Mapping
from typing import Any, Generic, Literal

import numpy as np

from decision_engines.designs.interval.rules import WAIT, BOINRules, IntervalRules
from decision_engines.designs.three_plus_three.rules import COHORT, FULL, TOO_MANY, is_cleared
from decision_engines.engine.contract import DesignT, Tool
from decision_engines.engine.phase_one import DOWN, STAY, UP
from decision_engines.engine.plots import TextTable
from decision_engines.engine.standard.design import CRMDesign, ThreePlusThreeDesign
from decision_engines.numerics.arrays import Bools, rounded
from decision_engines.trial.decision import Result
from decision_engines.trial.fields import Document

MOST_PATIENTS, MOST_WITH_PENDING = 200, 30
Move = Literal["escalate", "stay", "deescalate", "wait", "eliminate"]
_MOVES: dict[int, Move] = {UP: "escalate", STAY: "stay", DOWN: "deescalate", WAIT: "wait"}
_COUNTS = "Counts are of the current dose. Between the first two, stay. Eliminating a dose closes all above it too."


class TableRequest(Document, Generic[DesignT]):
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
            rows = [[str(each.n), str(each.toxicities), str(each.pending), _said(each)] for each in self.with_pending]
            note = "Follow-up is the pending patients' total, in windows."
            tables += [TextTable("With outcomes pending", ["Patients", "Toxicities", "Pending", "Then"], rows, note)]
        return tables


class Skeleton(Result):
    skeleton: list[float]
    notes: list[str]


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


def interval_table(rules: IntervalRules) -> DecisionTable:
    design = rules.design
    sizes = np.arange(1, min(design.max_patients, MOST_PATIENTS) + 1)
    patients = np.broadcast_to(sizes[:, None], (len(sizes), len(sizes) + 1))
    toxicities = np.minimum(np.arange(len(sizes) + 1), patients)
    moves = rules.move(patients, toxicities)
    is_out = rules.eliminated(patients[..., None], toxicities[..., None], design.exclusion_cutoff)[..., 0]
    notes, extras = [_COUNTS], dict[str, Any]()
    if design.max_patients > MOST_PATIENTS:
        notes.append(f"The table stops at {MOST_PATIENTS} patients; the rule does not.")
    if rules.cutoffs[0] < design.exclusion_cutoff:
        notes.append(f"The lowest dose is eliminated sooner, at a cutoff of {rules.cutoffs[0]:g}.")
    if isinstance(rules, BOINRules):
        extras = {"lambda_e": rules.up_to, "lambda_d": rules.down_from}
        if design.window_days:
            extras["with_pending"] = _pending_rows(rules, is_out)
            notes.append(f"Rows with pending outcomes are for whole cohorts, up to {MOST_WITH_PENDING} patients.")
    return DecisionTable(
        n=sizes.tolist(),
        escalate_if_tox_le=[
            int(row.max()) if row.max() >= 0 else None for row in np.where((moves == UP) & ~is_out, toxicities, -1)
        ],
        deescalate_if_tox_ge=_first((moves == DOWN) | is_out),
        eliminate_if_tox_ge=_first(is_out),
        notes=notes,
        **extras,
    )


def _first(flags: Bools) -> list[int | None]:
    return [int(row.argmax()) if row.any() else None for row in flags]


def _pending_rows(rules: BOINRules, is_out: Bools) -> list[PendingRow]:
    sizes = range(rules.cohort_size, min(rules.max_patients, MOST_WITH_PENDING) + 1, rules.cohort_size)
    states = [(n, toxic, pending) for n in sizes for toxic in range(n + 1) for pending in range(n - toxic + 1)]
    rows = []
    moves = rules.pending_move(*np.array(states, dtype=np.intp).reshape(-1, 3).T)
    for (n, toxicities, pending), short, enough, needed in zip(states, *moves, strict=True):
        row = PendingRow(n=n, toxicities=toxicities, pending=pending, decision=_MOVES[short])
        if is_out[n - 1, toxicities]:
            row = row.model_copy(update={"decision": "eliminate"})
        elif short != enough:
            row = row.model_copy(update={"threshold": rounded(needed), "decision_past_threshold": _MOVES[enough]})
        rows.append(row)
    return rows


def three_plus_three_table(design: ThreePlusThreeDesign) -> DecisionTable:
    sizes, counts = [COHORT, FULL], np.arange(FULL)
    below = "is filled to six patients first" if design.deescalate else "is selected"
    return DecisionTable(
        n=sizes,
        escalate_if_tox_le=[int(counts[is_cleared(np.array(n), counts)].max()) for n in sizes],
        deescalate_if_tox_ge=[TOO_MANY] * 2,
        eliminate_if_tox_ge=[TOO_MANY] * 2,
        notes=[_COUNTS, f"The dose below an eliminated one {below}."],
    )


def skeleton(design: CRMDesign) -> Skeleton:
    note = "CRM fits every dose's data at once, so it has no fixed table. Its pathways show what follows each outcome."
    return Skeleton(skeleton=list(design.guesses), notes=[note])
