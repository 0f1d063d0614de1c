"""Which dose is above which. An arm's number says nothing of that once a dose has been added in between."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from functools import lru_cache

import numpy as np

from decision_engines.numerics.arrays import Ints


class DoseOrder(ABC):
    """The order of a trial's doses. Placebo is below them all, and is no dose.

    Two doses need not be comparable, so "not above" never stands for "at or below".
    """

    arms: tuple[int, ...]
    """Every arm, with none listed before one that is below it."""

    @abstractmethod
    def is_above(self, arm: int, other: int) -> bool: ...

    def is_at_or_below(self, arm: int, other: int) -> bool:
        return arm == other or self.is_above(other, arm)

    def above(self, arm: int) -> list[int]:
        """Return the doses above this arm, from the lowest."""
        return [other for other in self.arms if self.is_above(other, arm)]

    def below(self, arm: int) -> list[int]:
        """Return the doses below this arm, from the lowest."""
        return [other for other in self.arms if other and self.is_above(arm, other)]

    def neighbours(self, arm: int) -> list[int]:
        """Return the doses that are one step below or above this arm, with no other dose in between."""
        below, above = self.below(arm), self.above(arm)
        return [
            *(lower for lower in below if not any(self.is_above(other, lower) for other in below)),
            *(higher for higher in above if not any(self.is_above(higher, other) for other in above)),
        ]


class Ladder(DoseOrder):
    """The doses of one drug, which rise by amount. The order of `arms` is that of the columns in a rule's arrays."""

    def __init__(self, arms: range, amounts: tuple[float, ...]) -> None:
        self.arms = tuple(sorted(arms, key=lambda arm: amounts[arm - 1] if arm else 0))
        self.levels: Ints = np.zeros(arms.stop, dtype=np.intp)
        """Indexed by arm: 1 for the lowest dose, and 0 for placebo."""
        self.levels[list(self.arms)] = arms

    def level(self, arm: int) -> int:
        return int(self.levels[arm])

    def is_above(self, arm: int, other: int) -> bool:
        return self.level(arm) > self.level(other)

    def lowest(self, arms: Iterable[int]) -> int:
        return min(arms, key=self.level)

    def highest(self, arms: Iterable[int]) -> int:
        return max(arms, key=self.level)


ladder_of = lru_cache(maxsize=256)(Ladder)
