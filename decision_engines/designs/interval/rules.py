"""The rules of the interval designs, which differ only in the move."""

from abc import abstractmethod

import numpy as np
from scipy.special import betainc

from decision_engines.designs.interval.design import BOINDesign, IntervalDesign, MarginDesign
from decision_engines.engine.access import Access
from decision_engines.engine.phase_one import DOWN, STAY, UP, boin_move, mtpi_move, tabulated
from decision_engines.engine.standard.exclusion import ExclusionRules
from decision_engines.engine.standard.rules import Tally, Verdict, ends, step
from decision_engines.numerics.arrays import NONE, TIE, Bools, Floats, Ints, at, highest

WAIT = 2


class IntervalRules(ExclusionRules):
    design: IntervalDesign

    @abstractmethod
    def move(self, patients: Ints, toxicities: Ints) -> Ints:
        """Up, stay or down, with every outcome known."""

    def current_move(self, tally: Tally) -> Ints:
        return tabulated(self.move, at(tally.patients, tally.current), at(tally.toxicities, tally.current))

    def too_high(self, tally: Tally) -> Bools:
        return np.asarray((self.move(tally.patients, tally.toxicities) == DOWN) & (tally.patients > 0))

    def aim(self, tally: Tally, access: Access, move: Ints) -> Ints:
        return np.where(move == UP, access.above(tally.current), tally.current - (move == DOWN))

    def judge(self, tally: Tally, access: Access) -> Verdict:
        current, toxic, move = tally.current, self.toxic(tally, access.closed), self.current_move(tally)
        is_open = access.open_doses(toxic)
        aim = self.aim(tally, access, move)
        choice = step(current, aim, is_open)
        # Where it cannot go down, more patients would only dilute the test that could close the dose.
        waits = (choice == current) & ((move == WAIT) | ((move == DOWN) & (tally.awaited_at_current() > 0)))
        over = ends(tally, choice, self.design.settle_patients) & ~waits
        selected = self.mtd(tally, is_open, over)
        return Verdict(toxic, current, aim, np.where(over | waits, NONE, choice), over, selected)


class MarginRules(IntervalRules):
    design: MarginDesign

    @property
    def toxicity_limit(self) -> float:
        return self.design.interval[1]


class MTPIRules(MarginRules):
    def move(self, patients: Ints, toxicities: Ints) -> Ints:
        return mtpi_move(1.0 + toxicities, 1.0 + patients - toxicities, *self.design.interval)


class MTPI2Rules(MarginRules):
    def move(self, patients: Ints, toxicities: Ints) -> Ints:
        low, high = self.design.interval
        below, above = np.arange(low, TIE, low - high)[::-1], np.arange(high, 1 - TIE, high - low)
        edges = np.concatenate([[0], below, above, [1]])
        cumulative = betainc(1.0 + toxicities[..., None], 1.0 + (patients - toxicities)[..., None], edges)
        masses = np.diff(cumulative) / np.diff(edges)
        return np.asarray(np.sign(len(below) - highest(masses >= masses.max(axis=-1, keepdims=True) - TIE)))


class I3Plus3Rules(MarginRules):
    def move(self, patients: Ints, toxicities: Ints) -> Ints:
        """Liu, Wang and Ji 2020: above the interval, it stays if one toxicity fewer would be below it."""
        low, high = (patients * edge for edge in self.design.interval)
        is_high = (toxicities > high + TIE) & (toxicities - 1 >= low - TIE)
        return np.where(toxicities < low - TIE, UP, np.where(is_high, DOWN, STAY))


class BOINRules(IntervalRules):
    design: BOINDesign

    def __init__(self, design: BOINDesign) -> None:
        super().__init__(design)
        self.up_to, self.down_from = design.boundaries

    @property
    def toxicity_limit(self) -> float:
        return self.down_from

    def move(self, patients: Ints, toxicities: Ints) -> Ints:
        move = boin_move(patients, toxicities, self.up_to, self.down_from)
        if self.design.stay_on_one_of_three:
            return np.where((move == DOWN) & (patients == 3) & (toxicities == 1), STAY, move)
        return move

    def current_move(self, tally: Tally) -> Ints:
        pending, followed = tally.pending_at_current()
        if not pending.any():
            return super().current_move(tally)
        short, enough, needed = self.pending_move_at_current(tally)
        move = np.where(np.where(enough == UP, followed >= needed, followed > needed), enough, short)
        return np.where((move == UP) & tally.is_half_unseen(), STAY, move)

    def pending_move_at_current(self, tally: Tally) -> tuple[Ints, Ints, Floats]:
        counts = at(tally.patients, tally.current), at(tally.toxicities, tally.current)
        return self.pending_move(*counts, tally.pending_at_current()[0], tally.awaited_at_current())

    def pending_move(self, patients: Ints, toxicities: Ints, pending: Ints, awaited: Ints) -> tuple[Ints, Ints, Floats]:
        """Yuan et al. 2018: the move with too little follow-up, the move with enough, and how much that is."""
        target = self.design.target_toxicity
        rate = (toxicities + target / 2) / (patients - pending + 1)
        is_low = toxicities < patients * target - TIE
        needed = pending - (1 - rate) / rate * (patients * np.where(is_low, self.up_to, self.down_from) - toxicities)
        short, enough = np.where(is_low, STAY, DOWN), np.where(is_low, UP, STAY)
        short, enough = np.where(needed < 0, enough, short), np.where(needed >= pending + TIE, short, enough)
        is_high = toxicities >= patients * self.down_from - TIE
        is_certain = (pending == 0) | is_high | (2 * awaited > patients)
        certain = np.where(pending == 0, self.move(patients, toxicities), np.where(is_high, DOWN, WAIT))
        return np.where(is_certain, certain, short), np.where(is_certain, certain, enough), needed
