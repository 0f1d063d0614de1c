"""The stored JSON keeps its keys, whatever the fields are called in Python.

Release 0.2.0's own serializer wrote stored_by_0.2.0.jsonl: first an empty state, then one with every field set.
"""

import json
from dataclasses import replace
from pathlib import Path

import pytest

from decision_engines.conduct.events.procedures import Halt, SetProcedures
from decision_engines.trial.procedures import Procedures
from decision_engines.trial.stored_state import SourceDoubt, StoredState
from tests.support.stories import Story

EMPTY, FULL = Path(__file__).with_name("stored_by_0.2.0.jsonl").read_text(encoding="utf-8").splitlines()


def as_stored(story):
    return json.loads(story.trial.stored.to_json())


@pytest.mark.parametrize("text", [EMPTY, FULL], ids=["empty", "full"])
def test_a_released_state_is_written_back_byte_for_byte(text):
    assert StoredState.from_json(text).to_json() == text


def test_a_new_state_is_written_as_the_release_wrote_it():
    assert StoredState().to_json() == EMPTY


def test_renamed_fields_are_read_from_their_stored_keys():
    stored = StoredState.from_json(FULL)
    assert stored.fingerprint == "0a1b-2c3d-final"
    assert (stored.procedure_state.cancelled, stored.procedure_state.is_locked) == (["P7"], True)
    assert (stored.procedures.review, stored.expansion.targets) == ("every_cohort", {2: 6})


def test_a_running_trial_stores_the_released_keys_and_no_procedures_until_it_has_some():
    story = Story("boin", "1NNN 2TTT")
    assert list(as_stored(story)) == list(json.loads(EMPTY))
    assert as_stored(story)["operations"] is None
    story.apply(SetProcedures(Procedures(review="every_cohort")))
    assert list(as_stored(story)["operations"]) == list(json.loads(FULL)["operations"])


def test_keys_that_the_release_lacks_are_stored_only_when_in_use():
    halted = Story("boin").apply(Halt("A serious adverse event.")).trial.stored
    doubt = SourceDoubt(code="source_conflict", source="file", patient_id="P1", field="toxicity", value=None)
    stored = replace(halted, source_doubts=[doubt], holds_doses=True)
    assert json.loads(stored.to_json()).keys() - json.loads(EMPTY).keys() == {"halts", "source_doubts"}
    assert StoredState.from_json(stored.to_json()) == stored
