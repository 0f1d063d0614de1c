"""Comparing doses with placebo in a live trial. A graduation follows corrections to the data behind it."""

from functools import lru_cache

import numpy as np

from decision_engines.designs.seamless import rules
from decision_engines.designs.seamless.design import SeamlessDesign
from decision_engines.designs.seamless.memory import Memory
from decision_engines.designs.seamless.rules import Tally
from decision_engines.numerics.arrays import Floats
from decision_engines.trial.roster import Roster


def comparisons(design: SeamlessDesign, tally: Tally) -> Floats:
    counts = list(zip(tally.responses.tolist(), tally.assessed.tolist(), strict=True))
    return np.array([_comparison(design, each, counts[0]) for each in counts])


def retaken(design: SeamlessDesign, data: Roster, memory: Memory) -> Memory:
    """A dose stays graduated while the patients that it graduated on still support that. Later ones have no say."""
    grounds = dict(memory.graduated_on)
    for arm in memory.graduated:
        if str(arm) not in grounds:
            grounds[str(arm)] = _first_grounds(design, data, arm)
    graduated = [int(arm) for arm, patients in grounds.items() if _graduates(design, data.among(patients), int(arm))]
    return memory.model_copy(update={"graduated": graduated, "graduated_on": grounds})


def with_graduates(memory: Memory, arms: list[int], data: Roster) -> Memory:
    new = {str(arm): data.position.tolist() for arm in arms if arm not in memory.graduated}
    return memory.model_copy(update={"graduated": arms, "graduated_on": memory.graduated_on | new})


def _first_grounds(design: SeamlessDesign, data: Roster, arm: int) -> list[int]:
    """For a trial stored before the grounds were: the earliest cohorts that graduate the dose, or else all."""
    for cohort in sorted(set(data.cohort.tolist())):
        if _graduates(design, earlier := data.before(cohort), arm):
            return list(earlier.position.tolist())
    return list(data.position.tolist())


def _graduates(design: SeamlessDesign, data: Roster, arm: int) -> bool:
    responses, assessed = (
        data.per_arm(design.arms, each).tolist() for each in (data.efficacy == 1, data.has_efficacy_outcome)
    )
    if arm not in design.arms or min(assessed[arm], assessed[0]) < design.min_patients_to_compare:
        return False
    return bool(
        rules.graduates(design, _comparison(design, (responses[arm], assessed[arm]), (responses[0], assessed[0])))
    )


@lru_cache(maxsize=1024)
def _comparison(design: SeamlessDesign, dose: tuple[int, int], placebo: tuple[int, int]) -> Floats:
    """From each one's responses and patients. Kept, since a cohort changes one arm alone."""
    responses, patients = np.array([dose, placebo]).T
    return rules.comparisons(design, responses[:1], patients[:1], (responses[1:], patients[1:])).ravel()
