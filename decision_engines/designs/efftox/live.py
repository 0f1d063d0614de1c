"""The posterior for a live look: as precise as its data call for."""

from functools import lru_cache

import numpy as np

from decision_engines.designs.efftox.design import EffToxDesign
from decision_engines.designs.efftox.posterior import DetailedPosterior, Model, counts_of
from decision_engines.numerics.arrays import Ints
from decision_engines.trial.roster import Roster

ERROR, ERROR_NEAR_A_CUTOFF = 0.003, 0.001
_DRAWS = (2**15, 2**16, 2**17, 2**19)
DESIRABILITY_PER_ERROR = 2  # how far an error in the means can move the gap between two doses


class LivePosteriors:
    def __init__(self, design: EffToxDesign) -> None:
        self.design, self.model = design, Model(design)
        self._cached = lru_cache(maxsize=256)(
            lambda counts: self.computed(np.frombuffer(counts, dtype=np.int64).reshape(-1, 3, 3))
        )

    def of(self, data: Roster) -> DetailedPosterior:
        return self._cached(counts_of(data, self.design.ladder).tobytes())

    def computed(self, counts: Ints) -> DetailedPosterior:
        levels = self.model.refinements(counts, _DRAWS)
        posterior = next(levels)
        if self._could_be_close(posterior):
            posterior = next(levels)
        while posterior.error > ERROR and (finer := next(levels, None)):
            posterior = finer
        return posterior

    def _could_be_close(self, posterior: DetailedPosterior) -> bool:
        design = self.design
        desirability = design.contour.desirability(posterior.efficacy_mean, posterior.toxicity_mean)
        margins = (
            abs(posterior.prob_efficacy_acceptable - design.efficacy_cutoff),
            abs(posterior.prob_toxicity_acceptable - design.toxicity_cutoff),
            np.diff(np.sort(desirability)) / DESIRABILITY_PER_ERROR,
        )
        return any(margin.min() <= ERROR for margin in margins)
