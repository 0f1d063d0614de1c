"""Rare turns of a trial with placebo in its cohorts, which the short random runs do not reach."""

import pytest

from tests.machine import machine

pytestmark = pytest.mark.slow

DOSES = {"doses": [10, 30, 100], "dose_unit": "mg"}


def test_a_trial_cannot_be_reopened_at_placebo(database):
    design = DOSES | {"kind": "three_plus_three", "placebo_per_cohort": 1}
    names = ("P1", "P2", "P3", "P4")
    requests = [
        ("create", {"design": design, "blinded": False, "seed": 0}),
        *(("enroll", {"patient_id": name}) for name in names),
        ("import", {"rows": [{"patient_id": name, "toxicity": True} for name in names]}),
        ("override", {"action": "reopen_trial", "arm": 0}),
    ]
    assert machine.replay(database, requests).view.decision["status"] == "stopped"


def test_an_event_on_placebo_stops_escalation_above_the_dose_of_its_cohort(database):
    design = DOSES | {"kind": "ascending_dose", "active_per_cohort": 3}
    rule = {"name": "Severe", "scope": "cohort", "then": "no_escalation"}
    rule |= {"events": {"min_grade": 3}, "same_term": False, "at_least": 1}
    requests = [
        ("create", {"design": design, "blinded": False, "seed": 3411220991}),
        ("set_rules", {"rules": [rule]}),
        ("enroll", {"patient_id": "P1"}),
        ("record_event", {"patient_id": "P1", "event_id": "1", "term": "rash", "grade": 4}),
    ]
    view = machine.replay(database, requests).view
    assert view.patients[0]["arm"] == 0
    assert [arm["arm"] for arm in view.decision["arms"] if arm["closed_for"] == "toxicity"] == [2, 3]
