"""Which doses escalation may use, as arrays in the ladder's order."""

from dataclasses import dataclass

import numpy as np

from decision_engines.numerics.arrays import Bools, Ints
from decision_engines.trial.design import Design
from decision_engines.trial.stored_state import StoredState


@dataclass(frozen=True)
class Access:
    closed: Bools
    """By earlier looks or a statistician, or out of reach behind a statistician's closure."""
    reopened: Bools | bool = False
    """No rule may close these."""
    passed_over: tuple[int, ...] = ()
    """The columns of extra doses that a statistician closed. Escalation goes on as if they were not there."""
    futile: Bools | bool = False
    """Closed for futility by earlier looks. That says nothing of their toxicity, so they are not in `closed`."""

    @classmethod
    def of(cls, design: Design, stored: StoredState) -> "Access":
        arms = design.ladder.arms
        shut = stored.closed_mask(arms, "override")
        closed = shut | stored.closed_mask(arms, "toxicity")
        return cls(
            closed | stored.barred_mask(design.ladder) if stored.barriers else closed,
            stored.reopened_mask(arms),
            tuple(column for column, arm in enumerate(arms) if shut[column] and arm in design.extra_arms),
            stored.closed_mask(arms, "futility"),
        )

    def open_doses(self, toxic: Bools) -> Bools:
        """`toxic` marks the doses that the present data close."""
        return np.asarray(~(self.closed | (toxic & np.logical_not(self.reopened))))

    def futile_doses(self, found: Bools) -> Bools:
        """`found` marks the doses that the present data close for futility."""
        return np.asarray(self.futile | (found & np.logical_not(self.reopened)))

    def below(self, column: Ints) -> Ints:
        """The next dose down, or NONE."""
        column = column - 1
        for closed in reversed(self.passed_over):
            column = column - (column == closed)
        return np.asarray(column)

    def above(self, column: Ints) -> Ints:
        """The next dose up, which may be past the top."""
        column = column + 1
        for closed in self.passed_over:
            column = column + (column == closed)
        return np.asarray(column)
