"""A receiver that fails for a while ends up with the truth, and one whose secret is rotated misses nothing."""

import json
import time
from contextlib import closing
from datetime import timedelta

import pytest
from sqlalchemy import select, update
from standardwebhooks import Webhook, WebhookVerificationError

from models.database import Database
from models.tables import DeliveryRow
from service import audit
from service.jobs.background import in_background
from service.webhooks import deliveries
from service.webhooks.sending import Outcome, send
from tests.service.test_webhooks import hook, serve, settled
from tests.support.rows import rows_of
from tests.support.server import ok, refused, wait_until
from tests.support.stand_in import stand_in


@pytest.fixture
def receiver():
    with stand_in() as server:
        yield server


@pytest.fixture
def database(database_url):
    with closing(Database(database_url)) as opened:
        yield opened


@pytest.fixture
def unsent(database_url, receiver, monkeypatch):
    """A trial with a webhook, whose turns the test takes itself."""
    monkeypatch.setattr(deliveries.Courier, "step", lambda _: False)
    with serve(database_url, receiver) as api:
        trial = api.trial()
        hook(trial, receiver)
        yield trial


def halt_and_resume(trial, times=1):
    for _ in range(times):
        ok(trial.halt())
        ok(trial.override("resume"))


def tried(database, outcome):
    """The number of the decision whose message has the next turn, which then ends so."""
    turn = deliveries.take_turn(database)
    if turn is None:
        return None
    deliveries.end_turn(database, turn, outcome)
    return json.loads(turn.message.payload)["data"]["number"]


def let_the_gap_pass(database):
    with database.write() as session:
        session.execute(update(DeliveryRow).values(due=1))


def test_after_an_outage_two_servers_send_the_whole_backlog_in_order(database_url, receiver, monkeypatch):
    monkeypatch.setattr(deliveries, "RETRY_DELAYS_S", (3600,))
    taken, is_up = [], False

    def respond(body):
        if not is_up:
            return 500, ""
        taken.append(json.loads(body)["data"])
        return 200, ""

    receiver.respond = respond
    with serve(database_url, receiver) as api, in_background(api.app.state.settings):
        trial = api.trial()
        hook(trial, receiver)
        halt_and_resume(trial, 3)
        wait_until(lambda: trial.every("/webhooks")[0]["last_error"])
        assert {json.loads(body)["data"]["number"] for *_, body in receiver.requests} == {2}
        is_up = True
        ok(trial.halt())  # which does not wait an hour for the retry
        assert settled(trial)["deliveries"] == {"pending": 0, "delivered": 7, "failed": 0}
    assert [each["number"] for each in taken] == [2, 3, 4, 5, 6, 7, 8]
    assert [each["status"] for each in taken] == ["suspended", "enrolling"] * 3 + ["suspended"]


def test_a_message_that_comes_during_a_failing_call_brings_on_another_try(unsent, database):
    ok(unsent.halt())
    turn = deliveries.take_turn(database)
    ok(unsent.override("resume"))
    deliveries.end_turn(database, turn, Outcome("Down."))
    assert [tried(database, Outcome()) for _ in range(3)] == [2, 3, None]


def test_tries_that_new_messages_bring_on_use_up_no_retries(unsent, database, monkeypatch):
    monkeypatch.setattr(deliveries, "RETRY_DELAYS_S", (3600,))
    for _ in range(3):
        halt_and_resume(unsent)
        assert [tried(database, Outcome("Refused.", is_refusal=True)) for _ in range(2)] == [2, None]
    let_the_gap_pass(database)
    assert [tried(database, Outcome()) for _ in range(7)] == [2, 3, 4, 5, 6, 7, None]


@pytest.mark.parametrize("is_refusal", [True, False])
def test_a_receiver_that_takes_nothing_loses_nothing(unsent, database, is_refusal):
    halt_and_resume(unsent)
    failure = Outcome("Down.", is_refusal=is_refusal)
    for attempt in range(7):
        expected = [2, 3] if is_refusal and attempt >= 5 else [2]
        assert list(iter(lambda: tried(database, failure), None)) == expected
        let_the_gap_pass(database)
    assert [tried(database, Outcome()) for _ in range(3)] == [2, 3, None]


def test_a_message_that_alone_is_refused_keeps_no_halt_back_and_never_comes_after_it(
    database_url, receiver, monkeypatch
):
    monkeypatch.setattr(deliveries, "RETRY_DELAYS_S", (0, 0, 0, 0, 3600))
    receiver.respond = lambda body: (200 if "suspended" in body else 400, "")
    with serve(database_url, receiver) as api:
        trial = api.trial()
        hook(trial, receiver)
        ok(trial.enroll("A"))
        wait_until(lambda: len(receiver.requests) == 5)
        ok(trial.halt())
        assert settled(trial)["deliveries"] == {"pending": 0, "delivered": 1, "failed": 1}
    assert [json.loads(body)["data"]["number"] for *_, body in receiver.requests] == [2] * 6 + [3]


def numbers(bodies):
    return [json.loads(body)["data"]["number"] for body in bodies]


@pytest.mark.only_on("sqlite")
@pytest.mark.parametrize("has_taken_one", [False, True])
def test_a_receiver_that_comes_back_between_any_two_calls_gets_everything_in_order(
    database_url, receiver, monkeypatch, has_taken_one
):
    monkeypatch.setattr(deliveries, "RETRY_DELAYS_S", (0,) * 100)
    answers, taken = [], []

    def respond(body):
        if answers:
            return answers.pop(), ""
        taken.append(body)
        return 200, ""

    receiver.respond = respond
    monkeypatch.setattr(deliveries.Courier, "step", lambda _: False)
    with serve(database_url, receiver) as api:
        database, outbound = api.app.state.database, api.app.state.outbound
        for status, failures in ((500, 6), (404, 7), (500, 8)):
            trial = api.trial()
            hook(trial, receiver)
            taken.clear()
            for batch in (int(has_taken_one), 2):
                halt_and_resume(trial, batch)
                answers += [status] * failures * (batch == 2)
                while turn := deliveries.take_turn(database):
                    deliveries.end_turn(database, turn, send(outbound, turn.hook, turn.message, turn.last_taken))
            assert numbers(taken) == sorted(numbers(taken))
            assert set(numbers(taken)) == set(range(2, trial.decision["number"] + 1))


@pytest.mark.only_on("sqlite")
def test_a_message_that_crashes_a_working_receiver_keeps_no_halt_back(database_url, receiver, monkeypatch):
    monkeypatch.setattr(deliveries, "RETRY_DELAYS_S", (0, 0, 0, 0, 3600))
    receiver.respond = lambda body: (500 if numbers([body]) == [3] else 200, "")
    with serve(database_url, receiver) as api:
        trial = api.trial()
        hook(trial, receiver)
        halt_and_resume(trial)
        wait_until(lambda: len(receiver.requests) == 6)
        ok(trial.halt())
        assert settled(trial)["deliveries"] == {"pending": 0, "delivered": 2, "failed": 1}
    assert numbers(body for *_, body in receiver.requests) == [2, *[3] * 6, 2, 3, 4]


@pytest.mark.only_on("sqlite")
def test_receivers_that_failed_together_are_not_retried_together(unsent, database, receiver, monkeypatch):
    monkeypatch.setattr(deliveries, "RETRY_DELAYS_S", (1_000_000,))
    for _ in range(9):
        hook(unsent, receiver)
    ok(unsent.halt())
    while tried(database, Outcome("Down.")):
        pass
    with database.read() as session:
        gaps = [due - time.time() for due in session.scalars(select(DeliveryRow.due))]
    assert len(gaps) == 10
    assert 899_000 < min(gaps) < max(gaps) - 10_000 < 1_090_000


def signs(secret, request):
    _, headers, body = request
    try:
        return bool(Webhook(secret).verify(body, headers))
    except WebhookVerificationError:
        return False


def test_an_old_secret_signs_for_a_day_beside_the_new(database_url, receiver, monkeypatch):
    with serve(database_url, receiver) as api:
        trial = api.trial()
        first = hook(trial, receiver)
        refused(trial.post("/webhooks/unknown/secret", None), 404, "webhook_not_found")
        refused(api.trial().post(f"/webhooks/{first['id']}/secret", None), 404, "webhook_not_found")
        rotated = [ok(trial.post(f"/webhooks/{first['id']}/secret", None), 201) for _ in range(2)]
        secrets = [each["secret"] for each in (first, *rotated)]
        ok(trial.halt())
        assert (settled(trial)["secret"], bool(settled(trial)["old_secret_until"])) == (None, True)
        assert [signs(each, receiver.requests[-1]) for each in secrets] == [True, True, True]
        assert not any(each.removeprefix("whsec_") in str(rows_of(database_url)) for each in secrets)

        later = audit.now() + timedelta(hours=24)
        monkeypatch.setattr(audit, "now", lambda: later)
        ok(trial.override("resume"))
        assert settled(trial)["old_secret_until"] is None
        assert [signs(each, receiver.requests[-1]) for each in secrets] == [False, False, True]
        assert [each["action"] for each in trial.every("/audit")].count("webhook_secret_rotated") == 2
        assert trial.verification["valid"]
        assert [trial.post(f"/webhooks/{first['id']}/secret", None).status_code for _ in range(11)][9:] == [201, 422]


@pytest.mark.only_on("sqlite")
def test_a_rotation_mends_a_secret_whose_key_was_lost(database_url, receiver):
    with serve(database_url, receiver) as api:
        trial = api.trial()
        webhook = hook(trial, receiver)
    with serve(database_url, receiver, secret_key="another" * 5) as api:
        trial = trial.seen_by(api)
        secret = ok(trial.post(f"/webhooks/{webhook['id']}/secret", None))["secret"]
        ok(trial.halt())
        settled(trial)
    assert signs(secret, receiver.requests[0])
