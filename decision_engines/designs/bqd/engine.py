"""BQD under the engine contract."""

from itertools import accumulate

import numpy as np

from decision_engines.designs.bqd import rules
from decision_engines.designs.bqd.design import BQDDesign
from decision_engines.designs.bqd.looks import take_look
from decision_engines.engine.contract import AnalysisSet, Engine, Offer, Opening
from decision_engines.trial.decision import Result
from decision_engines.trial.errors import InvalidInputError
from decision_engines.trial.roster import Roster
from decision_engines.trial.stored_state import Look, StoredState


class _Memory(Result):
    stage_ends: list[int] = []
    """For each stage that has had its look, the position of its last patient."""


class BQDEngine(Engine[BQDDesign]):
    randomizes = True

    def __init__(self, design: BQDDesign) -> None:
        super().__init__(design, sum(design.stage_sizes))
        self._totals = list(accumulate(design.stage_sizes))

    def check_amendment(self, earlier: BQDDesign, stored: StoredState) -> None:
        done = earlier.stage_sizes[: len(_stage_ends(stored))]
        if self.design.stage_sizes[: len(done)] != done:
            problem = f"the stages of sizes {list(done)} have been analysed; keep them, and change only later stages."
            raise InvalidInputError("design.stage_sizes", problem)
        if (
            done
            and self.design.balance
            and (not earlier.balance or self.design.factors.keys() != earlier.factors.keys())
        ):
            problem = "balance applies only to the first stage, which has been analysed; leave it unchanged."
            raise InvalidInputError("design.balance", problem)

    def choose_analysis_set(self, roster: Roster, stored: StoredState) -> AnalysisSet:
        data, ends = roster.evaluable(), _stage_ends(stored)
        if len(ends) >= len(self._totals):
            return AnalysisSet(data[data.has_toxicity_outcome])
        judged = data[data.position <= (ends[-1] if ends else -1)]
        # Totals are cumulative, so a patient lost from any stage is replaced in the present one.
        stage = data[: max(self._totals[len(ends)], len(judged))]
        if len(stage) >= self._totals[len(ends)] and not stage.pending.any():
            return AnalysisSet(stage)
        return AnalysisSet(judged[judged.has_toxicity_outcome])

    def look(self, analysis_set: AnalysisSet, stored: StoredState) -> Look:
        ends = list(_stage_ends(stored))
        while len(ends) < len(self._totals) and len(analysis_set.data) >= self._totals[len(ends)]:
            ends.append(int(analysis_set.data.position.max()))
        look = take_look(self.design, analysis_set.data, len(ends), stored)
        return look.model_copy(update={"memory": _Memory(stage_ends=ends).model_dump()})

    def offer(self, roster: Roster, stored: StoredState) -> Offer:
        data, done = roster.evaluable(), len(_stage_ends(stored))
        chances = _leave_out_closed(stored)
        if done >= len(self._totals) or not chances:
            return Offer()
        slots = self._totals[done] - len(data)
        balanced = done == 0 and self.design.balance is not None
        if slots <= 0:
            return Offer(awaited=data[data.pending], probabilities=chances, balanced=balanced)
        draw = chances
        if done == 0 and not balanced:
            block = rules.block_draw(
                self.design, data.per_arm(self.design.arms), np.isin(self.design.arms, list(chances))
            )
            draw = {arm: chance for arm, chance in enumerate(block.tolist()) if chance}
        opening = Opening(slots, draw, randomized=True, also_allowed=tuple(chances))
        return Offer((opening,), probabilities=chances, balanced=balanced)

    def count_next_places(self, roster: Roster, stored: StoredState) -> int:
        enrolled = len(roster.evaluable())
        return next((total - enrolled for total in self._totals if total > enrolled), 0)


def _stage_ends(stored: StoredState) -> list[int]:
    return _Memory.model_validate(stored.look.memory).stage_ends


def _leave_out_closed(stored: StoredState) -> dict[int, float]:
    """An arm can be taken out of the draw between looks. The others then share its chance in proportion."""
    chances = stored.look.probabilities
    kept = {arm: chance for arm, chance in chances.items() if arm not in stored.closures}
    return chances if kept == chances else {arm: chance / sum(kept.values()) for arm, chance in kept.items()}
