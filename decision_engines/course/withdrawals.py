"""Assignments that must not be acted on: the patient has an arm, has not been dosed, and things have changed."""

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING

from decision_engines.trial import wording
from decision_engines.trial.decision import Reason, caution
from decision_engines.trial.patients import Patient
from decision_engines.trial.settled import Closure

if TYPE_CHECKING:
    from decision_engines.course.course import Course


def withdrawn(course: "Course", closures: Mapping[int, Closure]) -> list[Patient]:
    settled = course.settled
    ending = settled.ending.conclusion.code if settled.ending else None
    is_stopped = settled.suspension is not None or ending in ("too_toxic", "ended_by_override")
    unsafe = {arm for arm, closure in closures.items() if closure.cause in ("toxicity", "override")}
    return [
        patient
        for patient in course.patients
        if (is_stopped or patient.arm in unsafe or not patient.evaluable) and patient.is_undosed(settled.as_of)
    ]


def cautions(evaluable: Sequence[str]) -> Iterator[Reason]:
    if evaluable:
        message = (
            f"The assignment is withdrawn for {wording.listing(evaluable)}. If they have been dosed already, record "
            "when (started_at). If they will not be, mark them not evaluable."
        )
        yield caution("assigned_dose_withdrawn", message, value=len(evaluable))
