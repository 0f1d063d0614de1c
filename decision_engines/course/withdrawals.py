"""Assignments that must not be acted on: the patient has an arm, has not been dosed, and things have changed."""

from collections.abc import Iterator, Sequence
from datetime import datetime
from typing import TYPE_CHECKING

from decision_engines.trial import wording
from decision_engines.trial.decision import Reason, caution
from decision_engines.trial.patients import EXPANSION, Patient

if TYPE_CHECKING:
    from decision_engines.course.course import Course


def withdrawn(course: "Course") -> list[Patient]:
    settled = course.settled
    ending = settled.ending.conclusion.code if settled.ending else None
    was_cut_off = settled.unit.expansion is not None and settled.unit.expansion.state == "ended"
    is_stopped = settled.suspension is not None or was_cut_off or ending in ("too_toxic", "ended_by_override")
    unsafe = {arm for arm, closure in course.closures.items() if closure.cause in ("toxicity", "override")}
    chosen = settled.ending.conclusion.selected_arm if settled.ending and not settled.ending.is_by_rule else None

    def is_withdrawn(patient: Patient) -> bool:
        if patient.patient_id in settled.unit.cancelled and not patient.evaluable:
            return not patient.has_outcome  # a start that was planned before does not undo a cancellation
        is_passed_over = chosen and patient.track != EXPANSION and course.design.ladder.is_above(patient.arm, chosen)
        is_unwanted = is_stopped or is_passed_over or patient.arm in unsafe or not patient.evaluable
        return bool(is_unwanted) and patient.is_undosed(settled.as_of)

    return list(filter(is_withdrawn, course.patients))


def is_start_in_doubt(course: "Course", patient: Patient) -> bool:
    """It was planned, and came while the assignment was withdrawn. Nothing since shows that they were dosed."""
    passed = course.settled.starts_passed.get(patient.patient_id)
    return passed is not None and passed == patient.started_at and not patient.has_outcome


def starts_passed(course: "Course", moment: datetime) -> dict[str, datetime]:
    """The planned starts that have come while their assignment was withdrawn, up to that moment."""
    settled = course.settled
    if not any(
        each.started_at and each.starts_after(settled.as_of) and each.started_at <= moment for each in course.patients
    ):
        return settled.starts_passed
    due = {
        each.patient_id: each.started_at for each in withdrawn(course) if each.started_at and each.started_at <= moment
    }
    return settled.starts_passed | due


def cautions(course: "Course", evaluable: Sequence[str]) -> Iterator[Reason]:
    """`evaluable` are those among the withdrawn."""
    unconfirmed = [each.patient_id for each in course.patients if each.evaluable and is_start_in_doubt(course, each)]
    if unconfirmed:
        message = (
            f"The planned start of {wording.listing(unconfirmed)} came while their assignment was withdrawn, and they "
            "now count as dosed. Do not dose them on it. Record the true start, or clear it."
        )
        yield caution("start_passed_while_withdrawn", message, value=len(unconfirmed))
    if evaluable:
        message = (
            f"The assignment is withdrawn for {wording.listing(evaluable)}. If they have been dosed already, record "
            "when (started_at). If they will not be, cancel their enrollment."
        )
        yield caution("assigned_dose_withdrawn", message, value=len(evaluable))
