"""BQD under the engine contract."""

from itertools import accumulate

import numpy as np

from decision_engines.designs.bqd import rules
from decision_engines.designs.bqd.design import BQDDesign
from decision_engines.designs.bqd.looks import take_look
from decision_engines.engine.contract import Basis, Engine, Offer, Opening
from decision_engines.trial.decision import Result
from decision_engines.trial.errors import InvalidInputError
from decision_engines.trial.roster import Roster
from decision_engines.trial.settled import Look, Settled


class _Memory(Result):
    stage_ends: list[int] = []
    """For each stage that has had its look, the position of its last patient."""


class BQDEngine(Engine[BQDDesign]):
    randomizes = True

    def __init__(self, design: BQDDesign) -> None:
        super().__init__(design, sum(design.stage_sizes))
        self._totals = list(accumulate(design.stage_sizes))

    def check_amendment(self, earlier: BQDDesign, settled: Settled) -> None:
        done = earlier.stage_sizes[: len(_stage_ends(settled))]
        if self.design.stage_sizes[: len(done)] != done:
            problem = f"the stages {list(done)} have had their looks, so keep them; change or add later ones."
            raise InvalidInputError("design.stage_sizes", problem)
        if (
            done
            and self.design.balance
            and (not earlier.balance or self.design.factors.keys() != earlier.factors.keys())
        ):
            problem = "only the first stage is balanced, and it has had its look; leave this as it was."
            raise InvalidInputError("design.balance", problem)

    def basis(self, roster: Roster, settled: Settled) -> Basis:
        data, ends = roster.evaluable(), _stage_ends(settled)
        if len(ends) >= len(self._totals):
            return Basis(data[data.has_toxicity_outcome])
        judged = data[data.position <= (ends[-1] if ends else -1)]
        # Totals are cumulative, so a patient lost from any stage is replaced in the present one.
        stage = data[: max(self._totals[len(ends)], len(judged))]
        if len(stage) >= self._totals[len(ends)] and not stage.pending.any():
            return Basis(stage)
        return Basis(judged[judged.has_toxicity_outcome])

    def look(self, basis: Basis, settled: Settled) -> Look:
        ends = list(_stage_ends(settled))
        while len(ends) < len(self._totals) and len(basis.data) >= self._totals[len(ends)]:
            ends.append(int(basis.data.position.max()))
        look = take_look(self.design, basis.data, len(ends), settled)
        return look.model_copy(update={"memory": _Memory(stage_ends=ends).model_dump()})

    def offer(self, roster: Roster, settled: Settled) -> Offer:
        data, done = roster.evaluable(), len(_stage_ends(settled))
        chances = settled.look.probabilities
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


def _stage_ends(settled: Settled) -> list[int]:
    return _Memory.model_validate(settled.look.memory).stage_ends
