"""How a patient counts when their dose, or its start, was not as planned."""

from datetime import datetime, timedelta

from decision_engines.trial.design import Design
from decision_engines.trial.errors import InvalidInputError
from decision_engines.trial.patients import Enrollment, Patient


def find_arm_of_amount(design: Design, amount: float) -> int:
    """Return the highest dose that is not above this amount, or else the lowest dose."""
    if not design.has_amounts:
        problem = "no one amount names a dose of this trial; remove it, and give the arm that was received."
        raise InvalidInputError("given_amount", problem)
    doses = sorted(filter(None, design.arms), key=lambda arm: design.amounts[arm - 1])
    return next((arm for arm in reversed(doses) if design.amounts[arm - 1] <= amount), doses[0])


def had_wrong_dose(design: Design, patient: Patient, enrollment: Enrollment | None) -> bool:
    if enrollment is None:
        return False
    return patient.arm != enrollment.arm or is_more_than(design, patient.given_amount, enrollment.arm)


def is_more_than(design: Design, given_amount: float | None, arm: int) -> bool:
    return given_amount is not None and given_amount > (design.dose(arm).amount or 0)


def had_part_of_a_dose(design: Design, patient: Patient) -> bool:
    """Such a patient can show that a dose is toxic, but never that it is tolerated."""
    return patient.incomplete_dose or (patient.given_amount is not None and patient.given_amount < min(design.amounts))


def count_as(design: Design, patient: Patient, enrollment: Enrollment | None, now: datetime | None) -> Patient:
    """Return the record as the design is to read it. It differs only where the record alone would say too much."""
    if had_part_of_a_dose(design, patient) and not patient.toxicity:
        is_awaited = patient.evaluable and patient.toxicity is None
        return patient.model_copy(update={"evaluable": is_awaited, "started_at": None, "follow_up_days": None})
    if patient.started_at or enrollment is None or enrollment.at is None or now is None:
        return patient
    # With no start, a window cannot have ended sooner than that long after the enrollment.
    windows = {"toxicity": design.window_days, "efficacy": design.response_window_days}
    too_soon = [
        outcome
        for outcome, days in windows.items()
        if days and getattr(patient, outcome) is False and now < enrollment.at + timedelta(days=days)
    ]
    return patient.model_copy(update=dict.fromkeys(too_soon)) if too_soon else patient
