"""Closing a dose on its own toxicities, and finding the maximum tolerated one among the rest."""

import numpy as np

from decision_engines.engine.phase_one import estimate_mtd, excluded, prob_above, tabulated
from decision_engines.engine.standard.interval_design import ExclusionDesign
from decision_engines.engine.standard.rules import Rules, Tally
from decision_engines.numerics.arrays import NONE, Bools, Floats, Ints


class ExclusionRules(Rules):
    def __init__(self, design: ExclusionDesign) -> None:
        super().__init__(design, design.cohort_size, design.max_patients)
        self.design, self.cutoffs, self.most_selected = design, design.exclusion_cutoffs, design.most_selected

    def chance_above(self, patients: Floats, toxicities: Ints) -> Floats:
        return prob_above(1.0 + toxicities, 1.0 + patients - toxicities, self.design.toxicity_target)

    def observed(self, tally: Tally) -> Floats:
        """How many patients each dose's test rests on. Here the pending count in full, as free of toxicity."""
        return tally.patients

    def toxic(self, tally: Tally, closed: Bools | None = None) -> Bools:
        """The rest of a cohort, taken as well, may make up the minimum. A dose that closed so is still judged so."""
        patients, least = tally.patients, self.design.exclusion_min_patients
        if tally.room.any():
            patients = np.maximum(patients, np.minimum(patients + tally.to_come, least))
        if closed is not None:
            patients = np.maximum(patients, least * (closed & (patients > 0)))
        observed = self.observed(tally) + (patients - tally.patients)
        return self.eliminated(patients, tally.toxicities, self.cutoffs, observed)

    def eliminated(
        self, patients: Ints, toxicities: Ints, cutoffs: Floats | float, observed: Floats | None = None
    ) -> Bools:
        chances = tabulated(self.chance_above, patients if observed is None else observed, toxicities)
        return excluded(chances, cutoffs, patients >= self.design.exclusion_min_patients)

    def mtd(self, tally: Tally, is_open: Bools, wanted: Bools) -> Ints:
        """For the trials in which it is wanted; otherwise NONE."""
        found = np.full(len(wanted), NONE)
        if wanted.any():
            counts = tally.toxicities[wanted], tally.known[wanted]
            eligible = (is_open & (tally.on_plan > 0))[wanted]
            found[wanted] = estimate_mtd(*counts, eligible, self.design.toxicity_target, self.most_selected)
        return found
