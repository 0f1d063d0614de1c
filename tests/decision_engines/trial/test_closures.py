"""Which closures are unsafe, and which outranks which."""

from typing import get_args

import pytest

from decision_engines.trial.closures import Closure, list_closed_for
from decision_engines.trial.decision import Cause, Reason
from tests.support.stories import Story

CAUSES = get_args(Cause)


def closure(cause):
    return Closure(cause=cause, reason=Reason(code="closed_by_override", message="The arm is closed."))


def test_toxicity_and_an_override_are_unsafe_and_no_other_cause_is():
    found = {cause: closure(cause).is_unsafe for cause in CAUSES}
    assert found == {"toxicity": True, "override": True, "futility": False, "full": False}


def test_an_unsafe_closure_outranks_one_that_is_not_and_otherwise_the_first_stands():
    found = {(new, standing) for new in CAUSES for standing in CAUSES if closure(new).outranks(closure(standing))}
    assert found == {("toxicity", "futility"), ("toxicity", "full"), ("override", "futility"), ("override", "full")}


@pytest.mark.parametrize("cause", CAUSES)
def test_any_closure_closes_an_open_arm(cause):
    assert closure(cause).outranks(None)


def test_closed_arms_are_listed_by_cause():
    closures = {1: closure("futility"), 2: closure("override"), 3: closure("toxicity"), 4: closure("toxicity")}
    assert list_closed_for(closures, "toxicity") == [3, 4]
    assert list_closed_for(closures, "toxicity", "futility") == [1, 3, 4]
    assert list_closed_for(closures, "full") == []


def describe(story, arm):
    """Give the cause of the arm's closure, and the patients who must not be dosed."""
    closed_for = {summary.arm: summary.closed_for for summary in story.decision.arms}
    return closed_for[arm], story.decision.do_not_dose


def test_a_futile_arm_keeps_its_assigned_patient_until_a_statistician_closes_it():
    story = Story("seamless", "1NNN 0EEE").add(1)
    assert describe(story, 1) == ("futility", [])
    assert describe(story.override("close_arm", 1), 1) == ("override", ["P7"])


def test_a_full_arm_keeps_its_assigned_patients_until_a_statistician_closes_it():
    story = Story("maxed", max_patients_per_arm=2, min_patients=2).add(1, 2)
    assert describe(story, 1) == ("full", [])
    assert describe(story.override("close_arm", 1), 1) == ("override", ["P1", "P2"])


def test_a_statisticians_closure_stands_when_the_dose_then_proves_toxic():
    story = Story("boin", "1NNN 2NNN").override("close_arm", 2).change(4, 5, 6, toxicity=True)
    assert story.column("closed_for") == [None, "override", "toxicity", "toxicity", "toxicity"]
    assert story.override("reopen_arm", 2).column("closed_for") == [None, *["toxicity"] * 4]
