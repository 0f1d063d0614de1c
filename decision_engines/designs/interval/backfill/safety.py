"""What the safety rules need to know of BOIN with backfill."""

from dataclasses import replace

import numpy as np

from decision_engines.designs.interval.backfill.engine import BackfillEngine
from decision_engines.engine.phase_one import DOWN
from decision_engines.engine.standard.safety import StandardSafety
from decision_engines.numerics.arrays import NONE
from decision_engines.trial.roster import Roster


class BackfillSafety(StandardSafety):
    engine: BackfillEngine

    def goes_down(self, known: Roster, arm: int) -> bool:
        current = np.array([self.engine.design.column_of(arm)])
        pool = self.engine.rules.pooling(replace(self.engine.tally(known), current=current))
        return super().goes_down(known, arm) or bool(pool.conflict[0] != NONE and pool.move[0] == DOWN)

    @property
    def rivals_of_toxicity(self) -> tuple[bool | None, ...]:
        """A toxicity can make a higher dose the one that conflicts, and so leave a worse one out of the pool."""
        return False, None
