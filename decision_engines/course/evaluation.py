"""Run a design over a finished history, without a stored trial."""

from collections.abc import Sequence
from itertools import pairwise

from decision_engines.course.course import Course
from decision_engines.trial.decision import Decision, Result
from decision_engines.trial.design import Design
from decision_engines.trial.errors import InvalidInputError, show
from decision_engines.trial.history import parse_history
from decision_engines.trial.patients import Patient

Data = str | Sequence[Patient]
"""A history such as "1NNN 2ENT", or patient records in the order treated."""


class Step(Result):
    patients: int
    """How many patients were on record at this look."""
    decision: Decision


def evaluate(design: Design, data: Data = "") -> Decision:
    """The decision after these patients."""
    return course_after(design, data).decision


def replay(design: Design, data: Data) -> list[Step]:
    """The decision at each look along the way."""
    course = Course.start(design)
    steps, basis, patients = [], course.settled.basis, _patients(course, data)
    # A history's cohort is one step, though a safety hold may have looked at part of it.
    in_cohorts = isinstance(data, str) and course.engine.cohort_size
    inside = {
        count for count, pair in enumerate(pairwise(patients), 1) if in_cohorts and pair[0].cohort == pair[1].cohort
    }
    for state in course.adding(patients, finished_cohorts=isinstance(data, str), past_stops=True):
        if state.settled.basis != basis and len(state.patients) not in inside:
            steps.append(Step(patients=len(state.patients), decision=state.decision))
            basis = state.settled.basis
    return steps


def course_after(design: Design, data: Data) -> Course:
    course = Course.start(design)
    return course.extend(_patients(course, data), finished_cohorts=isinstance(data, str), past_stops=True)


def _patients(course: Course, data: Data) -> Sequence[Patient]:
    return parse_history(data, course.design) if isinstance(data, str) else _checked(course, data)


def _checked(course: Course, patients: Sequence[Patient]) -> Sequence[Patient]:
    seen: set[str] = set()
    for index, patient in enumerate(patients):
        try:
            course.checked(patient)
            if patient.patient_id in seen:
                raise InvalidInputError(
                    "patient_id", f"{show(patient.patient_id)} appears twice; list each patient once."
                )
        except InvalidInputError as error:
            raise error.within(f"patients.{index}") from None
        seen.add(patient.patient_id)
    return patients
