"""The rules of the continual reassessment method."""

import math
from functools import lru_cache

import numpy as np

from decision_engines.designs.crm.design import CRMDesign
from decision_engines.designs.crm.likelihood import find_likeliest_beta
from decision_engines.designs.crm.posterior import COARSE_ERROR, Grid, Posterior
from decision_engines.engine.access import Access
from decision_engines.engine.safety import USUAL_TOXICITY_LIMIT
from decision_engines.engine.standard.rules import Rules, Tally, Verdict, ends, step
from decision_engines.numerics.arrays import NONE, TIE, Bools, Floats, Ints, at, highest

_TOO_HIGH = 1.4  # times the target. CRM has no limit of its own, so this is BOIN's usual one
_grid = lru_cache(maxsize=2)(Grid)  # a usual one is quick to build again, and the largest takes hundreds of MB


class CRMRules(Rules):
    only_toxicity_closes = True

    def __init__(self, design: CRMDesign) -> None:
        super().__init__(design, design.cohort_size, design.max_patients)
        self.design = design
        self.least_follow_up = design.min_follow_up_days / (design.window_days or 1)
        self.enrollment_may_close = design.stop_min_patients > 0
        self._path = np.array([design.column_of(arm) for arm in design.initial_path or (design.start_arm,)])

    @property
    def toxicity_limit(self) -> float:
        return _TOO_HIGH * self.design.target if self.design.uses_toxicity else USUAL_TOXICITY_LIMIT

    @property
    def forbids_skipping(self) -> bool:
        return self.design.no_skipping

    @property
    def acts_between_arrivals(self) -> bool:
        return self.design.stop_cutoff is not None

    def grid(self, tally: Tally) -> Grid:
        """One for the whole trial, unless it overruns."""
        overrun = math.ceil(tally.patients.sum(axis=1).max() / self.max_patients)
        return _grid(self.design, self.max_patients * max(overrun, 1))

    def _fit(self, tally: Tally) -> Posterior:
        """As exact as the rules need: the chance that stops a trial is refined only near its cutoff."""
        grid = self.grid(tally)
        posterior = grid.coarse.posterior(tally)
        chance = posterior.lowest_above_limit
        if len(near := np.flatnonzero(abs(chance - (self.design.stop_cutoff or np.inf)) <= COARSE_ERROR)):
            chance[near] = grid.posterior(tally, near).lowest_above_limit
        return posterior

    def estimate_rates(self, tally: Tally, posterior: Posterior) -> Floats:
        """Where the likeliest curve is asked for and does not exist yet, the posterior's stands in."""
        if self.design.estimate != "mle":
            return posterior.rates
        grid = self.grid(tally)
        beta = find_likeliest_beta(grid, tally)
        return np.where(np.isnan(beta)[:, None], posterior.rates, np.exp(grid.log_rates(np.nan_to_num(beta))[0]))

    def is_on_path(self, tally: Tally) -> Bools:
        return np.asarray(~tally.toxicities.any(axis=1) & (self.design.initial_path is not None))

    def has_only_events(self, tally: Tally) -> Bools:
        """The likelihood then has no peak."""
        is_one_sided = tally.toxicities.any(axis=1) & (tally.toxicities == tally.known).all(axis=1)
        return np.asarray(is_one_sided & (self.design.estimate == "mle"))

    def choose(self, rates: Floats) -> Ints:
        """Found from the last dose under the target, since rates near 0 are all equally far in floating point."""
        target = self.design.target
        if self.design.choice == "nearest_below":
            return np.asarray(np.maximum(highest(rates <= target + TIE), 0))
        below = np.maximum(highest(rates <= target), 0)
        above = np.minimum(below + 1, rates.shape[1] - 1)
        return np.where(abs(at(rates, above) - target) < abs(at(rates, below) - target) - TIE, above, below)

    def may_not_rise(self, tally: Tally) -> Bools:
        """Coherence: no escalation straight after events, in the last cohort or over all on its dose."""
        target = self.design.target
        if self.design.coherence == "dose":
            return np.asarray(at(tally.toxicities, tally.current) > at(tally.known, tally.current) * target + TIE)
        return np.asarray((tally.last_rate >= target - TIE) & self.design.coherent)

    def lacks_follow_up(self, tally: Tally) -> Bools:
        is_short = tally.is_in_last & tally.is_awaited & (tally.follow_up < self.least_follow_up - TIE)
        return np.asarray(is_short.any(axis=1))

    def too_high(self, tally: Tally) -> Bools:
        if not self.design.uses_toxicity:
            return np.zeros_like(tally.patients, dtype=bool)
        rates = self.estimate_rates(tally, self._fit(tally))
        is_above_aim = np.arange(rates.shape[1]) > self.choose(rates)[:, None]
        # The lowest dose is the closest however toxic it is.
        return np.asarray(is_above_aim | (rates > self.toxicity_limit))

    def toxic(self, tally: Tally) -> Bools:
        return self._toxic(tally, self._fit(tally))

    def has_enough_to_stop(self, tally: Tally) -> Bools:
        """The rest of a cohort may make up the number: it is cut short only if no outcome of theirs could help."""
        to_come = np.where(tally.current == 0, tally.room, 0)
        return np.asarray(tally.patients[:, 0] + to_come >= self.design.stop_min_patients)

    def _toxic(self, tally: Tally, posterior: Posterior) -> Bools:
        stops = (posterior.lowest_above_limit > (self.design.stop_cutoff or np.inf)) & self.has_enough_to_stop(tally)
        return np.broadcast_to(stops[:, None], posterior.rates.shape)

    def judge(self, tally: Tally, access: Access) -> Verdict:
        design, posterior = self.design, self._fit(tally)
        toxic, aim = self._toxic(tally, posterior), self.choose(self.estimate_rates(tally, posterior))
        is_open, selectable, reach = access.open_doses(toxic), aim, access.above(tally.current)
        may_settle = np.ones(len(aim), dtype=bool)
        if design.initial_path:
            is_on_path = self.is_on_path(tally)
            last, following = (self._path.take(tally.cohorts - back, mode="clip") for back in (1, 0))
            modelled = np.where(self.has_only_events(tally), np.maximum(access.below(tally.current), 0), aim)
            aim = np.where(is_on_path, following, modelled)
            selectable = np.where(is_on_path & (design.estimate == "mle"), tally.current, modelled)
            # The path's own steps stand, however long. A trial that has fallen behind it catches up by levels.
            reach = np.where(is_on_path & (tally.current >= last), following, reach)
            may_settle = ~is_on_path | (following == self._path[-1])
        allowed = aim
        if design.no_skipping:
            allowed = np.minimum(aim, reach)
            selectable = np.minimum(selectable, access.above(highest(tally.on_plan > 0)))
        allowed = np.where(self.may_not_rise(tally), np.minimum(allowed, tally.current), allowed)
        choice = step(tally.current, allowed, is_open)
        waits = self.lacks_follow_up(tally) & (choice != NONE)
        over = np.where(may_settle, ends(tally, choice, design.settle_patients), ends(tally, choice, None)) & ~waits
        selected = np.where(over, step(tally.current, selectable, is_open), NONE)
        return Verdict(toxic, tally.current, aim, np.where(over | waits, NONE, choice), over, selected)
