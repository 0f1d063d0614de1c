"""A PostgreSQL connection that falls silent, at either end. The waits are shortened."""

import time
from contextlib import closing, contextmanager, suppress

import pytest
from sqlalchemy import func, select

from models import postgresql_silence
from models.database import OUTAGES, Database, lock
from models.tables import UnblindingNoteRow
from service import audit
from service.conduct.locked import LockedTrial
from tests.support.bad_line import bad_line
from tests.support.server import ok, refused, serving, wait_until
from tests.support.variants import example

pytestmark = pytest.mark.only_on("postgresql")


@pytest.fixture
def soon(monkeypatch):
    monkeypatch.setattr(postgresql_silence, "ABANDONED_S", 1.5)
    monkeypatch.setattr(postgresql_silence, "LOCK_WAIT_S", 0.2)


@contextmanager
def locked(url, trial):
    with closing(Database(url)) as database, database.write() as session:
        lock(session, audit.chain_of(trial.id))
        yield session


def begin_a_statement(session):
    """The server then waits for the rest of it, and its timeout for idle transactions does not run."""
    connection = session.connection().connection.driver_connection
    connection.lock.acquire()  # so that no sign of life completes it
    connection.pgconn.enter_pipeline_mode()
    connection.pgconn.send_query_params(b"SELECT 1", None)
    connection.pgconn.send_flush_request()
    connection.pgconn.flush()
    wait_until(lambda: connection.pgconn.consume_input() or not connection.pgconn.is_busy())
    return connection


@pytest.mark.parametrize("in_a_statement", [False, True])
def test_a_writer_that_falls_silent_loses_the_lock_to_a_halt(api, soon, in_a_statement):
    trial = api.trial(example("boin"), "1N")
    with bad_line(api.database_url) as line, suppress(*OUTAGES), locked(line.url, trial) as session:
        connection = begin_a_statement(session) if in_a_statement else None
        line.is_up.clear()
        reply = trial.halt()
        line.is_up.set()
        if connection:
            connection.pgconn.finish()
            connection.lock.release()
    assert ok(reply, 201)["status"] == "suspended"
    assert trial.verification["valid"]


def test_a_writer_that_is_only_computing_keeps_it(api, soon, monkeypatch):
    trial, make = api.trial(example("boin")), LockedTrial.make
    monkeypatch.setattr(LockedTrial, "make", lambda *arguments: time.sleep(2.5) or make(*arguments))
    ok(trial.enroll("A"), 201)


def test_a_write_to_a_database_that_freezes_gives_up_and_can_be_sent_again(database_url, monkeypatch):
    with bad_line(database_url) as line, serving(line.url) as api:
        trial, make = api.trial(example("boin")), LockedTrial.make
        with monkeypatch.context() as patch:
            patch.setattr(postgresql_silence, "ANSWER_S", 1)
            patch.setattr(LockedTrial, "make", lambda *arguments: line.is_up.clear() or make(*arguments))
            reply = trial.halt()
        line.is_up.set()
        refused(reply, 503, "database_unavailable")
        ok(trial.halt(), 201)
        assert trial.verification["valid"]


@pytest.mark.parametrize("next_comes", ["a read", "a change", "nobody"])
def test_unblinding_needs_no_lock_and_enters_the_trail_afterwards(api, next_comes):
    trial = api.trial(example("boin"), "1N", blinded=True)
    investigator = trial.as_role("investigator")
    with locked(api.database_url, trial):
        replies = [investigator.unblind("P1", reason) for reason in ("Anaphylaxis.", "The next shift asks.")]
        ok(investigator.get("/decision"))
    first, again = ok(replies[0], 201), ok(replies[1], 200)
    assert (first["arm"], again) == (1, first)
    if next_comes == "a change":
        ok(trial.halt())
    elif next_comes == "nobody":
        wait_until(lambda: api.app.state.database.glance(select(func.count(UnblindingNoteRow.number))) == [(0,)])
    entries = [each for each in trial.every("/audit") if each["action"] in ("patient_unblinded", "trial_halted")]
    assert [(each["actor"], each["reason"], each["request_id"]) for each in entries[:2]] == [
        ("a investigator", "Anaphylaxis.", replies[0].headers["x-request-id"]),
        ("a investigator", "The next shift asks.", replies[1].headers["x-request-id"]),
    ]
    assert len(entries) == 2 + (next_comes == "a change")
    assert (ok(trial.get("/patients/P1"))["unblinded_at"], trial.verification["valid"]) == (first["unblinded_at"], True)
