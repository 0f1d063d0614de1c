"""The hypotheses in words."""

from itertools import pairwise

import numpy as np

from decision_engines.designs.maxed.hypotheses import Hypothesis, possible_groups
from decision_engines.numerics.arrays import Bools
from decision_engines.trial import wording
from decision_engines.trial.design import Design


class Phrases:
    """For one trial. They say nothing of a dose that is left out."""

    def __init__(self, design: Design, left_out: Bools) -> None:
        self.labels = {dose: design.dose(dose + 1).label for dose in np.flatnonzero(~left_out).tolist()}
        self.is_possible_group = possible_groups(left_out)
        self._names_all = not left_out.any()

    def group(self, lowest: int) -> str:
        labels = [label for dose, label in self.labels.items() if dose >= lowest]
        if not labels:
            return "no dose is promising" if self._names_all else "no dose that was tried is promising"
        if lowest == 0 and self._names_all:
            return "both doses are promising" if len(labels) == 2 else "every dose is promising"
        return f"{'only ' * (lowest > 0)}{wording.listing(labels)} {'is' if len(labels) == 1 else 'are'} promising"

    def steps(self, hypothesis: Hypothesis) -> str:
        return "; ".join(
            f"{self.labels[higher]} works {'' if hypothesis.differs_across(higher - 1) else 'no '}better than "
            f"{self.labels[lower]}"
            for lower, higher in pairwise(dose for dose in self.labels if dose >= hypothesis.lowest)
        )

    def hypothesis(self, hypothesis: Hypothesis) -> str:
        return "; ".join(filter(None, [self.group(hypothesis.lowest), self.steps(hypothesis)]))
