"""Receivers that are gone, busy or hanging, and two servers that send to them."""

import json
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from datetime import UTC, datetime, timedelta
from email.utils import format_datetime

import pytest
from sqlalchemy import update

from models.database import Database
from models.tables import DeliveryRow, WebhookRow
from service.common import outbound
from service.jobs.background import in_background
from service.webhooks import deliveries, sending
from service.webhooks.sending import Outcome
from tests.service.test_webhooks import hook, serve, settled
from tests.support.server import ok, wait_until
from tests.support.stand_in import stand_in


@pytest.fixture
def receiver():
    with stand_in() as server:
        yield server


@pytest.fixture
def database(database_url):
    with closing(Database(database_url)) as opened:
        yield opened


def state(trial):
    return trial.every("/webhooks")[0]


def numbers(receiver):
    return [json.loads(body)["data"]["number"] for *_, body in receiver.requests]


def answer_once_all_are_queued(trial, receiver, answer):
    queued = threading.Event()
    receiver.respond = lambda body: queued.wait() and answer
    try:
        for patient in "AB":
            ok(trial.enroll(patient))
    finally:
        queued.set()
    wait_until(lambda: state(trial)["last_error"])


def connections_page(trial):
    trial.api.client.post("/sign-in", data={"token": trial.api.token})
    return trial.api.client.get(f"/trials/{trial.id}/connections").text


def test_410_disables_a_webhook_until_it_is_added_again(database_url, database, receiver):
    with serve(database_url, receiver) as api:
        trial = api.trial()
        webhook = hook(trial, receiver)
        answer_once_all_are_queued(trial, receiver, (410, ""))
        ok(trial.enroll("C"))
        gone = state(trial)
        assert (gone["deliveries"], bool(gone["disabled_at"])) == ({"pending": 0, "delivered": 0, "failed": 2}, True)
        assert "410" in gone["last_error"]
        assert "<strong>Disabled " in connections_page(trial)
        with database.write() as session:  # as from a decision that was being written just then
            session.execute(update(DeliveryRow).values(status="pending"))
        assert (settled(trial), len(receiver.requests)) == (gone, 1)

        receiver.respond = lambda body: (200, "")
        api.request("DELETE", f"{trial.path}/webhooks/{webhook['id']}")
        hook(trial, receiver)
        ok(trial.halt())
        assert settled(trial)["deliveries"]["delivered"] == 1
        assert trial.verification["valid"]


@pytest.mark.parametrize(
    ("status", "retry_after", "seconds"),
    [
        (429, "7200", 7200),
        pytest.param(503, "date", 7200, marks=pytest.mark.only_on("sqlite")),
        pytest.param(503, "9" * 30, 86_400, marks=pytest.mark.only_on("sqlite")),
        pytest.param(502, "soon", 3600, marks=pytest.mark.only_on("sqlite")),
    ],
)
@pytest.mark.slow
def test_a_busy_receiver_is_left_alone_and_then_gets_its_messages_in_order(
    database_url, database, receiver, monkeypatch, status, retry_after, seconds
):
    monkeypatch.setattr(deliveries, "RETRY_DELAYS_S", (3600,))
    monkeypatch.setattr(deliveries, "_LONGEST_UNASKED_PAUSE_S", 3600)
    with serve(database_url, receiver) as api:
        trial, expected = api.trial(), datetime.now(UTC) + timedelta(seconds=seconds)
        hook(trial, receiver)
        header = ("Retry-After", format_datetime(expected, usegmt=True) if retry_after == "date" else retry_after)
        answer_once_all_are_queued(trial, receiver, (status, "", header))
        assert abs(datetime.fromisoformat(state(trial)["paused_until"]) - expected) < timedelta(minutes=10)
        assert "<strong>Paused until " in connections_page(trial)
        assert (deliveries.take_turn(database), numbers(receiver)) == (None, [2])

        receiver.respond = lambda body: (200, "")
        with database.write() as session:
            session.execute(update(WebhookRow).values(paused_until=WebhookRow.paused_until - seconds - 600))
            session.execute(update(DeliveryRow).values(due=DeliveryRow.due - seconds - 600))
        assert (settled(trial)["paused_until"], state(trial)["last_error"]) == (None, None)
        assert numbers(receiver) == [2, 2, 3]


def test_receivers_that_hang_delay_no_other_and_two_servers_keep_each_ones_order(database_url, receiver, monkeypatch):
    monkeypatch.setattr(outbound, "TIMEOUT_S", 600)
    monkeypatch.setattr(deliveries, "LEASE_S", 900)
    answering = threading.Event()
    with (
        stand_in() as hanging,
        serve(database_url, receiver, outbound_hosts=f"{receiver.host},{hanging.host}") as api,
        in_background(api.app.state.settings),
    ):
        hanging.respond = lambda body: answering.wait() and (200, "")
        stuck, other = api.trial(), api.trial()
        for number in range(10):
            ok(stuck.post("/webhooks", {"url": f"http://{hanging.host}/{number}"}), 201)
        hook(other, receiver)
        try:
            for trial in (stuck, other):
                for patient in "ABC":
                    ok(trial.enroll(patient))
            settled(other)
            wait_until(lambda: len(hanging.requests) >= 10)
            assert (numbers(receiver), numbers(hanging)) == ([2, 3, 4], [2] * 10)
        finally:
            answering.set()
        wait_until(lambda: all(each["deliveries"]["delivered"] == 3 for each in stuck.every("/webhooks")))
    arrivals = [(path, number) for (path, *_), number in zip(hanging.requests, numbers(hanging), strict=True)]
    assert [number for _, number in sorted(arrivals, key=lambda each: each[0])] == [2, 3, 4] * 10


def test_one_server_gets_the_turn_and_one_whose_turn_has_lapsed_records_nothing(
    database_url, database, receiver, monkeypatch
):
    monkeypatch.setattr(deliveries.Courier, "step", lambda _: False)
    with serve(database_url, receiver) as api, ThreadPoolExecutor(4) as servers:
        trial = api.trial()
        hook(trial, receiver)
        for patient in "AB":
            ok(trial.enroll(patient))
        (lost,) = filter(None, servers.map(deliveries.take_turn, [database] * 8))
        with database.write() as session:
            session.execute(update(WebhookRow).values(busy_until=1))
        monkeypatch.setattr(deliveries, "LEASE_S", 900)
        taken = deliveries.take_turn(database)
        assert taken.message.id == lost.message.id
        deliveries.end_turn(database, lost, Outcome("Late."))
        assert (state(trial)["last_error"], deliveries.take_turn(database)) == (None, None)
        deliveries.end_turn(database, taken, Outcome())
        assert deliveries.take_turn(database).message.id != lost.message.id


@pytest.mark.only_on("sqlite")
def test_even_an_unforeseen_fault_is_shown_and_counts_as_an_attempt(database_url, receiver, monkeypatch):
    monkeypatch.setattr(deliveries, "RETRY_DELAYS_S", ())
    monkeypatch.setattr(sending, "_headers", None)
    with serve(database_url, receiver) as api:
        trial = api.trial()
        hook(trial, receiver)
        ok(trial.enroll("A"))
        assert "failed unexpectedly (TypeError)" in settled(trial)["last_error"]
