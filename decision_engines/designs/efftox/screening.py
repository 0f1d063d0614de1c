"""EffTox for a what-if: a quick look that gives the lowest dose which the full one might choose."""

from functools import lru_cache

import numpy as np

from decision_engines.designs.efftox import rules
from decision_engines.designs.efftox.engine import EffToxEngine
from decision_engines.designs.efftox.explain import toxicity_closures
from decision_engines.designs.efftox.posterior import Model, Posterior, counts_of
from decision_engines.engine.contract import Basis
from decision_engines.numerics.arrays import NONE, Floats
from decision_engines.trial.roster import Roster
from decision_engines.trial.settled import Closure, Look, Settled

# Even at an exact tie, all eight blocks miss the lower dose only about once in 256.
_BLOCKS, _DRAWS = 8, 128


class EffToxScreen(EffToxEngine):
    def too_toxic(self, data: Roster) -> dict[int, Closure]:
        chances = Posterior(*self._figures(data)).prob_toxicity_acceptable.min(axis=0)
        return toxicity_closures(self.design, chances, self._tried(data))

    def look(self, basis: Basis, settled: Settled) -> Look:
        data, tried = basis.data, self._tried(basis.data)
        if basis.final or not tried.any():
            return super().look(basis, settled)
        figures, situation = self._figures(data), self._situation(basis, tried, settled)
        choices = [
            int(rules.judge(self.design, Posterior(*figures[:, row]), situation).choice) for row in range(1 + _BLOCKS)
        ]
        if NONE in choices:
            return super().look(basis, settled)
        return Look(patients=len(data), next_arm=self.design.ladder.arms[min(choices)])

    def _figures(self, data: Roster) -> Floats:
        return _rough(self.posteriors.model, counts_of(data, self.design.ladder).tobytes())


@lru_cache(maxsize=256)
def _rough(model: Model, counts: bytes) -> Floats:
    """The pooled estimate, and then each block's."""
    fitted = model.fit(np.frombuffer(counts, dtype=np.int64).reshape(1, -1, 3, 3), pilot=128)
    figures: Floats = model.replicates(fitted, slice(None), _BLOCKS, _DRAWS)[0]
    return figures
