"""Which dose is above which. An arm's number says nothing of that, with two drugs or a dose added in between."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable
from functools import cached_property, lru_cache

import numpy as np

from decision_engines.numerics.arrays import Bools, Ints


class DoseOrder(ABC):
    """The order of a trial's doses. Placebo is below them all, and is no dose.

    Two doses need not be comparable, so "not above" never stands for "at or below".
    """

    arms: tuple[int, ...]
    """Every arm, with none listed before one that is below it. This is the order of the columns in a rule's arrays."""

    @abstractmethod
    def is_above(self, arm: int, other: int) -> bool: ...

    def is_at_or_below(self, arm: int, other: int) -> bool:
        return arm == other or self.is_above(other, arm)

    def may_be_above(self, arm: int, other: int) -> bool:
        """It is above the other, or the two cannot be compared. A rule that limits a dose asks this."""
        return not self.is_at_or_below(arm, other)

    def above(self, arm: int) -> list[int]:
        """Return the doses above this arm, from the lowest."""
        return [other for other in self.arms if self.is_above(other, arm)]

    def below(self, arm: int) -> list[int]:
        """Return the doses below this arm, from the lowest."""
        return [other for other in self.arms if other and self.is_above(arm, other)]

    def maybe_above(self, arm: int) -> list[int]:
        """Return the doses above this arm, and those that cannot be compared with it."""
        return [other for other in self.arms if self.may_be_above(other, arm)]

    def not_above(self, arm: int) -> list[int]:
        """Return this dose, those below it, and those that cannot be compared with it. Their toxicity bears on it."""
        return [other for other in self.arms if other and not self.is_above(other, arm)]

    def neighbours(self, arm: int) -> list[int]:
        """Return the doses that are one step below or above this arm, with no other dose in between."""
        return [*self.maximal(self.below(arm)), *self.minimal(self.above(arm))]

    def minimal(self, arms: Collection[int]) -> list[int]:
        """Return those of these arms that have none of the others below them. A ladder has one such."""
        return [arm for arm in self.arms if arm in arms and not any(self.is_above(arm, other) for other in arms)]

    def maximal(self, arms: Collection[int]) -> list[int]:
        return [arm for arm in self.arms if arm in arms and not any(self.is_above(other, arm) for other in arms)]

    def lowest(self, arms: Iterable[int]) -> int:
        """Return the first of `minimal`. The others need not be above it."""
        return min(arms, key=self.level)

    def highest(self, arms: Iterable[int]) -> int:
        """Return the last of `maximal`. The others need not be below it."""
        return max(arms, key=self.level)

    def lower_of(self, arm: int, other: int) -> int:
        """Return the lower of two doses; or else the highest dose below both; or else the first of the two."""
        if self.is_at_or_below(arm, other):
            return arm
        if self.is_above(arm, other):
            return other
        return self.highest({*self.below(arm)} & {*self.below(other)} or [arm])

    def list_skipped(self, arm: int, tried: Collection[int], start: int) -> list[int]:
        """Return the doses that a trial would skip by giving this one. Those below the start are only fallbacks."""
        return [lower for lower in self.below(arm) if lower not in tried and not self.is_above(start, lower)]

    def level(self, arm: int) -> int:
        return int(self.levels[arm])

    @cached_property
    def levels(self) -> Ints:
        """Indexed by arm: its place in `arms`, with 1 for the first dose and 0 for placebo. It compares no doses."""
        levels = np.zeros(max(self.arms) + 1, dtype=np.intp)
        levels[list(self.arms)] = sorted(self.arms)
        return levels

    @cached_property
    def heights(self) -> Ints:
        """For each dose in `arms`, the most steps by which it can be reached from the bottom."""
        found: dict[int, int] = {}
        for arm in filter(None, self.arms):
            found[arm] = max((found[lower] + 1 for lower in self.below(arm)), default=0)
        return np.array([*found.values()])

    @cached_property
    def at_or_above(self) -> Bools:
        """A row for each arm in `arms`, which marks that arm and those above it."""
        return np.array([[self.is_at_or_below(arm, other) for other in self.arms] for arm in self.arms])

    def and_above(self, flags: Bools) -> Bools:
        """Mark each flagged column, and every column above it."""
        return np.asarray(flags.astype(np.float32) @ self.at_or_above.astype(np.float32) > 0)


class Ladder(DoseOrder):
    """The doses of one drug, which rise by amount."""

    def __init__(self, arms: range, amounts: tuple[float, ...]) -> None:
        self.arms = tuple(sorted(arms, key=lambda arm: amounts[arm - 1] if arm else 0))

    def is_above(self, arm: int, other: int) -> bool:
        return self.level(arm) > self.level(other)


class Pairs(DoseOrder):
    """The doses of two drugs. One pair is above another if it is at least as high in both."""

    def __init__(self, arms: range, pairs: tuple[tuple[float, float], ...]) -> None:
        self._pairs = ((0.0, 0.0), *pairs)
        self.arms = tuple(sorted(arms, key=self._pairs.__getitem__))

    def is_above(self, arm: int, other: int) -> bool:
        (first, second), (other_first, other_second) = self._pairs[arm], self._pairs[other]
        return arm != other and first >= other_first and second >= other_second

    @cached_property
    def _steps_below(self) -> dict[int, list[int]]:
        return {arm: self.maximal(self.below(arm)) for arm in (0, *self.arms)}

    def list_skipped(self, arm: int, tried: Collection[int], start: int) -> list[int]:
        """A trial takes one path through a grid. A pair skips nothing if it is a step from what that path covers."""
        covered: set[int] = set()

        def is_in_reach(pair: int) -> bool:
            return not covered.isdisjoint([pair, *self._steps_below[pair]]) or self.is_at_or_below(pair, start)

        while reached := [pair for pair in tried if pair not in covered and is_in_reach(pair)]:
            covered.update(reached, *map(self.below, reached))
        if is_in_reach(arm):
            return []
        return [lower for lower in super().list_skipped(arm, tried, start) if lower not in covered] or [start]


class Orderings(DoseOrder):
    """Doses that may rise in any of several orders. One is above another only if every ordering says so."""

    def __init__(self, arms: range, orderings: tuple[tuple[int, ...], ...]) -> None:
        self.arms = (*(arm for arm in arms if not arm), *orderings[0])
        self._places = {arm: [(0, *ordering).index(arm) for ordering in orderings] for arm in (0, *arms)}

    def is_above(self, arm: int, other: int) -> bool:
        return all(
            place > other_place for place, other_place in zip(self._places[arm], self._places[other], strict=True)
        )


ladder_of = lru_cache(maxsize=256)(Ladder)
pairs_of = lru_cache(maxsize=256)(Pairs)
orderings_of = lru_cache(maxsize=256)(Orderings)
