"""EffTox for a what-if: a quick look that gives the lowest dose which the full one might choose."""

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from itertools import product

import numpy as np

from decision_engines.designs.efftox import rules
from decision_engines.designs.efftox.engine import EffToxEngine
from decision_engines.designs.efftox.explain import toxicity_closures
from decision_engines.designs.efftox.posterior import PENDING, Model, Posterior, counts_of
from decision_engines.engine.contract import AnalysisSet
from decision_engines.numerics.arrays import NONE, Floats, Ints
from decision_engines.trial.closures import Closure
from decision_engines.trial.roster import Roster
from decision_engines.trial.stored_state import Look, StoredState

# Even at an exact tie, all eight blocks miss the lower dose only about once in 256.
_BLOCKS, _DRAWS = 8, 128


class EffToxScreen(EffToxEngine):
    """Several data sets cost little more than one, so all that are a toxicity short of `data` are fitted together."""

    def __init__(self, usual: EffToxEngine, data: Roster) -> None:
        super().__init__(usual.design, usual.posteriors)
        outcomes = (0,) if self.waits_for_outcomes else (0, PENDING)
        self._expected = tuple(_one_toxicity_short(counts_of(data, self.design.ladder), outcomes))

    def too_toxic(self, data: Roster) -> dict[int, Closure]:
        chances = Posterior(*self._figures(data)).prob_toxicity_acceptable.min(axis=0)
        return toxicity_closures(self.design, chances, self._tried(data))

    def look(self, analysis_set: AnalysisSet, stored: StoredState) -> Look:
        data, tried = analysis_set.data, self._tried(analysis_set.data.on_plan())
        if analysis_set.final or not tried.any():
            return super().look(analysis_set, stored)
        situation = self._situation(analysis_set, stored)
        for_each_row = replace(situation, current=np.full(1 + _BLOCKS, situation.current))
        choices = rules.judge(self.design, Posterior(*self._figures(data)), for_each_row).choice
        if NONE in choices:
            return super().look(analysis_set, stored)
        return Look(patients=len(data), next_arm=self.design.ladder.arms[choices.min()])

    def _figures(self, data: Roster) -> Floats:
        """The pooled estimate, and then each block's."""
        counts = counts_of(data, self.design.ladder).tobytes()
        together = self._expected if counts in self._expected else (counts,)
        figures: Floats = _rough(self.posteriors.model, together)[together.index(counts)]
        return figures


def _one_toxicity_short(counts: Ints, outcomes: tuple[int, ...]) -> Iterator[bytes]:
    for (dose, efficacy), outcome in product(np.argwhere(counts[:, :, 1]), outcomes):
        changed = counts.copy()
        changed[dose, efficacy, 1] -= 1
        changed[dose, efficacy, outcome] += 1
        changed[:, PENDING, PENDING] = 0
        yield changed.tobytes()


@lru_cache(maxsize=64)
def _rough(model: Model, data_sets: tuple[bytes, ...]) -> Floats:
    counts = np.frombuffer(b"".join(data_sets), dtype=np.int64).reshape(len(data_sets), -1, 3, 3)
    return model.replicates(model.fit(counts, pilot=128), np.arange(len(counts)), _BLOCKS, _DRAWS)
