"""The rule of an ascending-dose study. Arrays have a row a trial, and a column a dose, from the lowest."""

import numpy as np

from decision_engines.designs.ascending_dose.design import AscendingDoseDesign
from decision_engines.numerics.arrays import NONE, Bools, Ints, and_above, highest


class AscendingRules:
    def __init__(self, design: AscendingDoseDesign) -> None:
        arms = design.ladder.arms
        self.sizes = np.array([design.count_active(arm) for arm in arms])
        self.limits = np.array([design.find_limit(arm) for arm in arms])
        self.start, self.columns = design.column_of(design.start_arm), np.arange(len(arms))
        self.is_extra = np.isin(arms, design.extra_arms)

    def toxic(self, most: Ints) -> Bools:
        """`most` has the most DLTs in any one cohort at each dose, with those on placebo."""
        return and_above(most >= self.limits)

    def judge(self, is_tried: Bools, is_open: Bools) -> tuple[Ints, Ints]:
        """Return the next dose, or NONE to end; and the dose that is selected if it ends, or NONE.

        An extra dose has its cohort even if the study has passed it. If the starting dose closes, a lower one is next.
        """
        top = highest(is_tried & is_open)
        is_due = is_open & ~is_tried & ((self.columns > top[:, None]) | (self.is_extra & (self.columns > self.start)))
        rising = np.where(is_due.any(axis=1), is_due.argmax(axis=1), NONE)
        return np.where(top == NONE, highest(is_open & (self.columns <= self.start)), rising), top
