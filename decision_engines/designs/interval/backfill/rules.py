"""Which doses are open for backfill, and how its patients bear on escalation. Only known outcomes are counted."""

from dataclasses import dataclass, fields

import numpy as np

from decision_engines.designs.interval.design import BOINDesign
from decision_engines.designs.interval.rules import BOINRules
from decision_engines.engine.access import Access
from decision_engines.engine.phase_one import DOWN, STAY, UP, tabulated
from decision_engines.engine.standard.rules import Tally
from decision_engines.engine.titration import is_titrating
from decision_engines.numerics.arrays import NONE, Bools, Ints, and_above, at, highest, lowest

_NOTHING = 2  # what a tally of nobody says


@dataclass(frozen=True, kw_only=True)
class BackfillTally(Tally):
    backfilled: Ints
    """At each dose, the backfill patients."""

    @property
    def in_cohorts(self) -> Ints:
        return self.on_plan - self.backfilled

    @classmethod
    def adding(cls, tally: Tally, backfilled: Ints) -> "BackfillTally":
        return cls(**{each.name: getattr(tally, each.name) for each in fields(Tally)}, backfilled=backfilled)


@dataclass(frozen=True)
class Pooling:
    conflict: Ints
    """The highest lower dose whose outcomes conflict with the current one's, or NONE."""
    move: Ints
    """What the doses from there to the current one say together."""
    below: Ints
    """Where to go, if that is down."""


@dataclass(frozen=True)
class Conditions:
    """A dose is open for backfill if it meets them all."""

    is_candidate: Bools
    """It is below escalation's dose, tried, and neither closed nor held; and any titration is over."""
    has_room: Bools
    has_response: Bools
    is_unpaused: Bools

    @property
    def are_met(self) -> Bools:
        return np.asarray(self.is_candidate & self.has_room & self.has_response & self.is_unpaused)


class BackfillRules(BOINRules):
    def __init__(self, design: BOINDesign) -> None:
        super().__init__(design)
        assert design.backfill is not None
        self.backfill = design.backfill

    def says(self, patients: Ints, toxicities: Ints) -> Ints:
        return np.where(patients > 0, tabulated(self.move, patients, toxicities), _NOTHING)

    def pooling(self, tally: Tally) -> Pooling:
        assert isinstance(tally, BackfillTally)
        doses, says = np.arange(tally.patients.shape[1]), self.says(tally.patients, tally.toxicities)
        is_lower, would_rise = doses < tally.current[:, None], at(says, tally.current)[:, None] == UP
        conflict = highest((tally.backfilled > 0) & is_lower & ((says == DOWN) | ((says == STAY) & would_rise)))
        is_pooled = doses >= conflict[:, None]
        pools = self.says((tally.patients * is_pooled).cumsum(axis=1), (tally.toxicities * is_pooled).cumsum(axis=1))
        tolerated = highest(is_pooled & is_lower & (pools != DOWN))
        below = np.where(tolerated == NONE, np.maximum(conflict - 1, 0), tolerated)
        return Pooling(conflict, at(pools, tally.current), below)

    def aim(self, tally: Tally, access: Access, move: Ints) -> Ints:
        own, pool = super().aim(tally, access, move), self.pooling(tally)
        pooled = np.where(pool.move == DOWN, pool.below, super().aim(tally, access, pool.move))
        # The paper's pooling could escalate from two of three, so it may only lower the aim.
        return np.where(pool.conflict == NONE, own, np.minimum(own, pooled))

    def conditions(
        self,
        current: Ints,
        is_open: Bools,
        patients: Ints,
        known: Ints,
        toxicities: Ints,
        responded: Bools,
        backfilled: Ints,
    ) -> Conditions:
        """`patients` includes those who are pending."""
        is_high_with_next = self.says(_with_next(known), _with_next(toxicities)) == DOWN
        is_lower = np.arange(patients.shape[1]) < current[:, None]
        is_too_soon = is_titrating(patients - backfilled) & self.titrates
        return Conditions(
            is_candidate=is_open & (patients > 0) & is_lower & ~is_too_soon[:, None],
            has_room=patients < self.backfill.max_per_dose,
            has_response=and_above(responded),
            is_unpaused=~and_above((self.says(known, toxicities) == DOWN) & is_high_with_next),
        )

    def backfill_dose(self, is_open: Bools) -> Ints:
        return highest(is_open) if self.backfill.choose == "highest" else lowest(is_open)


def _with_next(counts: Ints) -> Ints:
    pooled = counts.copy()
    pooled[:, :-1] += counts[:, 1:]
    return pooled
