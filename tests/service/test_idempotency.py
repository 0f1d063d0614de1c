"""A POST that is sent again with its Idempotency-Key."""

import threading
import uuid
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

import pytest
from sqlalchemy import exc

from service import audit
from service.access.idempotency import KeyedRequest
from tests.support.first_in_human import DESIGN, TWENTY
from tests.support.routes import operations
from tests.support.rows import rows_of
from tests.support.server import ok, refused, serving


@pytest.fixture
def key():
    return str(uuid.uuid4())


def post(api, path, body, key, **options):
    return api.request("POST", path, body, {"Idempotency-Key": key}, **options)


def issue(api, key, **fields):
    return post(api, "/v1/tokens", {"name": key, "role": "monitor"} | fields, key)


def issued(api, key):
    return sum(each["name"] == key for each in api.every("/v1/tokens"))


def outage(*_):
    raise exc.TimeoutError


def test_a_retry_gets_the_first_secret_which_is_not_stored_in_the_clear(database_url, key):
    requests = [
        ("/v1/tokens", {"name": "EDC", "role": "monitor"}, "token"),
        ("/v1/trials/T/webhooks", {"url": "https://edc.example.org/hook"}, "secret"),
    ]
    settings = {"outbound_hosts": "edc.example.org", "secret_key": "k" * 32}
    with serving(database_url, **settings) as api, serving(database_url, **settings) as other:
        api.trial(trial_id="T")
        for path, body, name in requests:
            first, again = (post(server, path, body, key + name) for server in (api, other))
            assert ok(first, 201) == ok(again, 201)
            assert [each.headers.get("idempotent-replayed") for each in (first, again)] == [None, "true"]
            assert first.json()[name] not in str(rows_of(database_url))
        assert (len(api.every("/v1/tokens")), len(api.every("/v1/trials/T/webhooks"))) == (2, 1)
        assert key not in str(rows_of(database_url))


@pytest.mark.only_on("sqlite")
@pytest.mark.slow
def test_every_post_that_stores_anything_takes_a_key_and_its_retry_stores_nothing(own_api):
    paths, replayed = ok(own_api.get("/openapi.json"))["paths"], set()

    def stored():
        tables = rows_of(own_api.database_url)
        return {name: len(rows) for name, rows in tables.items() if name != "audit_entries"}

    for operation in (each for each in operations(own_api) if each.method == "POST"):
        declared = paths[operation.path]["post"]
        request = (own_api, operation.address(), operation.bodies[0], operation.path)
        before, first = stored(), post(*request, content=[*operation.files, None][0])
        after, again = stored(), post(*request, content=[*operation.files, None][0])
        assert (stored(), again.is_success) == (after, first.is_success), operation.path
        assert after == before or "Idempotency-Key" in [each["name"] for each in declared["parameters"]]
        if "idempotent-replayed" in again.headers:
            assert (again.status_code, again.content) == (first.status_code, first.content)
            replayed.add(operation.path.rpartition("/")[2])
    assert replayed >= {"trials", "overrides", "amendments", "imports", "halts", "simulations", "studies", "people"}


def test_a_key_is_for_one_request_of_one_caller(api, key):
    first = ok(issue(api, key), 201)
    refused(issue(api, key, role="admin"), 422, "idempotency_key_reused")
    refused(post(api, "/v1/people", {"name": key, "role": "monitor"}, key), 422, "idempotency_key_reused")
    assert ok(post(api, "/v1/tokens", {"name": key, "role": "monitor"}, f'"{key}"')) == first
    refused(issue(api.as_role("monitor"), key), 403)
    assert ok(issue(api.as_role("admin"), key), 201)["token"] != first["token"]
    assert issued(api, key) == 2
    for unusable in ("", "k" * 256):
        assert "Idempotency-Key" in refused(post(api, "/v1/tokens", {}, unusable), 422)


def test_a_retried_expansion_adds_nobody_even_once_it_is_full(api, key):
    trial = api.trial(DESIGN, "1NNN 2NNN 3NNT")
    expand = {"action": "expand", "arms": [TWENTY], "patients": 1, "reason": "The committee agreed."}
    refused(post(api, f"{trial.path}/overrides", expand, key), 409, "no_dose_selected")  # which leaves the key unused
    ok(trial.override("select_dose", arm=TWENTY))
    ok(post(api, f"{trial.path}/overrides", expand, key), 201)
    ok(trial.enroll("A"), 201)
    ok(post(api, f"{trial.path}/overrides", expand, key), 201)
    refused(trial.enroll("B"), 409)
    assert trial.verification["valid"]


def test_an_enrollment_is_answered_as_it_stands_now_and_each_unblinding_is_audited(api, key):
    trial = api.trial(blinded=True)

    def enroll(patient):
        return post(api, f"{trial.path}/enrollments", {"patient_id": patient}, key)

    assert ok(enroll("A"), 201)["arm"] == ok(enroll("A"), 200)["arm"]
    refused(enroll("B"), 422, "idempotency_key_reused")
    for status in (201, 200):
        ok(post(api, f"{trial.path}/patients/A/unblinding", {"reason": "Anaphylaxis."}, f"{key} 2"), status)
    assert [each["action"] for each in trial.every("/audit")].count("patient_unblinded") == 2
    ok(trial.cancel("A"))
    refused(enroll("A"), 409, "enrollment_cancelled")


def test_a_form_is_the_same_whatever_its_boundary(api, key):
    path = f"{api.trial().path}/imports"
    first, again = (post(api, path, None, key, files={"file": b"patient_id,arm\nA,1\n"}) for _ in range(2))
    assert first.request.headers["content-type"] != again.request.headers["content-type"]
    assert ok(first)["added"] == ok(again)["added"] == 1
    refused(post(api, path, None, key, files={"file": b"patient_id,arm\nB,1\n"}), 422, "idempotency_key_reused")


def test_tries_that_race_make_one_change(api, key, monkeypatch):
    together, is_repeat = threading.Barrier(4, timeout=60), KeyedRequest.is_repeat

    def once_all_have_looked(keyed):
        if not (is_known := is_repeat(keyed)):
            together.wait()
        return is_known

    monkeypatch.setattr(KeyedRequest, "is_repeat", once_all_have_looked)
    with ThreadPoolExecutor(4) as clients:
        replies = list(clients.map(issue, [api] * 4, [key] * 4))
    assert issued(api, key) == 1
    assert len({each.json()["token"] for each in replies if each.is_success}) == 1
    assert all(each.is_success or each.json()["code"] == "already_done" for each in replies)


def test_a_failure_before_the_commit_leaves_the_key_unused_and_one_after_it_does_not(api, key, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(audit, "append", outage)
        refused(issue(api, key), 503)
    monkeypatch.setattr(KeyedRequest, "keep_reply", outage)
    ok(issue(api, key), 201)
    refused(issue(api, key), 409, "already_done")
    assert issued(api, key) == 1


def test_a_key_is_forgotten_after_a_week(own_api, key, monkeypatch):
    start = audit.now()
    ok(issue(own_api, "another"))
    for days, count in ((0, 1), (6.9, 1), (7.1, 2)):
        monkeypatch.setattr(audit, "now", lambda days=days: start + timedelta(days=days))
        ok(issue(own_api, key), 201)
        assert issued(own_api, key) == count
    assert len(rows_of(own_api.database_url)["idempotency_keys"]) == 1
