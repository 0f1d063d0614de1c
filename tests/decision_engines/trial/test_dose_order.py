"""Which dose is above which."""

from itertools import product

import pytest

from decision_engines import parse_design
from decision_engines.trial.dose_order import DoseOrder, Orderings, Pairs
from tests.support.variants import example


def ladder(kind="boin", **changes):
    return parse_design(example(kind, doses=[10, 20, 40], **changes)).ladder


def describe(order, arm):
    return order.below(arm), order.above(arm), order.neighbours(arm)


@pytest.mark.parametrize(
    ("arm", "below", "above", "neighbours"), [(1, [], [2, 3], [2]), (2, [1], [3], [1, 3]), (3, [1, 2], [], [2])]
)
def test_without_extra_doses_the_arms_rise_with_their_numbers(arm, below, above, neighbours):
    assert describe(ladder(), arm) == (below, above, neighbours)


def test_a_lone_dose_has_no_neighbours():
    assert describe(parse_design(example("bqd", doses=[10])).ladder, 1) == ([], [], [])


class TestExtraDoses:
    """Arms 1 to 5 have 10, 20, 40, 15 and 5 mg."""

    order = ladder(extra_doses=[15, 5])

    def test_arms_and_levels_go_by_amount(self):
        assert self.order.arms == (5, 1, 4, 2, 3)
        assert [self.order.level(arm) for arm in (1, 2, 3, 4, 5)] == [2, 4, 5, 3, 1]

    @pytest.mark.parametrize(
        ("arm", "below", "above", "neighbours"),
        [
            (5, [], [1, 4, 2, 3], [1]),
            (1, [5], [4, 2, 3], [5, 4]),
            (4, [5, 1], [2, 3], [1, 2]),
            (2, [5, 1, 4], [3], [4, 3]),
            (3, [5, 1, 4, 2], [], [2]),
        ],
    )
    def test_doses_below_and_above_are_listed_from_the_lowest(self, arm, below, above, neighbours):
        assert describe(self.order, arm) == (below, above, neighbours)

    def test_any_two_arms_compare_as_their_amounts_do(self):
        amounts = {1: 10, 2: 20, 3: 40, 4: 15, 5: 5}
        for arm, other in product(amounts, repeat=2):
            assert self.order.is_above(arm, other) == (amounts[arm] > amounts[other])
            assert self.order.is_at_or_below(arm, other) == (amounts[arm] <= amounts[other])

    def test_the_lowest_and_highest_of_some_arms_go_by_amount(self):
        assert (self.order.lowest([1, 2, 5]), self.order.highest([2, 4, 5])) == (5, 2)


def test_placebo_is_below_every_dose_but_is_never_listed_as_one():
    order = ladder("bqd")
    assert (order.arms, order.level(0), order.above(0)) == ((0, 1, 2, 3), 0, [1, 2, 3])
    assert (order.is_above(1, 0), order.is_at_or_below(0, 1)) == (True, True)
    assert describe(order, 1) == ([], [2, 3], [2])


class Diamond(DoseOrder):
    """Arms 2 and 3 are both between 1 and 4, and neither is above the other."""

    arms = (1, 2, 3, 4)

    def is_above(self, arm, other):
        return (arm, other) in {(2, 1), (3, 1), (4, 1), (4, 2), (4, 3)}


@pytest.mark.parametrize(
    ("arm", "below", "above", "neighbours"),
    [(1, [], [2, 3, 4], [2, 3]), (2, [1], [4], [1, 4]), (3, [1], [4], [1, 4]), (4, [1, 2, 3], [], [2, 3])],
)
def test_in_a_partial_order_a_dose_may_have_several_neighbours_on_one_side(arm, below, above, neighbours):
    assert describe(Diamond(), arm) == (below, above, neighbours)


def test_a_dose_that_is_not_above_another_need_not_be_at_or_below_it():
    assert (Diamond().is_above(2, 3), Diamond().is_at_or_below(2, 3)) == (False, False)
    assert (Diamond().may_be_above(2, 3), Diamond().may_be_above(3, 2)) == (True, True)


class TestPairs:
    """Three rows of three: arms 1 to 3 have the lowest dose of the first drug. Arm 10 lies between arms 2 and 5."""

    order = Pairs(range(1, 11), (*product((10, 20, 30), (1, 2, 3)), (15, 2)))

    def test_a_pair_is_above_another_only_if_neither_drug_is_lower(self):
        assert describe(self.order, 5) == ([1, 2, 10, 4], [6, 8, 9], [10, 4, 6, 8])
        assert self.order.maybe_above(5) == [3, 6, 7, 8, 9]
        assert self.order.not_above(5) == [1, 2, 3, 10, 4, 5, 7]

    def test_several_arms_may_be_lowest_or_highest(self):
        assert (self.order.minimal([3, 5, 6, 7]), self.order.maximal([1, 3, 5, 6, 7])) == ([3, 5, 7], [6, 7])

    @pytest.mark.parametrize(("arm", "other", "lower"), [(5, 9, 5), (9, 5, 5), (6, 8, 5), (3, 7, 1)])
    def test_the_lower_of_two_is_below_both_when_they_cannot_be_compared(self, arm, other, lower):
        assert self.order.lower_of(arm, other) == lower

    @pytest.mark.parametrize(
        ("arm", "tried", "skipped"),
        [
            (5, [1, 4], []),
            (3, [1, 4, 5, 6], []),
            (5, [1], [2, 10, 4]),
            (7, [1, 2], [4]),
            (9, [1, 8], [2, 3, 10, 4, 5, 6, 7]),
            (2, [], [1]),
        ],
    )
    def test_a_pair_skips_doses_unless_it_is_a_step_from_the_path(self, arm, tried, skipped):
        assert self.order.list_skipped(arm, tried, start=1) == skipped


def test_with_orderings_an_arm_is_above_another_only_if_all_agree():
    order = Orderings(range(1, 5), ((1, 3, 2, 4), (1, 2, 3, 4)))
    assert all(order.is_above(*pair) == Diamond().is_above(*pair) for pair in product(range(1, 5), repeat=2))
    assert order.list_skipped(4, [1, 2], start=1) == [3]
