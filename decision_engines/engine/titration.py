"""Titration, for any design: one patient a dose, until the first toxicity or the top. Arrays have a row a trial."""

import numpy as np

from decision_engines.numerics.arrays import NONE, Bools, Ints, at
from decision_engines.trial import wording
from decision_engines.trial.decision import Reason
from decision_engines.trial.design import EscalationDesign


def is_titrating(patients: Ints) -> Bools:
    """It lasts until some dose has two of escalation's patients."""
    return np.asarray((patients < 2).all(axis=1))


def size_cohorts(usual: Ints | int, patients: Ints, dose: Ints, cohort_size: int) -> Ints:
    """A new dose gets one patient, and the dose where titration stops is made up to a whole cohort."""
    return np.where(is_titrating(patients), np.where(at(patients, dose) == 0, 1, cohort_size - 1), usual)


def find_aim(stops_at: Bools, current: Ints, step_up: Ints) -> Ints:
    """It stops at the lowest dose with a toxicity, even one that was reported late, or where a rule ended it."""
    return np.where(stops_at.any(axis=1), np.minimum(stops_at.argmax(axis=1), current), step_up)


def explain(
    design: EscalationDesign, cohort_size: int, doses: tuple[Ints, Ints, Ints], toxicities: Ints, stops: Bools
) -> list[Reason]:
    """Of one trial. `doses` are the current one, the aim and the choice. The last two cover the tried doses."""
    (current, aim, choice), arms = (int(each[0]) for each in doses), design.ladder.arms
    cohort = wording.patients(cohort_size)
    if choice == NONE:
        message = "In titration each patient's outcome is awaited before the next patient is treated."
        return [Reason(code="titrating", arm=arms[current], message=message)]
    if stops.any():
        cause = "A toxicity" if toxicities.any() else "A stopping rule"
        message = f"{cause} has ended titration, so {design.name_at(aim)} is expanded to {cohort}."
        reasons = [Reason(code="titration_ended", arm=arms[aim], message=message)]
    else:
        message = (
            "No dose that titration has tried has given a toxicity, so it continues with one patient per dose. "
            f"The highest dose that it can reach is expanded to {cohort}."
        )
        reasons = [Reason(code="titrating", arm=arms[current], message=message)]
    if choice != aim:
        obstacle = (
            "The design may not give or pass a closed dose" if aim < len(arms) else "The trial has no higher dose"
        )
        message = f"{obstacle}, so the next cohort gets {design.name_at(choice)}."
        reasons.append(Reason(code="move_blocked", arm=arms[choice], message=message))
    return reasons
