"""Dose transition pathways (Yap et al. 2017): what would follow each possible outcome."""

import math
from collections import defaultdict
from collections.abc import Iterator
from itertools import combinations_with_replacement, groupby, product
from typing import Any

from decision_engines.course.course import Course
from decision_engines.course.describe import describe, warnings_of
from decision_engines.trial.decision import Conclusion, Dose, Result, Status
from decision_engines.trial.errors import InvalidInputError, RefusedError
from decision_engines.trial.history import LETTERS
from decision_engines.trial.patients import Patient
from decision_engines.trial.procedures import Procedures

MAX_COHORTS = 4
MAX_PATHWAYS = 1500
MAX_UNKNOWN = 100

_Alike = dict[tuple[int, str], list[Patient]]
"""Patients who share an arm and the letters still open to them. Their order does not matter."""


class Pathway(Result):
    outcomes: str
    """In history notation: the patients now pending, then those yet to enroll."""
    status: Status
    summary: str
    next_dose: Dose | None
    closed_arms: list[int]
    conclusion: Conclusion | None
    warning_codes: list[str]
    then: list["Pathway"]


def dose_pathways(course: Course, cohorts: int = 1) -> list[Pathway]:
    if not 1 <= cohorts <= MAX_COHORTS:
        raise InvalidInputError("cohorts", f"got {cohorts}; ask for 1 to {MAX_COHORTS}.", "limit_exceeded")
    if course.design.efficacy_scale.type != "binary":
        raise RefusedError("not_applicable", "Pathways need a binary endpoint, whose outcomes can be listed.")
    course = _unheld(course)
    # Later cohorts are whole, so count them at full size before any work is done.
    others = len(_letters(course)) - 1
    whole = math.comb((course.engine.cohort_size or 1) + others, others)
    _check_size(_count(course) * sum(whole**depth for depth in range(cohorts)), cohorts)
    return _Tree(cohorts).branch(course, cohorts)


def _unheld(course: Course) -> Course:
    """Pathways show the design's choices, so nothing holds them up. What a procedure keeps pending stays so."""
    settled = course.settled.changed(suspension=None)
    if settled.operations is None:
        return course.settle(settled)
    unknown = zip(course.patients, ~course.roster.has_toxicity_outcome, strict=True)
    patients = [each.model_copy(update={"toxicity": None}) if is_unknown else each for each, is_unknown in unknown]
    settled = settled.operating(procedures=Procedures(), reservations=[])
    return Course.restore(course.design, patients, course.offered, settled).advance(again=True)


class _Tree:
    def __init__(self, cohorts: int) -> None:
        self.cohorts = cohorts
        self.size = 0

    def branch(self, course: Course, depth: int) -> list[Pathway]:
        if depth == 0:
            return []
        self.size += _count(course)
        _check_size(self.size, self.cohorts)
        return [each for alike in _unknown(course) for each in self._of_group(course, alike, depth)]

    def _of_group(self, course: Course, alike: _Alike, depth: int) -> Iterator[Pathway]:
        positions = {patient.patient_id: position for position, patient in enumerate(course.patients)}
        # New patients join before any outcome is known, as they would in the clinic.
        for patient in (each for group in alike.values() for each in group if each.patient_id not in positions):
            positions[patient.patient_id] = len(course.patients)
            course = course.fill_slot(patient)
        for patients in _outcomes(course, alike):
            yield self._pathway(course.revise({positions[each.patient_id]: each for each in patients}), patients, depth)

    def _pathway(self, course: Course, patients: list[Patient], depth: int) -> Pathway:
        decision = describe(course, warnings_of(course))  # no what-ifs: the pathways beside this one show those
        letters = {outcome: letter for letter, outcome in LETTERS.items()}

        def letter(patient: Patient) -> str:
            return letters[bool(patient.efficacy) and course.design.uses_efficacy, bool(patient.toxicity)]

        return Pathway(
            outcomes=" ".join(
                f"{arm}{''.join(map(letter, group))}" for arm, group in groupby(patients, key=lambda each: each.arm)
            ),
            status=decision.status,
            summary=decision.summary,
            next_dose=decision.next_dose,
            closed_arms=[arm.arm for arm in decision.arms if arm.closed_for],
            conclusion=decision.conclusion,
            warning_codes=sorted({warning.code for warning in decision.warnings}),
            then=self.branch(course, depth - 1),
        )


def _unknown(course: Course) -> Iterator[_Alike]:
    """The patients whose outcomes the next step covers, once for each arm that the newcomers could get."""
    if course.settled.is_over:
        return
    data = course.roster.counted()
    pending = [_without_follow_up(course, course.patients[position]) for position in data[data.pending].position]
    if not course.openings:
        yield _grouped(course, pending)
        return
    opening = course.openings[0]
    newcomers = 1 if opening.cohort is None else opening.slots
    # A leading space keeps these apart from every real id.
    ids = [f" {len(course.patients) + i}" for i in range(newcomers)]
    for arm in opening.draw:
        new = [Patient.model_construct(patient_id=name, arm=arm, track=opening.track) for name in ids]
        yield _grouped(course, pending + new)


def _without_follow_up(course: Course, patient: Patient) -> Patient:
    """So that an outcome supposed for them is final, and "none so far" is still open."""
    design, as_of = course.design, course.settled.as_of
    # One who left between the ends of the two windows keeps their dates, so that what was lost stays so.
    if patient.has_left(design.window_days, as_of):
        return patient.model_copy(update={"toxicity": False})
    if patient.has_left_unassessed(design.response_window_days, as_of):
        return patient.model_copy(update={"efficacy": False})
    toxicity = patient.final_toxicity(design.window_days, as_of)
    efficacy = patient.final_efficacy(design.response_window_days, as_of) if patient.efficacy_evaluable else False
    kept: dict[str, Any] = {
        name: getattr(patient, name) for name in Patient.model_fields.keys() - {"started_at", "followed_until"}
    }
    return Patient.model_construct(**kept).model_copy(update={"toxicity": toxicity, "efficacy": efficacy})


def _letters(course: Course) -> dict[str, tuple[bool, bool]]:
    return {letter: each for letter, each in LETTERS.items() if course.design.uses_efficacy or not each[0]}


def _grouped(course: Course, patients: list[Patient]) -> _Alike:
    if len(patients) > MAX_UNKNOWN:
        problem = f"a step would cover {len(patients)} patients, and may cover {MAX_UNKNOWN}; ask when fewer are left."
        raise InvalidInputError("cohorts", problem, "limit_exceeded")
    alike: _Alike = defaultdict(list)
    for patient in patients:
        letters = "".join(
            letter
            for letter, (efficacy, toxicity) in _letters(course).items()
            if (patient.efficacy in (None, efficacy) or not course.design.uses_efficacy)
            and patient.toxicity in (None, toxicity)
        )
        alike[patient.arm, letters].append(patient)
    return alike


def _outcomes(course: Course, alike: _Alike) -> Iterator[list[Patient]]:
    def given(patient: Patient, letter: str) -> Patient:
        efficacy, toxicity = LETTERS[letter]
        supposed = efficacy if course.design.uses_efficacy else patient.efficacy
        return patient.model_copy(update={"efficacy": supposed, "toxicity": toxicity})

    choices = [combinations_with_replacement(letters, len(group)) for (_, letters), group in alike.items()]
    for choice in product(*choices):
        yield [
            given(patient, letter)
            for group, letters in zip(alike.values(), choice, strict=True)
            for patient, letter in zip(group, letters, strict=True)
        ]


def _count(course: Course) -> int:
    return sum(
        math.prod(math.comb(len(group) + len(letters) - 1, len(group)) for (_, letters), group in alike.items())
        for alike in _unknown(course)
    )


def _check_size(size: int, cohorts: int) -> None:
    if size > MAX_PATHWAYS:
        fix = "ask for fewer cohorts" if cohorts > 1 else "ask again when fewer outcomes are outstanding"
        raise InvalidInputError(
            "cohorts", f"{cohorts} would give over {MAX_PATHWAYS} pathways; {fix}.", "limit_exceeded"
        )
