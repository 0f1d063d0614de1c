"""BOIN with titration, where the reference cases are silent."""

import pytest
from decision_engines.course.amendments import amend
from decision_engines.course.overrides import Override, apply_override
from decision_engines.course.unit.approvals import approve
from decision_engines.course.unit.procedures import set_procedures

from decision_engines import InvalidInputError, Patient, course_after, evaluate, parse_design
from decision_engines.trial.procedures import Procedures
from tests.support.variants import example

DESIGN = parse_design(example("boin", titration=True, max_patients=12))


def offer(decision):
    return decision.next_dose.arm, decision.slots


@pytest.mark.parametrize(
    ("history", "expected"),
    [
        ("", (1, 1)),
        ("1N", (2, 1)),
        ("1N 2T", (2, 2)),
        ("1N 2N 3N 4N 5N", (5, 2)),
        ("1N 2T 2NN", (2, 3)),
        ("1N 2T 2TN", (1, 3)),
        ("1N 2T 2NN 2NNN 3NNN", (4, 2)),
    ],
)
def test_the_size_of_each_cohort(history, expected):
    decision = evaluate(DESIGN, history)
    assert (offer(decision), decision.cautions) == (expected, [])


def test_patients_without_cohort_numbers_fall_into_the_same_cohorts():
    given = [(1, False), (2, True), (2, False), (2, False), (2, False)]
    course = course_after(DESIGN, [Patient(patient_id=str(i), arm=a, toxicity=t) for i, (a, t) in enumerate(given)])
    assert [each.cohort for each in course.patients] == [1, 2, 3, 3, 4]
    assert (offer(course.decision), course.decision.warnings) == ((2, 2), [])


def test_a_toxicity_that_is_reported_late_ends_titration_at_its_own_dose():
    course = course_after(DESIGN, "1N 2N 3N 4N")
    course = course.record(course.patients[1].model_copy(update={"toxicity": True}))
    assert offer(course.decision) == (2, 2)


def test_titration_ends_below_a_dose_that_a_statistician_closed():
    course = apply_override(course_after(DESIGN, "1N 2N"), Override(action="close_arm", arm=3, reason="Supply."))
    assert offer(course.decision) == (2, 2)


def test_turning_it_off_reopens_no_cohort():
    course = course_after(DESIGN, [Patient(patient_id="A", arm=1, toxicity=False)])
    assert offer(amend(course, parse_design(example("boin", max_patients=12))).decision) == (2, 3)


def test_a_committee_may_ask_for_more_than_one_patient():
    course = approve(set_procedures(course_after(DESIGN, "1N"), Procedures(review="every_cohort")), None, 2)
    assert offer(course.decision) == (2, 2)
    assert offer(course.enroll(Patient(patient_id="A", arm=2)).decision) == (2, 1)


@pytest.mark.parametrize("other", [{"cohort_size": 1}, {"toxicity_window_days": 28}, {"backfill": {}}])
def test_what_it_cannot_be_combined_with(other):
    with pytest.raises(InvalidInputError, match=f"titration.*{next(iter(other))}"):
        parse_design(example("boin", titration=True, **other))
