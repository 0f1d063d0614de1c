"""BLRM's rules on a grid of two drugs."""

from functools import cached_property

import numpy as np

from decision_engines.designs.blrm import pair_posterior
from decision_engines.designs.blrm.design import BLRMDesign
from decision_engines.designs.blrm.model import Data
from decision_engines.designs.blrm.pair_model import PairModel
from decision_engines.designs.blrm.rules import WORTH_AIMING_AT, BLRMRules, Chances, data_of
from decision_engines.engine.access import Access
from decision_engines.engine.standard.rules import Tally, Verdict
from decision_engines.numerics.arrays import Bools, Floats, Ints, at, best

_ROUGH_ERRORS = (0.02, 0.008)
_LARGEST_LOG = 40  # of the product of two doses. Far past any real one, and short of an overflow
_BOTH_OFF = 2**0.5  # the error of a difference


class PairRules(BLRMRules):
    @cached_property
    def pair_model(self) -> PairModel:
        design, interaction = self.design, self.design.interaction
        assert interaction is not None
        first, second = design.models
        exposures = map(interaction.exposure, np.exp(np.minimum(np.add(first.xs, second.xs), _LARGEST_LOG)).tolist())
        return PairModel(first, second, tuple(exposures), interaction.mean, interaction.sd)

    @property
    def forbids_skipping(self) -> bool:
        """A path through a grid leaves most pairs untried. Each drug's own limit sees to `no_skipping`."""
        return False

    def fit(self, data_sets: list[Data]) -> Floats:
        return self._fit_within(data_sets, pair_posterior.ERROR)

    def _fit_within(self, data_sets: list[Data], error: float) -> Floats:
        return np.array([pair_posterior.figures(self.pair_model, each, error) for each in data_sets])

    def within_reach(self, tally: Tally, access: Access) -> Bools:
        both_rise = (self.amounts > self.amounts[tally.current, None]).all(axis=-1)
        return np.asarray(super().within_reach(tally, access) & (self.design.both_may_rise | ~both_rise))

    def highest(self, chances: Chances, among: Bools) -> Ints:
        assert chances.mean is not None
        return best(chances.mean, among)


class ScreenedPairRules(PairRules):
    """For a simulation, which needs each choice but no figure. A fit is made precise only if the choice is close."""

    def judge(self, tally: Tally, access: Access) -> Verdict:
        rows = np.arange(len(tally.final))
        data_sets, in_reach = data_of(self.design, tally, rows), self.within_reach(tally, access)
        figures = np.zeros((len(rows), 4, len(self.amounts)))
        for error in (*_ROUGH_ERRORS, pair_posterior.ERROR):
            if len(rows):
                figures[rows] = self._fit_within([data_sets[row] for row in rows], error)
                rows = rows[self._is_close(Chances(*figures[rows].swapaxes(0, 1)), in_reach[rows], error)]
        return self.judge_by(Chances(*figures.swapaxes(0, 1)), tally, access)

    def _is_close(self, chances: Chances, in_reach: Bools, error: float) -> Bools:
        """Whether figures that are off by this much could give another dose, or another ending."""
        assert chances.mean is not None
        target, excess, rule = chances.target, chances.overdose - self.design.overdose_cutoff, self.design.mtd
        maybe, surely = (in_reach & ~self.order.and_above(excess > margin) for margin in (error, -error))
        dose = self.preferred(chances, maybe)
        score = np.where(self.takes_highest(chances, maybe)[:, None], chances.mean, target)
        has_rival = (maybe & (score >= at(score, dose)[:, None] - _BOTH_OFF * error)).sum(axis=1) > 1
        may_aim = (maybe & (target > WORTH_AIMING_AT - error)).any(axis=1)
        must_aim = (surely & (target > WORTH_AIMING_AT + error)).any(axis=1)
        is_near_mtd = abs(at(target, dose) - (rule.target_probability if rule else np.inf)) <= error
        return np.asarray(maybe.any(axis=1) & (~at(surely, dose) | has_rival | (may_aim & ~must_aim) | is_near_mtd))


def rules_of(design: BLRMDesign) -> BLRMRules:
    return PairRules(design) if design.second_drug else BLRMRules(design)


def rules_for_simulation(design: BLRMDesign) -> BLRMRules:
    return ScreenedPairRules(design) if design.second_drug else BLRMRules(design)
