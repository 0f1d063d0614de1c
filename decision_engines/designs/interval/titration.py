"""BOIN with titration: one patient a dose, until the first toxicity or the top."""

import numpy as np

from decision_engines.designs.interval.explain import BOINExplainer
from decision_engines.designs.interval.rules import BOINRules
from decision_engines.engine.access import Access
from decision_engines.engine.standard.rules import Tally
from decision_engines.numerics.arrays import Bools, Ints, at
from decision_engines.trial import wording
from decision_engines.trial.decision import Reason


def is_titrating(patients: Ints) -> Bools:
    return np.asarray((patients < 2).all(axis=1))


class TitrationRules(BOINRules):
    def cohort_sizes(self, patients: Ints, toxicities: Ints, dose: Ints) -> Ints:
        """The dose where titration stops is made up to a whole cohort."""
        single_or_rest = np.where(at(patients, dose) == 0, 1, self.cohort_size - 1)
        return np.where(is_titrating(patients), single_or_rest, self.cohort_size)

    def aim(self, tally: Tally, access: Access, move: Ints) -> Ints:
        """It stops at the lowest dose with a toxicity, even one that was reported late, or where a rule ended it."""
        has_toxicity = (tally.toxicities + tally.ending_titration > 0) & (tally.on_plan > 0)
        stops = is_titrating(tally.on_plan) & has_toxicity.any(axis=1)
        lowest = np.minimum(has_toxicity.argmax(axis=1), tally.current)
        return np.where(stops, lowest, super().aim(tally, access, move))


class TitrationExplainer(BOINExplainer):
    def why_aimed(self, tally: Tally, aim: int) -> list[Reason]:
        if not is_titrating(tally.on_plan)[0]:
            return super().why_aimed(tally, aim)
        cohort = wording.patients(self.design.cohort_size)
        if (tally.toxicities + tally.ending_titration)[tally.on_plan > 0].any():
            cause = "A toxicity" if tally.toxicities[tally.on_plan > 0].any() else "A stopping rule"
            message = f"{cause} has ended titration, so {self.design.name_at(aim)} is expanded to {cohort}."
            return [Reason(code="titration_ended", arm=self.arms[aim], message=message)]
        message = (
            "No dose that titration has tried has given a toxicity, so it continues with one patient per dose. "
            f"The highest dose that it can reach is expanded to {cohort}."
        )
        return [Reason(code="titrating", arm=self.arms[tally.current[0]], message=message)]
