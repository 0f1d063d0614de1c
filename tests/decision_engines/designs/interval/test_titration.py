"""BOIN with titration, where the reference cases are silent."""

import pytest

from decision_engines import Patient, evaluate, parse_design
from decision_engines.conduct import apply, decide
from decision_engines.conduct.events.amendments import Amend
from decision_engines.conduct.events.approvals import Approve
from decision_engines.conduct.events.overrides import ApplyOverride, Override
from decision_engines.conduct.events.patients import Enroll, RecordPatient
from decision_engines.conduct.events.procedures import SetProcedures
from decision_engines.conduct.tools.evaluation import run_history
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
    state = run_history(DESIGN, [Patient(patient_id=str(i), arm=a, toxicity=t) for i, (a, t) in enumerate(given)])
    assert [patient.cohort for patient in state.patients] == [1, 2, 3, 3, 4]
    assert (offer(decide(state)), decide(state).warnings) == ((2, 2), [])


def test_a_toxicity_that_is_reported_late_ends_titration_at_its_own_dose():
    state = run_history(DESIGN, "1N 2N 3N 4N")
    state = apply(state, RecordPatient(state.patients[1].model_copy(update={"toxicity": True})), None)
    assert offer(decide(state)) == (2, 2)


def test_titration_ends_below_a_dose_that_a_statistician_closed():
    closure = ApplyOverride(Override(action="close_arm", arm=3, reason="Supply."))
    state = apply(run_history(DESIGN, "1N 2N"), closure, None)
    assert offer(decide(state)) == (2, 2)


def test_turning_titration_off_reopens_no_cohort():
    state = run_history(DESIGN, [Patient(patient_id="A", arm=1, toxicity=False)])
    assert offer(decide(apply(state, Amend(parse_design(example("boin", max_patients=12))), None))) == (2, 3)


def test_a_committee_may_ask_for_more_than_one_patient():
    state = apply(run_history(DESIGN, "1N"), SetProcedures(Procedures(review="every_cohort")), None)
    state = apply(state, Approve(size=2), None)
    assert offer(decide(state)) == (2, 2)
    assert offer(decide(apply(state, Enroll(Patient(patient_id="A", arm=2)), None))) == (2, 1)
