"""When a statistician's dose lapses.

BOIN at 30% goes up at a rate of 23.6% or less, down above 35.9%, and closes a dose on 3 toxicities in 3.
"""

import json
from dataclasses import replace

import pytest

from decision_engines.trial.stored_state import StoredState
from tests.support.stories import Story


def set_to_four():
    story = Story("boin", "1NNN 2NNN 2NNT").override("set_next_dose", 4)
    assert story.next_arm == 4
    return story


@pytest.mark.parametrize(("correction", "arm"), [({"toxicity": False}, 3), ({"evaluable": False}, 2)])
def test_a_new_toxicity_is_not_hidden_by_the_correction_of_another(correction, arm):
    """With none in six, BOIN goes up. A patient who is not evaluable is first replaced."""
    story = set_to_four().change(1, toxicity=True)
    assert story.next_arm == 3
    assert story.change(9, **correction).next_arm == arm
    assert "dose_set_by_override" not in story.reasons


def test_a_toxicity_that_turns_out_to_be_at_a_lower_dose_is_new():
    story = set_to_four().change(9, arm=1, cohort=1)
    assert "dose_set_by_override" not in story.reasons


def test_a_set_dose_stands_if_a_toxicity_is_only_taken_back():
    assert set_to_four().change(9, toxicity=False).next_arm == 4


def test_a_set_dose_stored_with_only_a_count_of_toxicities_lapses_when_the_count_rises():
    story = set_to_four()
    state, stored = story.trial, json.loads(story.trial.stored.to_json())
    del stored["set_dose"]["toxicities_seen"]
    story.trial = state.with_stored(replace(StoredState.from_json(json.dumps(stored)), holds_doses=False))
    assert story.next_arm == 4
    assert story.change(1, toxicity=True).next_arm == 3


def test_resuming_after_a_stop_does_not_bring_a_higher_dose_back():
    story = Story("boin", "1NNN").override("set_next_dose", 4).change(1, 2, 3, toxicity=True)
    assert story.conclusion == ("too_toxic", None)
    assert story.change(1, 2, 3, toxicity=False).override("reopen_trial").state == ("enrolling", 2)


def test_a_lower_dose_stands_through_a_stop():
    story = Story("boin", "1NNN").override("set_next_dose", 1).change(1, 2, 3, toxicity=True)
    assert story.conclusion == ("too_toxic", None)
    assert story.change(1, 2, 3, toxicity=False).override("reopen_trial").state == ("enrolling", 1)
