"""Webhooks, received by a stand-in and checked by the Standard Webhooks project's own library."""

import json

import pytest
from standardwebhooks import Webhook

from service import audit
from service.webhooks import deliveries
from tests.support.server import ok, refused, serving, wait_until
from tests.support.stand_in import stand_in
from tests.support.variants import example


@pytest.fixture
def receiver():
    with stand_in() as server:
        yield server


def serve(database_url, receiver, **settings):
    return serving(database_url, **{"outbound_hosts": receiver.host, "secret_key": "k" * 32} | settings)


def hook(trial, receiver):
    return ok(trial.post("/webhooks", {"url": f"http://{receiver.host}/hook"}), 201)


def settled(trial):
    wait_until(lambda: not trial.every("/webhooks")[0]["deliveries"]["pending"])
    return trial.every("/webhooks")[0]


def test_a_change_of_decision_is_announced_and_signed(database_url, receiver, monkeypatch):
    with serve(database_url, receiver) as api:
        trial = api.trial(history="1NN")
        secret = hook(trial, receiver)["secret"]
        ok(trial.patch("P1", site="West"))
        with monkeypatch.context() as patch:
            patch.setattr(audit, "append", None)
            assert trial.enroll("rolled back").status_code == 500
        trial.record_history("1N")
        assert (settled(trial)["secret"], secret in trial.get("/export").text) == (None, False)
        ((_, headers, body),) = receiver.requests
        data = Webhook(secret).verify(body, headers)["data"]
        assert (data["trial_id"], data["number"], data["next_dose"]["arm"]) == (trial.id, trial.decision["number"], 2)


def test_a_blinded_trials_messages_say_nothing_of_arms_even_by_their_timing(database_url, receiver):
    with serve(database_url, receiver) as api:
        trial = api.trial(example("bqd"))
        hook(trial, receiver)
        ok(trial.override("close_arm", arm=4))
        ok(trial.enroll("A"))
        settled(trial)
        (data,) = [json.loads(body)["data"] for *_, body in receiver.requests]
        assert data == {
            "trial_id": trial.id,
            "number": 3,
            "status": "enrolling",
            "slots": 79,
            "summary": "79 patients may be enrolled now.",
        }


def test_retries_keep_the_id_follow_no_redirect_and_end(database_url, receiver, monkeypatch):
    monkeypatch.setattr(deliveries, "RETRY_DELAYS_S", (0, 0))
    answers = iter([(500, ""), (307, "", ("Location", "/moved")), (204, ""), *[(404, "")] * 3])
    receiver.respond = lambda body: next(answers)
    with serve(database_url, receiver) as api:
        trial = api.trial()
        webhook = hook(trial, receiver)
        ok(trial.enroll("A"))
        assert settled(trial)["deliveries"]["delivered"] == 1
        assert len({(path, headers["webhook-id"], body) for path, headers, body in receiver.requests}) == 1
        ok(trial.enroll("B"))
        assert (settled(trial)["deliveries"]["failed"], settled(trial)["last_error"]) == (
            1,
            "The receiver answered 404.",
        )
        assert api.request("DELETE", f"{trial.path}/webhooks/{webhook['id']}").status_code == 204
        assert (trial.every("/webhooks"), len(receiver.requests)) == ([], 6)


def test_a_message_survives_a_restart_before_its_delivery(backend, database_url, receiver, monkeypatch):
    key = {"secret_key": None} if backend == "sqlite" else {}  # beside a SQLite file, the key is made and kept
    with monkeypatch.context() as patch:
        patch.setattr(deliveries.Courier, "step", lambda _: False)
        with serve(database_url, receiver, **key) as api:
            trial = api.trial()
            secret = hook(trial, receiver)["secret"]
            ok(trial.enroll("A"))
    assert receiver.requests == []
    with serve(database_url, receiver, **key) as api:
        settled(trial.seen_by(api))
    ((_, headers, body),) = receiver.requests
    assert Webhook(secret).verify(body, headers)["data"]["slots"] == 2


def test_only_allowed_hosts_are_called(database_url, receiver, monkeypatch):
    monkeypatch.setattr(deliveries, "RETRY_DELAYS_S", ())
    with stand_in() as other, serve(database_url, receiver) as api:
        trial = api.trial()
        refused(trial.post("/webhooks", {"url": f"http://{other.host}/"}), 422, "host_not_allowed")
        assert "user name" in refused(trial.post("/webhooks", {"url": f"http://{receiver.host}@{other.host}/"}), 422)
        assert "https://" in refused(trial.post("/webhooks", {"url": f"ftp://{receiver.host}/"}), 422)
        hook(trial, receiver)
    with serve(database_url, receiver, outbound_hosts="") as api:
        ok(trial.seen_by(api).enroll("A"))
        assert "not allowed" in settled(trial.seen_by(api))["last_error"]
    assert receiver.requests == other.requests == []


@pytest.mark.only_on("sqlite")
def test_a_blinded_trials_caution_does_not_tell_a_dose_from_placebo(database_url, receiver):
    with serve(database_url, receiver) as api:
        for arm in (0, 2):
            trial = api.trial(example("seamless"), "1NNN", trial_id=str(arm))
            ok(trial.put("X", arm=arm))
            hook(trial, receiver)
            ok(trial.patch("X", toxicity=True))
            assert len(trial.decision["warnings"]) == (arm == 2)
            settled(trial)
    on_placebo, on_dose = (json.loads(body)["data"] | {"trial_id": ""} for *_, body in receiver.requests)
    assert on_placebo == on_dose
