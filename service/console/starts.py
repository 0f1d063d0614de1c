"""A patient's start: whether it is still to be recorded, and asking about one that is suspiciously early."""

from collections.abc import Collection
from datetime import UTC, datetime

from decision_engines import InvalidInputError
from service.conduct.stored import StoredTrial
from service.conduct.views import PatientRecord, Trial
from service.console import times
from service.console.visit import Visit


class EarlyStartError(InvalidInputError):
    """A start is before the day of enrollment, and the person has not yet said that it is right."""

    def __init__(self, problem: str, early_start: str) -> None:
        super().__init__("started_at", problem)
        self.early_start = early_start


def ask_if_early(visit: Visit, start: datetime | None, enrolled_at: datetime | None) -> None:
    """A slip of a month would count as a month of follow-up, and could release a sentinel's cohort."""
    if start is None or enrolled_at is None:
        return
    enrolled_on, shown = enrolled_at.astimezone(UTC).date(), times.day_or_time(start)
    # The answer holds the start itself, so it cannot be carried over to another.
    if start.astimezone(UTC).date() < enrolled_on and visit.text("early_start") != shown:
        problem = f"{shown} is before the day of enrollment, {enrolled_on} in UTC. Correct it, or confirm it below."
        raise EarlyStartError(problem, shown)


def list_plans(trial: StoredTrial) -> set[str]:
    """Return the patients whose start has come, but is still only a plan."""
    state, flagged = trial.state, trial.marks.withdrawn
    planned = {patient.patient_id for patient in state.patients if state.stored.is_planned(patient)}
    # A plan that passed during a withdrawal could show a blinded reader whose arm was held.
    return planned - (state.stored.starts_passed.keys() - flagged) if trial.blind else planned


def needs_start(patient: PatientRecord, trial: Trial, plans: Collection[str], now: datetime) -> bool:
    """They are undosed, or a procedure counts from a start that they lack."""
    is_timed = bool(trial.procedures.sentinel or trial.procedures.observation_days)
    is_to_come = patient.started_at is None or patient.started_at > now or patient.patient_id in plans
    return patient.evaluable and is_to_come and (is_timed or not patient.as_patient().shows_a_dose)
