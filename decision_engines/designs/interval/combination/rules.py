"""BOIN's moves on a grid. Each array has a column for each pair, row by row."""

from itertools import combinations_with_replacement

import numpy as np
from scipy.special import betainc

from decision_engines.designs.interval.combination.design import CombinationDesign
from decision_engines.designs.interval.rules import WAIT, BOINRules
from decision_engines.engine.access import Access
from decision_engines.engine.phase_one import DOWN, UP, tabulated
from decision_engines.engine.standard.rules import Tally, Verdict, ends
from decision_engines.numerics.arrays import NONE, TIE, Bools, Floats, Ints, at, best, tied_for_best
from decision_engines.numerics.isotonic import isotonic_over_sets

_BONUS = 0.0005  # for each patient, so that a tie goes to the pair of which more is known


class CombinationRules(BOINRules):
    design: CombinationDesign

    def __init__(self, design: CombinationDesign) -> None:
        super().__init__(design)
        rows, columns = len(design.doses_a), len(design.doses_b)
        self._column, self._height = np.tile(np.arange(columns), rows), self.order.heights
        row = self._height - self._column
        self._off_diagonal = abs((row + 0.5) * columns - (self._column + 0.5) * rows)
        self._is_above = self.order.at_or_above & (self._height > self._height[:, None])
        self._is_a_step_up = self._is_above & (self._height == self._height[:, None] + 1)
        # Pairs in line with another, at or below it: in its row, and in its column.
        self._in_row, self._in_column = (
            (self.order.at_or_above & (place == place[:, None])).astype(np.float32) for place in (row, self._column)
        )
        # A set that holds every pair below each member is a staircase, whose rows never lengthen.
        staircases = np.array([*combinations_with_replacement(range(columns, -1, -1), rows)])
        self._lower_sets = self._column < staircases[:, row]

    def eliminated(
        self, patients: Ints, toxicities: Ints, cutoffs: Floats | float, observed: Floats | None = None
    ) -> Bools:
        chances = tabulated(self.chance_above, patients if observed is None else observed, toxicities)
        return self.order.and_above((chances > cutoffs) & (patients >= self.design.exclusion_min_patients))

    def scores(self, tally: Tally) -> Floats:
        return tabulated(self._score, tally.known, tally.toxicities)

    def _score(self, patients: Floats, toxicities: Floats) -> Floats:
        shapes = 0.5 + toxicities, 0.5 + patients - toxicities
        return np.asarray(betainc(*shapes, self.down_from) - betainc(*shapes, self.up_to) + _BONUS * patients)

    def steps_up(self, tally: Tally) -> Bools:
        return np.asarray(self._is_a_step_up[tally.current])

    def avoided(self, tally: Tally) -> Bools:
        """The steps up that raise a drug to a dose which was too toxic with no more of the other drug."""
        is_toxic = (tally.toxicities >= tally.known * self.down_from - TIE) & (tally.known > 0)
        is_toxic = (is_toxic & self.design.avoid_toxic_neighbors).astype(np.float32)
        raises_a = self._column == self._column[tally.current, None]
        is_in_line = np.where(raises_a, is_toxic @ self._in_row, is_toxic @ self._in_column) > 0
        return np.asarray(self.steps_up(tally) & is_in_line)

    def candidates(self, tally: Tally, move: Ints, is_open: Bools) -> Bools:
        """The pairs that a move chooses among. Down, they are the highest open ones below."""
        goes_down = (move == DOWN) | ~at(is_open, tally.current)
        lower = tied_for_best(self._height, self._is_above.T[tally.current] & is_open)
        higher = self.steps_up(tally) & is_open & ~self.avoided(tally) & (move == UP)[:, None]
        return np.where(goes_down[:, None], lower, higher)

    def judge(self, tally: Tally, access: Access) -> Verdict:
        current, toxic, move = tally.current, self.toxic(tally, access.closed), self.current_move(tally)
        is_open = access.open_doses(toxic)
        choice = best(-self._off_diagonal, tied_for_best(self.scores(tally), self.candidates(tally, move, is_open)))
        choice = np.where((choice == NONE) & at(is_open, current), current, choice)
        waits = (choice == current) & ((move == WAIT) | ((move == DOWN) & (tally.awaited_at_current() > 0)))
        over = ends(tally, choice, self.design.settle_patients) & ~waits
        selected = self.mtd(tally, is_open, over)
        return Verdict(toxic, current, choice, np.where(over | waits, NONE, choice), over, selected)

    def fit(self, toxicities: Ints, patients: Ints) -> Floats:
        """Each pair's toxicity, smoothed to rise in both drugs. Untried and closed pairs take part."""
        return isotonic_over_sets((toxicities + 0.05) / (patients + 0.1), patients + 0.1, self._lower_sets)

    def mtd(self, tally: Tally, is_open: Bools, wanted: Bools) -> Ints:
        found, target = np.full(len(wanted), NONE), self.design.target_toxicity
        if wanted.any():
            rates = self.fit(tally.toxicities[wanted], tally.known[wanted])
            eligible = (is_open & (tally.on_plan > 0) & (tally.known > 0))[wanted] & (rates <= self.most_selected + TIE)
            closest = tied_for_best(-abs(rates - target), eligible)
            # Any pair under the target outranks the rest: the highest such, or else the lowest.
            rank = np.where(rates < target - TIE, 1 + self._height, -self._height)
            found[wanted] = best(-self._column, tied_for_best(rank, closest))
        return found
