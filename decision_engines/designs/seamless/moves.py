"""Escalation's moves in a live trial, which follow corrections to the data behind them."""

import hashlib
from dataclasses import replace
from functools import lru_cache

import numpy as np

from decision_engines.designs.seamless import explain, rules
from decision_engines.designs.seamless.design import SeamlessDesign
from decision_engines.designs.seamless.memory import ESCALATION, RANDOMIZED, Memory, Position, state_of, tally_of
from decision_engines.designs.seamless.rules import State, Tally
from decision_engines.engine import cohorts
from decision_engines.numerics.arrays import NONE, Bools
from decision_engines.trial.fields import MAX_PATIENTS
from decision_engines.trial.roster import Roster
from decision_engines.trial.stored_state import StoredState


def _move_basis(design: SeamlessDesign, data: Roster, positions: list[int]) -> str:
    rows = data.among(positions)
    return hashlib.sha256(f"{design.model_dump_json()}{rows.arm.tolist()}{rows.toxicity.tolist()}".encode()).hexdigest()


def after_corrections(design: SeamlessDesign, data: Roster, memory: Memory) -> Memory:
    """The next dose and the MTD follow corrected data. Undoing a move also undoes the expansion that it made."""
    if memory.now.arm == NONE and memory.mtd != NONE:
        then = tally_of(design, data.among(memory.mtd_patients))
        mtd = _mtd(design, tuple(then.toxicities.tolist()), tuple(then.patients.tolist()), tuple(memory.mtd_unusable))
        return memory if mtd == NONE else memory.model_copy(update={"mtd": mtd})
    is_stuck = memory.now.arm == NONE  # it ended with no dose to use, which a reopened dose can change
    if is_stuck or (memory.move_patients and _move_basis(design, data, memory.move_patients) != memory.move_basis):
        return memory.model_copy(update={"now": memory.before, "move_patients": []})
    return memory


@lru_cache(maxsize=128)
def _mtd(
    design: SeamlessDesign, toxicities: tuple[int, ...], patients: tuple[int, ...], unusable: tuple[int, ...]
) -> int:
    return int(rules.mtd(design, np.array(toxicities), np.array(patients), np.isin(design.arms, unusable)))


def take_moves(
    design: SeamlessDesign, data: Roster, tally: Tally, memory: Memory, stored: StoredState
) -> tuple[Memory, State]:
    """Take the move of each escalation cohort not yet judged, in order."""
    uncleared = data[(data.track == RANDOMIZED) & ~np.isin(data.arm, [0, *memory.now.expanded])]
    abandoned, ended = {*memory.abandoned, *uncleared.cohort.tolist()}, set(memory.ended)
    track = data[(data.track == ESCALATION) & (data.cohort > memory.now.cohort)]
    for cohort in sorted(set(track.cohort.tolist()) - abandoned) if memory.now.arm != NONE else ():
        arms = track.arm[track.cohort == cohort]
        arm = int(arms.min())
        is_whole = len(arms) >= min(design.cohort_size, stored.cohort_sizes.get(cohort, MAX_PATIENTS))
        # A cohort above escalation's dose is data, but no step to climb from, unless a statistician set it.
        was_set = is_whole and cohorts.standing_set_dose(design.ladder, memory.now.arm, data, stored) == (arm, cohort)
        if memory.now.arm != NONE and (0 < arm <= memory.now.arm or was_set):
            memory, _ = step(design, data, tally, memory, stored, (arm, cohort))
            ended |= set() if is_whole else {cohort}
        else:
            abandoned.add(cohort)
    memory = memory.model_copy(update={"abandoned": sorted(abandoned), "ended": sorted(ended | abandoned)})
    return step(design, data, tally, memory, stored, None)


def step(
    design: SeamlessDesign,
    data: Roster,
    tally: Tally,
    memory: Memory,
    stored: StoredState,
    cohort: tuple[int, int] | None,
    futile: Bools | bool = False,
) -> tuple[Memory, State]:
    """Apply the toxicity rules: after a cohort, given as its arm and number, or else with no move.

    `futile` marks the doses that this look has just found so.
    """
    before = state_of(design, memory, stored)
    before = replace(before, futile=before.futile | futile)
    origin, number = cohort or (int(before.current), memory.now.cohort)
    after = rules.escalate(design, tally, before, np.array(origin if cohort else NONE))

    reason = memory.now.reason
    if cohort or after.current != before.current or after.current == NONE:
        reason = explain.escalation_reason(design, tally, after, origin, moved=cohort is not None)
    now = Position(
        arm=int(after.current), expanded=np.flatnonzero(after.expanded).tolist(), cohort=number, reason=reason
    )
    changes: dict[str, object] = {"now": now, "mtd": int(after.mtd)}
    if cohort:
        patients = data.position[data.arm == origin].tolist()
        changes |= {"before": memory.now, "move_patients": patients, "move_basis": _move_basis(design, data, patients)}
    if before.current != NONE and after.current == NONE:
        toxic = rules.excluded(design, tally.toxicities, tally.patients, before.reopened)
        unusable = rules.cannot_be_mtd(before, np.array(origin)) | toxic | tally.is_untried
        changes |= {"mtd_patients": data.position.tolist(), "mtd_unusable": np.flatnonzero(unusable).tolist()}
    return memory.model_copy(update=changes), after
