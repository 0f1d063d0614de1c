"""Run a design over a finished history, without a stored trial."""

from collections.abc import Iterator, Sequence

from decision_engines.course import Course
from decision_engines.decision import Decision, Result
from decision_engines.design import Design
from decision_engines.errors import InvalidInputError, show
from decision_engines.history import parse_history
from decision_engines.patients import Patient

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
    steps: list[Step] = []
    states = _states(design, data)
    basis = next(states).settled.basis
    for course in states:
        if course.settled.basis != basis:
            steps.append(Step(patients=len(course.patients), decision=course.decision))
            basis = course.settled.basis
    return steps


def course_after(design: Design, data: Data) -> Course:
    states = _states(design, data)
    last = next(states)
    for course in states:
        last = course
    return last


def _states(design: Design, data: Data) -> Iterator[Course]:
    course = Course.start(design)
    patients = parse_history(data, course.design) if isinstance(data, str) else _checked(course, data)
    yield course
    yield from course.adding(patients, finished_cohorts=isinstance(data, str), past_stops=True)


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
