"""BOIN12's rules: which doses close, where the next cohort goes, and which dose is selected."""

from dataclasses import dataclass, replace

import numpy as np

from decision_engines.designs.boin12 import utility
from decision_engines.designs.boin12.design import BOIN12Design
from decision_engines.designs.boin12.utility import Evidence
from decision_engines.engine.access import Access
from decision_engines.engine.phase_one import DOWN, UP, boin_move
from decision_engines.engine.standard.exclusion import ExclusionRules
from decision_engines.engine.standard.rules import Tally, Verdict, ends
from decision_engines.numerics.arrays import NONE, TIE, Bools, Floats, Ints, at, highest, lowest, tied_for_best


@dataclass(frozen=True)
class Move:
    """The next dose as the data alone choose it, with the steps on the way."""

    choice: Ints
    must_leave: Bools
    """The current dose is too toxic, or is closed to escalation."""
    explores: Bools
    candidates: Bools
    """The doses whose desirability is compared, if neither of those holds."""
    ceiling: Ints
    """The highest dose that toxicity allows."""


@dataclass(frozen=True)
class BOIN12Verdict(Verdict):
    futile: Bools
    """The doses that these data close for futility."""
    is_open: Bools
    waits: Bools
    move: Move
    mtd: Ints
    """Where a selection is due."""


class BOIN12Rules(ExclusionRules):
    design: BOIN12Design

    def __init__(self, design: BOIN12Design) -> None:
        super().__init__(design)
        self.up_to, self.down_from = design.boundaries
        self.cutoffs = self.cutoffs + TIE
        self.finishes_cohorts = design.window_days is not None
        self.closures_stand = not self.finishes_cohorts
        self.doses = np.arange(len(design.arms))

    @property
    def toxicity_limit(self) -> float:
        return self.down_from

    def too_high(self, tally: Tally) -> Bools:
        return np.asarray(boin_move(tally.patients, tally.toxicities, self.up_to, self.down_from) == DOWN)

    def is_half_pending(self, tally: Tally) -> Bools:
        """Over half of the current dose's patients have an outcome still to come."""
        awaited = tally.responses.awaited_at(tally.current) if tally.responses else 0
        return np.asarray(2 * awaited > at(tally.patients, tally.current))

    def observed(self, tally: Tally) -> Floats:
        """While its look waits, the current dose closes only if no outcome still to come could save it."""
        if not tally.pending_at.size:
            return tally.patients
        is_put_off = self.is_half_pending(tally) & (tally.room == 0)
        return np.where(self._is(tally.current) & is_put_off[:, None], tally.patients, utility.followed(tally))

    def toxic(self, tally: Tally, closed: Bools | None = None) -> Bools:
        if self.closures_stand:
            return super().toxic(tally, closed)
        # No closure is remembered, so a dose whose cohort a hold cut short must go on being judged as it was then.
        if_filled = tally.patients + -tally.patients % self.cohort_size
        was_cut = (if_filled >= self.design.exclusion_min_patients) & ~self._is(tally.current)
        return super().toxic(tally, was_cut if closed is None else was_cut | closed)

    def futile(self, tally: Tally, evidence: Evidence, toxic: Bools) -> Bools:
        is_judged = utility.responses_of(tally).counted >= self.design.exclusion_min_patients
        return np.asarray(is_judged & (evidence.prob_futile > self.design.futility_cutoff + TIE) & ~toxic)

    def judge(self, tally: Tally, access: Access) -> BOIN12Verdict:
        current, evidence, toxic = tally.current, utility.evidence(self.design, tally), self.toxic(tally, access.closed)
        is_tolerated = access.open_doses(toxic)
        # A cohort that a closure has cut short has nothing to wait for.
        waits = self.is_half_pending(tally) & ((tally.room == 0) | at(is_tolerated, current))
        futile = self.futile(tally, evidence, toxic) & ~(self._is(current) & waits[:, None])
        is_futile = access.futile_doses(futile)
        is_open = is_tolerated & ~is_futile
        move = self._move(tally, access, evidence, toxic, is_open)
        over = ends(tally, move.choice, self.design.settle_patients) & ~waits
        mtd = self.mtd(tally, is_tolerated, over & (move.choice != NONE))
        return BOIN12Verdict(
            toxic,
            current,
            aim=move.choice,
            choice=np.where(over | waits, NONE, move.choice),
            ends=over,
            selected=self._selected(tally, evidence, is_open, mtd),
            all_futile=np.asarray(is_futile.all(axis=1)),
            futile=futile,
            is_open=is_open,
            waits=waits,
            move=move,
            mtd=mtd,
        )

    def while_filling(self, tally: Tally, access: Access, dose: Ints) -> BOIN12Verdict:
        """Follow-up moves the figures daily, so only safety cuts short a cohort that a look could have begun."""
        verdict = self.judge(tally, access)
        goes_on = at(access.open_doses(verdict.toxic), dose) & (dose <= access.above(tally.current)) & ~verdict.waits
        return replace(
            verdict,
            choice=np.where(goes_on, dose, verdict.choice),
            ends=verdict.ends & ~goes_on,
            selected=np.where(goes_on, NONE, verdict.selected),
            futile=verdict.futile & ~(self._is(dose) & goes_on[:, None]),
        )

    def _move(self, tally: Tally, access: Access, evidence: Evidence, toxic: Bools, is_open: Bools) -> Move:
        design, current, patients = self.design, tally.current, at(tally.patients, tally.current)
        below, above = access.below(current), access.above(current)
        called_for = boin_move(np.ones(1), at(evidence.toxicity_rate, current), self.up_to, self.down_from)
        # An extra dose that a statistician closed is no reason to go down.
        is_shut = ~at(access.open_doses(toxic), current) & (at(toxic, current) | ~np.isin(current, access.passed_over))
        must_leave = (called_for == DOWN) | is_shut
        may_rise = ~must_leave & ~tally.is_half_unseen()
        explores = (
            may_rise
            & (patients >= (design.explore_patients or np.inf))
            & at(is_open, current)
            & (self._is(above) & is_open & (tally.on_plan == 0)).any(axis=1)
        )
        rises = explores | (may_rise & ((called_for == UP) | (patients < design.stay_patients)))
        ceiling = np.where(rises, above, np.where(must_leave & (below != NONE), below, current))
        allowed = is_open & (self.doses <= ceiling[:, None])
        candidates = allowed & (self.doses >= below[:, None])
        most_desirable = tied_for_best(evidence.desirability, candidates)
        choice = highest(np.where((must_leave | explores)[:, None], allowed, most_desirable))
        return Move(choice, must_leave, explores, candidates, ceiling)

    def _selected(self, tally: Tally, evidence: Evidence, is_open: Bools, mtd: Ints) -> Ints:
        """The lowest of the best by mean utility. A dose needs an outcome of each kind."""
        if (mtd == NONE).all():
            return mtd
        has_data = (tally.on_plan > 0) & (tally.known > 0) & (utility.responses_of(tally).known > 0)
        return lowest(tied_for_best(evidence.utility_mean, is_open & has_data & (self.doses <= mtd[:, None])))

    def _is(self, dose: Ints) -> Bools:
        return np.asarray(self.doses == dose[:, None])
