"""Which arm is above which. An arm's number says nothing of that once a dose has been added in between."""

from collections.abc import Iterable
from functools import lru_cache

import numpy as np

from decision_engines.numerics.arrays import Ints


class Ladder:
    def __init__(self, arms: range, amounts: tuple[float, ...]) -> None:
        self.arms = tuple(sorted(arms, key=lambda arm: amounts[arm - 1] if arm else 0))
        """From the lowest to the highest, placebo first. This is the order of the columns in a rule's arrays."""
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

    def below(self, arm: int) -> list[int]:
        """The doses below it, from the lowest."""
        return [each for each in self.arms if each and self.is_above(arm, each)]


ladder_of = lru_cache(maxsize=256)(Ladder)
