"""Tokens and roles."""

import pytest

from tests.support.designs import PROSTATE
from tests.support.routes import operations
from tests.support.server import ok, refused

ROLES = ["admin", "statistician", "coordinator", "pharmacist", "monitor"]
OPEN = {"/healthz", "/readyz", "/metrics"}


def test_no_route_under_v1_is_open(api):
    issued = ok(api.post("/v1/tokens", {"name": "gone", "role": "admin"}), 201)
    assert api.request("DELETE", f"/v1/tokens/{issued['id']}").status_code == 204
    for operation in operations(api):
        for token in (None, "wrong", issued["token"]):
            reply = api.using(token).request(operation.method, operation.address(), operation.bodies[0])
            assert reply.status_code == (200 if operation.path in OPEN else 401), operation


@pytest.mark.parametrize("role", ROLES)
def test_each_role_may_do_what_is_its_own(api, role):
    trial = api.trial(history="1N").as_role(role)
    new = {"trial_id": f"{trial.id}-2", "title": "x", "design": PROSTATE}
    attempts = {
        "admin": [trial.api.get("/v1/tokens"), trial.api.post("/v1/tokens", {"name": "x", "role": "admin"})],
        "admin statistician coordinator": [trial.enroll("A"), trial.patch("P1", site="x"), trial.put("B", arm=1)],
        "admin statistician": [
            trial.api.post("/v1/trials", new),
            trial.override("suspend"),
            trial.post("/amendments", {"design": PROSTATE, "reason": "x"}),
        ],
        "admin statistician coordinator monitor": [
            trial.get(path) for path in ("/decision", "/decisions", "/decisions/1", "/pathways", "/export", "/audit")
        ],
        " ".join(ROLES): [trial.get(path) for path in ("", "/enrollments", "/patients", "/patients/P1")],
    }
    for allowed, replies in attempts.items():
        for reply in replies:
            assert reply.is_success if role in allowed else reply.status_code == 403, reply.url


def test_a_pharmacist_sees_arms_and_no_outcomes(api):
    trial = api.trial(history="1T", blinded=True)
    ok(trial.enroll("A"))
    pharmacist = trial.as_role("pharmacist")
    assert [set(each) for each in pharmacist.every("/patients")] == [
        {"patient_id", "arm", "dose", "randomization_number"}
    ] * 2
    (assignment,) = pharmacist.every("/enrollments")
    assert (assignment["arm"], assignment["probabilities"]) == (1, None)


def test_to_a_limited_token_other_trials_do_not_exist(api):
    own, other = api.trial(), api.trial(history="1N")
    limited = api.as_role("admin", trials=[own.id])
    assert [each["trial_id"] for each in limited.every("/v1/trials")] == [own.id]
    for operation in operations(api):
        if "{trial}" in operation.path and not operation.path.endswith("/trigger"):
            reply = limited.request(
                operation.method, operation.address(trial=other.id, patient="P1"), operation.bodies[0]
            )
            refused(reply, 404, "trial_not_found")
    refused(limited.post("/v1/tokens", {"name": "wider", "role": "admin"}), 403)
    refused(limited.post("/v1/trials", {"trial_id": other.id, "title": "x", "design": PROSTATE}), 403)


def test_a_token_is_shown_once_and_its_life_is_audited(api):
    issued = ok(api.post("/v1/tokens", {"name": "EDC", "role": "coordinator"}), 201)
    api.request("DELETE", f"/v1/tokens/{issued['id']}")
    entries = [entry for entry in api.every("/v1/tokens/audit") if entry["subject"] == issued["id"]]
    assert [entry["action"] for entry in entries] == ["token_created", "token_revoked"]
    assert issued["token"] not in str(entries) + str(api.every("/v1/tokens"))
    refused(api.request("DELETE", "/v1/tokens/nothing"), 404, "token_not_found")
