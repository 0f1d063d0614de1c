"""Adverse events and measures that are pulled from REDCap."""

import pytest

from tests.service.intake.test_event_logs import DEATH, EXPOSURE, change, list_events
from tests.service.intake.test_redcap import served, sync  # noqa: F401
from tests.service.intake.test_redcap_subjects import MAPPING, list_toxicities, project  # noqa: F401
from tests.support.designs import codes
from tests.support.server import ok, refused
from tests.support.variants import example

pytestmark = pytest.mark.only_on("sqlite")

EVENTS = {
    "term": {"field": "ae_term"},
    "grade": {"field": "ae_grade"},
    "related": {"field": "ae_rel", "values": {"1": False, "2": True}},
}


@pytest.fixture
def redcap(project):  # noqa: F811
    return project


def add_event(redcap, record, instance, term, grade):
    form = {"redcap_repeat_instrument": "ae", "redcap_repeat_instance": instance}
    redcap.records.append({"record_id": record, **form, "ae_term": term, "ae_grade": grade, "ae_rel": "2"})
    return redcap.records[-1]


@pytest.fixture
def trial(redcap):
    for record, subject in enumerate("ABC", 1):
        redcap.add(str(record), subject, dlt="0", closed="1")
    trial = redcap.link(mapping=MAPPING | {"events": EVENTS})
    ok(trial.set("procedures", {"procedures": {"stopping_rules": [DEATH]}, "reason": "The protocol's rule."}))
    return trial


def test_only_what_changed_in_redcap_is_applied(redcap, trial):
    rash, cough = add_event(redcap, "1", 1, "Rash", "1"), add_event(redcap, "1", 2, "Cough", "")
    assert ok(sync(trial))["added"] == 2
    rash["ae_grade"], cough["ae_grade"] = "2", "1"
    number = ok(sync(trial))["decision"]["number"]
    assert list_events(trial, "patient_id", "event_id", "grade") == [("A", "ae-1", 2), ("A", "ae-2", 1)]
    assert ok(sync(trial))["decision"]["number"] == number

    change(trial, "A", "ae-1", grade=3)
    change(trial, "A", "ae-2", withdrawn=True)
    result = ok(sync(trial))
    assert [(each["event_id"], each["recorded"], each["in_source"]) for each in result["conflicts"]] == [("ae-1", 3, 2)]
    assert result["decision"]["held_by"] == ["source_conflict"]
    rash["ae_grade"], cough["ae_grade"] = "3", "5"
    for _ in range(2):
        assert [(each["event_id"], each["field"]) for each in ok(sync(trial))["conflicts"]] == [
            ("ae-2", "grade"),
            ("ae-2", "serious"),
        ]
    del redcap.records[-2:]
    (warning,) = ok(sync(trial))["decision"]["warnings"]
    assert "on whether there is an event ae-1 of A." in warning["message"]
    assert list_events(trial, "grade", "withdrawn") == [(3, False), (1, True)]
    assert trial.verification["valid"]


def test_a_failed_pull_of_events_holds_a_rise_and_keeps_no_outcome_waiting(redcap, trial):
    redcap.fields.remove("ae_grade")
    redcap.add("4", "D")
    assert "Not every adverse event was pulled" in refused(sync(trial), 502, "sync_failed")
    assert ("sync_failed" in codes(trial.decision["warnings"]), "D" in list_toxicities(trial)) == (True, True)
    assert "ae_grade" in ok(trial.get("/redcap"))["last_error"]


def test_a_death_halts_the_trial_whatever_else_cannot_be_read(redcap, trial):
    add_event(redcap, "1", 1, "Rash", "6")
    assert "record 1, instance 1, column ae_grade" in refused(sync(trial), 502, "sync_failed")
    assert trial.decision["held_by"] == ["sync_failed"]
    redcap.records[1]["dlt"] = "maybe"
    add_event(redcap, "2", 1, "", "5")
    refused(sync(trial), 502, "sync_failed")
    assert (list_events(trial, "term", "grade"), trial.decision["status"]) == ([("(no term yet)", 5)], "suspended")


def test_an_event_of_someone_who_is_not_on_record_is_warned_of(redcap, trial):
    redcap.add("4", "D", level="")
    add_event(redcap, "4", 1, "Sepsis", "4")
    assert ok(sync(trial))["decision"]["held_by"] == ["records_skipped"]


def test_a_blinded_coordinators_sync_stores_a_measure_and_shows_nothing_of_it(redcap):
    trial = redcap.link(example("bqd"))
    ok(trial.set("procedures", {"procedures": {"stopping_rules": [EXPOSURE]}, "reason": "The protocol's rule."}))
    ok(trial.set("mapping", {"measures": {"AUC": {"field": "auc"}}}))
    ok(trial.put("A", arm=1))
    redcap.add("1", "A", auc="2950.25")
    reply = sync(trial.as_role("coordinator"))
    assert (ok(reply)["changes"], "2950.25" in reply.text) == ([], False)
    assert ok(trial.get("/patients/A"))["measures"] == {"AUC": 2950.25}
