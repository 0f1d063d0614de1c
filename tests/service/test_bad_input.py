"""Bad input gets a 4xx that names the field and the fix, and changes nothing."""

import json

import pytest

from tests.support.designs import PROSTATE
from tests.support.server import ok, refused, serving

JSON = {"Content-Type": "application/json"}
CONTOUR = PROSTATE["contour"]


@pytest.mark.parametrize(
    ("changes", "field", "fix"),
    [
        ({"doses": [1, 4, 2]}, "design.doses", "increasing order"),
        ({"doses": [0, 1]}, "design.doses.0", "greater than 0"),
        ({"doses": [1]}, "design.doses", "at least 2"),
        ({"contour": CONTOUR | {"efficacy": 0.4}}, "design.contour.efficacy", "raise it above"),
        ({"contour": CONTOUR | {"toxicity": 0.65}}, "design.contour.toxicity", "lower it below"),
        ({"max_toxicity": float("nan")}, "design.max_toxicity", "finite"),
        ({"max_toxicity": 30}, "design.max_toxicity", "less than 1"),
        ({"max_patients": "39"}, "design.max_patients", "integer"),
        ({"max_patients": True}, "design.max_patients", "integer"),
        ({"toxicity_cuttoff": 0.2}, "design.toxicity_cuttoff", "did you mean toxicity_cutoff?"),
        ({"start_arm": 6}, "design.start_arm", "3 for 4 mcL/kg"),
        ({"kind": "eftox"}, "design.kind", "'efftox'"),
        ({"prior": None}, "design.prior", "exactly one"),
        (
            {"prior": None, "elicited": {"efficacy": [0.2], "toxicity": [0.1]}},
            "design.elicited.efficacy",
            "one per dose",
        ),
    ],
)
def test_a_bad_design(api, changes, field, fix):
    body = json.dumps({"trial_id": "never-made", "title": "x", "design": PROSTATE | changes})
    reply = api.request("POST", "/v1/trials", content=body, headers=JSON)
    assert fix in refused(reply, 422, "invalid_input")
    assert reply.json()["errors"][0]["field"] == field
    refused(api.get("/v1/trials/never-made"), 404)


@pytest.fixture(scope="module")
def trial(api):
    return api.trial(history="1N")


@pytest.mark.parametrize(
    ("path", "body", "field", "fix"),
    [
        ("/patients/A", {"arm": 10}, "arm", "5 for 10 mcL/kg"),
        ("/patients/A", {"arm": 6.6}, "arm", "integer"),
        ("/patients/A", {"toxicity": False}, "arm", "enroll them first"),
        ("/patients/A", {"arm": 1, "toxicity": 3}, "toxicity", "not a grade"),
        ("/patients/A", {"arm": 1, "toxicity": "no"}, "toxicity", "true or false"),
        ("/patients/A", {"arm": 1, "efficacy": float("nan")}, "efficacy", "finite"),
        ("/patients/A", {"arm": 1, "efficacy": 0.5}, "efficacy", "true or false"),
        ("/patients/A", {"arm": 1, "toxicty": True}, "toxicty", "did you mean toxicity?"),
        ("/patients/A", {"arm": 1, "started_at": "03/04/2026"}, "started_at", "2026-01-31"),
        ("/patients/A", {"arm": 1, "started_at": "2026-03-04T10:00"}, "started_at", "with its zone"),
        ("/patients/A", {"arm": 1, "patient_id": "B"}, "patient_id", "make them agree"),
        ("/patients/A", {"arm": 1, "track": "escalation"}, "track", "this design has none"),
        ("/patients/A%00", {"arm": 1}, "patient", "remove it"),
        ("/patients/P1", {"arm": 1, "reason": " "}, "reason", "blank"),
        ("/enrollments", {"patient_id": 7}, "patient_id", "string"),
        ("/enrollments", {"patient_id": "P1 "}, "patient_id", "space"),
        ("/enrollments", {"patient_id": "\ud800"}, "patient_id", "string"),
        ("/enrollments", {"\ud800": 1}, "\\ud800", "the fields are"),
        ("/overrides", {"action": "close_arm", "reason": "x"}, "arm", "needs an arm"),
        ("/overrides", {"action": "close_arm", "arm": 9, "reason": "x"}, "arm", "no arm 9"),
        ("/overrides", {"action": "suspend"}, "reason", "required"),
        ("/overrides", {"action": "pause", "reason": "x"}, "action", "'suspend'"),
    ],
)
def test_a_bad_change(api, trial, path, body, field, fix):
    before = ok(trial.get("/export"))
    method = "PUT" if path.startswith("/patients") else "POST"
    reply = api.request(method, trial.path + path, content=json.dumps(body), headers=JSON)
    assert fix in refused(reply, 422)
    assert reply.json()["errors"][0]["field"] == field
    assert ok(trial.get("/export")) == before


@pytest.mark.parametrize(
    ("body", "detail"),
    [
        ({"history": "1NXN"}, 'history: cannot read "XN" at character 3'),
        ({"history": "1N", "patients": []}, "send one of them"),
        ({"patients": [{"patient_id": "A", "arm": 1}, {"patient_id": "B", "arm": 7}]}, "patients.1.arm"),
        ({"patients": [{"patient_id": "A", "arm": 1}] * 2}, "appears twice"),
    ],
)
def test_a_bad_evaluation(api, body, detail):
    assert detail in refused(api.post("/v1/evaluate", {"design": PROSTATE} | body), 422)


def test_requests_that_are_not_even_json(api):
    refused(api.request("POST", "/v1/evaluate", content="{", headers=JSON), 400, "malformed_json")
    for content in ("9" * 5000, b'"\xff"'):
        refused(api.request("POST", "/v1/evaluate", content=content, headers=JSON), 400, "malformed_json")
    refused(api.request("POST", "/v1/evaluate", data={"design": "x"}), 415, "not_json")
    refused(api.get("/v1/nothing"), 404, "not_found")


def test_a_field_sent_twice_is_not_guessed_at(api, trial):
    body = '{"arm": 1, "toxicity": true, "toxicity": false}'
    assert "toxicity" in refused(api.request("PUT", f"{trial.path}/patients/A", content=body, headers=JSON), 422)


def test_a_misspelt_query_parameter_is_not_ignored(trial):
    assert "cohorts" in refused(trial.get("/pathways", cohort=2), 422)
    assert "given twice" in refused(trial.upload("patient_id,arm\nZ,1", dry_run=[True, False]), 422)


def test_a_taken_id_and_one_that_cannot_be_addressed(api, trial):
    body = {"title": "x", "design": PROSTATE}
    refused(api.post("/v1/trials", body | {"trial_id": trial.id}), 409, "trial_exists")
    assert "leave out /" in refused(api.post("/v1/trials", body | {"trial_id": "A/B"}), 422)


def test_a_body_over_the_limit(database_url):
    with serving(database_url, max_body_bytes=1000) as api:
        for content in (b" " * 1001, iter([b" " * 600] * 2)):
            refused(api.request("POST", "/v1/evaluate", content=content, headers=JSON), 413, "body_too_large")


def test_a_whole_number_may_be_written_with_a_point(api):
    trial = api.trial(PROSTATE | {"max_patients": 39.0})
    assert ok(trial.put("A", arm=1.0, cohort=1.0))["arm"] == 1
