"""Faults that the state machine in tests/machine checks for, each in its shortest form."""

import pytest
from decision_engines.course.overrides import Override, apply_override

from decision_engines import Course, Patient, parse_design
from tests.oracles import efftox as oracle
from tests.support.designs import PROSTATE, outcomes
from tests.support.variants import example


def trial(kind, history, **changes):
    return treat(Course.start(parse_design(example(kind, **changes))), history)


def treat(course, history):
    for arm, efficacy, toxicity in outcomes(history):
        course = add(course, arm, efficacy=efficacy, toxicity=toxicity)
    return course


def add(course, arm, **fields):
    return course.record(Patient(patient_id=f"P{len(course.patients) + 1}", arm=arm, **fields))


def toxic(course, *numbers):
    return course.revise(
        {each - 1: course.patients[each - 1].model_copy(update={"toxicity": True}) for each in numbers}
    )


def override(course, action, arm=None):
    return apply_override(course, Override(action=action, arm=arm, reason="Agreed."))


def cautions(course):
    return {each.code: each.message for each in course.decision.cautions}


def test_a_hold_does_not_outlast_the_reopening_of_its_dose():
    stopped = trial("boin", "1TTT 1T")
    resumed = override(override(stopped, "reopen_arm", 1), "resume")
    assert (resumed.decision.status, resumed.decision.next_dose.arm) == ("enrolling", 1)
    assert "closure_overridden" in cautions(resumed)
    assert treat(resumed, "1T").decision.conclusion.code == "too_toxic"


def test_reopening_an_efftox_dose_does_not_offer_a_closed_one_above_it():
    stopped = trial("efftox", "1B 2T", cohort_size=1, toxicity_slope="unrestricted")
    decision = override(override(stopped, "reopen_arm", 1), "resume").decision
    assert [arm.closed_for for arm in decision.arms] == [None, *["toxicity"] * 4]
    assert decision.next_dose.arm == 1


def test_a_toxicity_that_raises_the_dose_is_named_in_a_caution():
    before = trial("efftox", "2E 3T", cohort_size=1, toxicity_slope="unrestricted")
    after = toxic(before, 1)
    assert after.decision.next_dose.arm > before.decision.next_dose.arm
    assert "toxicity_raises_dose" not in cautions(before)
    assert "toxicity_raises_dose" in cautions(after)


def test_a_cohort_cut_short_cannot_raise_the_dose_from_below_the_one_before():
    completed = trial("mtpi2", "5NN 5NN 5NN 5NN", cohort_size=2, settle_patients=8, start_arm=5)
    begun = treat(override(completed, "resume", 1), "1N")
    assert begun.decision.next_dose.arm == 1
    assert toxic(begun, 8).decision.next_dose.arm == 1


def test_a_patient_who_cuts_a_cohort_short_is_awaited_by_the_selection():
    decision = add(trial("mtpi", "1NNN 2NNT 2NTN 2N", settle_patients=7), arm=1).decision
    assert (decision.status, decision.waiting_for) == ("waiting", ["P11"])


def test_futility_does_not_hide_a_safety_hold():
    course = trial("seamless", "1NNN 0EEE")
    assert course.decision.arms[1].closed_for == "futility"
    for _ in range(3):
        course = add(course, arm=1)
    decision = toxic(course, 1, 2, 7, 8).decision
    assert decision.arms[1].closed_for == "toxicity"
    assert decision.do_not_dose == ["P9"]


def test_a_dose_above_one_closed_for_toxicity_comes_with_a_caution():
    course = trial("efftox", "1B", cohort_size=1, toxicity_slope="unrestricted", extra_doses=[1.5, 0.5])
    assert (course.decision.next_dose.amount, course.decision.arms[6].closed_for) == (1.5, "toxicity")
    assert "0.5 mcL/kg (arm 7)" in cautions(course)["above_closed_dose"]


def test_a_dose_set_above_a_closed_one_excuses_that_cohort_alone():
    course = override(trial("crm", "1NNN 2NNN", toxicity_window_days=60, target_toxicity=0.3), "close_arm", 1)
    course = add(treat(override(course, "set_next_dose", 3), "3T"), 3, toxicity=False)
    assert "above_closed_dose" not in cautions(course)
    course = add(course, 3)
    assert (course.decision.next_dose.arm, course.decision.slots) == (3, 3)
    assert "above_closed_dose" in cautions(course)


@pytest.mark.slow
def test_patients_who_will_never_be_treated_do_not_close_a_lower_dose():
    """Two more without toxicity at the top dose would flatten the curve, and so count against the lowest."""
    history = "1TNT 2TBB 2TE 4T 5T"
    assert oracle.posterior(PROSTATE, outcomes(history))["prob_toxicity_acceptable"][0] > 0.1
    assert oracle.posterior(PROSTATE, outcomes(f"{history}NN"))["prob_toxicity_acceptable"][0] < 0.1
    decision = override(trial("efftox", history), "resume").decision
    assert (decision.status, decision.next_dose.arm, decision.arms[0].closed_for) == ("enrolling", 1, None)


@pytest.mark.parametrize("kind", ["mtpi", "mtpi2", "boin"])
def test_a_cohort_cut_short_cannot_raise_the_dose_when_the_one_that_it_should_have_had_is_closed(kind):
    begun = override(trial(kind, "1NNN 2N"), "close_arm", 1)
    assert (begun.decision.next_dose.arm, toxic(begun, 1).decision.next_dose.arm) == (2, 2)
