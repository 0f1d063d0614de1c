"""MaxED in the middle of a batch, where most looks settle nothing and a cheap bound shows it."""

import numpy as np

from decision_engines.designs.maxed import rules
from decision_engines.designs.maxed.engine import MaxEDEngine
from decision_engines.engine.contract import Basis
from decision_engines.numerics.arrays import NONE
from decision_engines.trial.roster import Roster
from decision_engines.trial.settled import Look, Settled

_BOUND_MARGIN = 0.01  # the bound is exact, but the chance that it bounds is estimated


class MaxEDBatchEngine(MaxEDEngine):
    def __init__(self, usual: MaxEDEngine, _coming: Roster) -> None:
        super().__init__(usual.design, usual.method)

    def look(self, basis: Basis, settled: Settled) -> Look:
        if not basis.final and self._settles_nothing(basis.data, settled):
            return Look(patients=len(basis.data))
        return super().look(basis, settled)

    def _settles_nothing(self, data: Roster, settled: Settled) -> bool:
        design, toxic = self.design, settled.closed_mask(self.design.arms, "toxicity")
        if settled.ending or settled.look.ending or toxic[0]:
            return False
        toxicities = data.per_arm(design.arms, data.toxicity == 1)
        assessed = data.per_arm(design.arms, data.has_toxicity_outcome)
        if rules.prob_any_too_toxic(design, toxicities, assessed) > design.toxicity_cutoff - _BOUND_MARGIN:
            chances = rules.live_prob_too_toxic(design, toxicities, assessed)
            if (rules.too_toxic(design, chances, toxicities) & ~toxic).any():
                return False
        standing, not_final = self._standing(data, settled), np.array(False)
        if not (due := self.method.is_due(standing, not_final)):
            return True
        verdict = self.method.judge(self.method.evidence(standing.responses, standing.known), standing, due, not_final)
        news = (verdict.futile & ~standing.futile) | (verdict.finished & ~standing.finished)
        return bool(verdict.hypothesis == NONE and not news.any())
