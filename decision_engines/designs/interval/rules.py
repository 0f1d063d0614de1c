"""The rules of the interval designs, which differ only in the move."""

from abc import abstractmethod
from collections.abc import Callable

import numpy as np
from scipy.special import betainc

from decision_engines.designs.interval.design import BOINDesign, IntervalDesign, MarginDesign
from decision_engines.engine.access import Access
from decision_engines.engine.phase_one import DOWN, STAY, UP, estimate_mtd, excluded, mtpi_move, prob_above
from decision_engines.engine.standard.rules import Rules, Tally, Verdict, ends, step
from decision_engines.numerics.arrays import NONE, TIE, Bools, Floats, Ints, at, highest

WAIT = 2
_EXTRA_SAFETY = 0.05


class IntervalRules(Rules):
    def __init__(self, design: IntervalDesign) -> None:
        super().__init__(design, design.cohort_size, design.max_patients)
        self.design = design
        self.cutoffs = np.full(len(design.arms), design.exclusion_cutoff)
        self.most_selected = np.inf
        """The highest estimated toxicity that the selected dose may have."""

    @abstractmethod
    def move(self, patients: Ints, toxicities: Ints) -> Ints:
        """Up, stay or down, with every outcome known."""

    def current_move(self, tally: Tally) -> Ints:
        return tabulated(self.move, at(tally.patients, tally.current), at(tally.toxicities, tally.current))

    def chance_above(self, patients: Ints, toxicities: Ints) -> Floats:
        return prob_above(1.0 + toxicities, 1.0 + patients - toxicities, self.design.target_toxicity)

    def toxic(self, tally: Tally, closed: Bools | None = None) -> Bools:
        """The rest of a cohort, taken as well, may make up the minimum. A dose that closed so is still judged so."""
        patients, least = tally.patients, self.design.exclusion_min_patients
        if tally.room.any():
            patients = np.maximum(patients, np.minimum(patients + tally.to_come, least))
        if closed is not None:
            patients = np.maximum(patients, least * (closed & (patients > 0)))
        return self.eliminated(patients, tally.toxicities, self.cutoffs)

    def eliminated(self, patients: Ints, toxicities: Ints, cutoffs: Floats | float) -> Bools:
        judged = patients >= self.design.exclusion_min_patients
        return excluded(tabulated(self.chance_above, patients, toxicities), cutoffs, judged)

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
        selected = np.full(len(over), NONE)
        if over.any():
            counts, target = (tally.toxicities[over], tally.known[over]), self.design.target_toxicity
            selected[over] = estimate_mtd(*counts, is_open[over], target, self.most_selected)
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
        self.cutoffs[0] -= _EXTRA_SAFETY * design.extra_safety
        if design.bound_mtd:
            self.most_selected = self.down_from

    @property
    def toxicity_limit(self) -> float:
        return self.down_from

    def move(self, patients: Ints, toxicities: Ints) -> Ints:
        is_low, is_high = toxicities <= patients * self.up_to + TIE, toxicities > patients * self.down_from + TIE
        if self.design.stay_on_one_of_three:
            is_high = is_high & ((patients != 3) | (toxicities != 1))
        return np.where(is_low, UP, np.where(is_high, DOWN, STAY))

    def current_move(self, tally: Tally) -> Ints:
        pending, followed = tally.pending_at_current()
        if not pending.any():
            return super().current_move(tally)
        short, enough, needed = self.pending_move_at_current(tally)
        move = np.where(np.where(enough == UP, followed >= needed, followed > needed), enough, short)
        return np.where((move == UP) & self.is_half_unseen(tally), STAY, move)

    def is_half_unseen(self, tally: Tally) -> Bools:
        """Nobody waits for patients who left, but what was never seen of them cannot clear the dose."""
        return np.asarray(
            2 * (tally.awaited_at_current() + tally.lost_at_current()) > at(tally.patients, tally.current)
        )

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
        certain = [pending == 0, toxicities >= patients * self.down_from - TIE, 2 * awaited > patients]
        moves = [self.move(patients, toxicities), np.array(DOWN), np.array(WAIT)]
        return (
            np.select([*certain, needed < 0], [*moves, enough], short),
            np.select([*certain, needed >= pending + TIE], [*moves, short], enough),
            needed,
        )


def tabulated(rule: Callable[[Ints, Ints], Floats], patients: Ints, toxicities: Ints) -> Floats:
    """Many trials share few counts, so each pair is worked out once."""
    size = int(patients.max()) + 1
    if size**2 >= patients.size:
        return rule(patients, toxicities)
    rows, columns = np.indices((size, size))
    return np.asarray(rule(rows, np.minimum(columns, rows)).take(patients * size + toxicities))
