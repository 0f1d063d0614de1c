"""An interval design's decision table, from the same rules that run the trial."""

from typing import Any

import numpy as np

from decision_engines.designs.interval.rules import WAIT, BOINRules, IntervalRules
from decision_engines.engine.phase_one import DOWN, STAY, UP
from decision_engines.engine.standard.tables import ABOUT_THE_COUNTS, DecisionTable, Move, PendingRow
from decision_engines.numerics.arrays import Bools, rounded

MOST_PATIENTS, MOST_WITH_PENDING = 200, 30
_MOVES: dict[int, Move] = {UP: "escalate", STAY: "stay", DOWN: "deescalate", WAIT: "wait"}


def interval_table(rules: IntervalRules) -> DecisionTable:
    design = rules.design
    sizes = np.arange(1, min(design.max_patients, MOST_PATIENTS) + 1)
    patients = np.broadcast_to(sizes[:, None], (len(sizes), len(sizes) + 1))
    toxicities = np.minimum(np.arange(len(sizes) + 1), patients)
    moves = rules.move(patients, toxicities)
    is_out = rules.eliminated(patients[..., None], toxicities[..., None], design.exclusion_cutoff)[..., 0]
    notes, extras = [ABOUT_THE_COUNTS], dict[str, Any]()
    if design.max_patients > MOST_PATIENTS:
        notes.append(f"The table stops at {MOST_PATIENTS} patients, but the rule still applies beyond that.")
    if rules.cutoffs[0] < design.exclusion_cutoff:
        notes.append(f"The lowest dose is eliminated sooner, at a cutoff of {rules.cutoffs[0]:g}.")
    if design.titrates:
        notes.append("The table applies after titration, which treats one patient per dose until a toxicity.")
    if isinstance(rules, BOINRules):
        extras = {"lambda_e": rules.up_to, "lambda_d": rules.down_from}
        if rules.design.backfill:
            notes.append("Count known outcomes, with backfill. Toxicity in backfill below can lower the next dose.")
        if design.window_days:
            extras["with_pending"] = _pending_rows(rules, is_out)
            notes.append(f"Rows with pending outcomes are for whole cohorts, up to {MOST_WITH_PENDING} patients.")
            notes.append(
                "Where there is no open dose to de-escalate to, wait while any patient at the dose is pending."
            )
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
    patients, toxic, unknown = np.array(states, dtype=np.intp).reshape(-1, 3).T
    moves = rules.pending_move(patients, toxic, unknown, awaited=unknown)
    for (n, toxicities, pending), short, enough, needed in zip(states, *moves, strict=True):
        row = PendingRow(n=n, toxicities=toxicities, pending=pending, decision=_MOVES[short])
        if is_out[n - 1, toxicities]:
            row = row.model_copy(update={"decision": "eliminate"})
        elif short != enough:
            row = row.model_copy(update={"threshold": rounded(needed), "decision_past_threshold": _MOVES[enough]})
        rows.append(row)
    return rows
