"""The hypotheses: which doses are promising, and where response steps up among them."""

from dataclasses import dataclass
from functools import cache

from decision_engines.trial import wording
from decision_engines.trial.design import Design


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

    def in_words(self, design: Design) -> str:
        labels = [design.dose(arm).label for arm in design.arms][self.lowest :]
        relations = [
            f"{higher} works {'better than' if rises else 'no better than'} {lower}"
            for lower, higher, rises in zip(labels, labels[1:], self.steps, strict=False)
        ]
        return "; ".join([group_in_words(design, self.lowest), *relations])


@cache
def hypotheses(doses: int) -> tuple[Hypothesis, ...]:
    """H0, H1, ... in the paper's order."""
    promising = (
        Hypothesis(lowest, tuple(bool(pattern >> gap & 1) for gap in range(doses - 1 - lowest)))
        for lowest in reversed(range(doses))
        for pattern in range(2 ** (doses - 1 - lowest))
    )
    return (Hypothesis(doses, ()), *promising)


def group_in_words(design: Design, lowest: int) -> str:
    labels = [design.dose(arm).label for arm in design.arms][lowest:]
    if not labels:
        return "no dose is promising"
    if lowest == 0:
        return "both doses are promising" if len(labels) == 2 else "every dose is promising"
    return f"only {wording.listing(labels)} {'is' if len(labels) == 1 else 'are'} promising"
