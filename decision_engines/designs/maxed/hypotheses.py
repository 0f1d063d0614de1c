"""The hypotheses: which doses are promising, and where response steps up among them."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from decision_engines.numerics.arrays import Bools


@dataclass(frozen=True)
class Hypothesis:
    """Doses are counted from 0."""

    lowest: int
    """The lowest promising dose; the number of doses if none is."""
    steps: tuple[bool, ...]
    """For each dose above it, whether it responds better than the one below."""

    @property
    def equalities(self) -> int:
        return self.steps.count(False)

    @property
    def plateau(self) -> int:
        """The lowest dose that does as well as the highest: the maximum effective dose."""
        return self.lowest + max((gap + 1 for gap, rises in enumerate(self.steps) if rises), default=0)

    def differs_across(self, gap: int) -> bool:
        """Whether the dose above this gap responds better than the one below it."""
        return gap == self.lowest - 1 or (gap >= self.lowest and self.steps[gap - self.lowest])


@cache
def hypotheses(doses: int) -> tuple[Hypothesis, ...]:
    """H0, H1, ... in the paper's order."""
    promising = (
        Hypothesis(lowest, tuple(bool(pattern >> gap & 1) for gap in range(doses - 1 - lowest)))
        for lowest in reversed(range(doses))
        for pattern in range(2 ** (doses - 1 - lowest))
    )
    return (Hypothesis(doses, ()), *promising)


def tied_gaps(left_out: Bools) -> Bools:
    """The gaps that no hypothesis may differ across, so that the doses left out have no say.

    Each is tied to the dose below it; or to the one above, if every lower dose is left out too. What remains is
    exactly the design without them.
    """
    return np.asarray(left_out[..., 1:] | np.logical_and.accumulate(left_out, axis=-1)[..., :-1])


def possible(left_out: Bools) -> Bools:
    """For each hypothesis, whether it respects `tied_gaps`."""
    doses = left_out.shape[-1]
    differs = np.array([[each.differs_across(gap) for gap in range(doses - 1)] for each in hypotheses(doses)])
    return np.asarray(~(tied_gaps(left_out)[..., None, :] & differs).any(axis=-1))


def possible_groups(left_out: Bools) -> Bools:
    """Likewise for each lowest promising dose, and last for none."""
    always = np.ones_like(left_out[..., :1])
    return np.concatenate([always, ~tied_gaps(left_out), always], axis=-1)
