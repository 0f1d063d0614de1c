"""A database that hangs, has been deleted, or is from a newer release."""

from pathlib import Path

import pytest
from sqlalchemy import text

from models import database as connection
from models.database import Database
from service.api import guard
from tests.support.command import run
from tests.support.server import free_port, ok, refused
from tests.support.variants import example


@pytest.fixture
def owner(own_api):
    database = Database(own_api.database_url)
    yield database
    database.close()


@pytest.mark.only_on("postgresql")
def test_a_database_that_hangs_counts_as_away(own_api, owner, monkeypatch):
    trial = own_api.trial(example("boin"))
    before = trial.decision
    with owner.write() as session, monkeypatch.context() as patch:
        patch.setattr(guard, "PATIENCE_S", 0.1)
        session.execute(text("LOCK TABLE tokens, audit_chains, alembic_version"))
        for reply in (own_api.get("/readyz"), trial.get("/decision"), trial.enroll("A")):
            refused(reply, 503, "database_unavailable")
    assert trial.decision == before


@pytest.mark.only_on("sqlite")
def test_nothing_is_acknowledged_into_a_deleted_file(own_api, owner):
    trial = own_api.trial(example("boin"))
    Path(owner.location).unlink()
    refused(trial.enroll("A"), 503, "database_unavailable")
    assert not Path(owner.location).exists()


@pytest.mark.only_on("sqlite")
def test_a_write_does_not_wait_for_ever(own_api, monkeypatch):
    trial, database = own_api.trial(example("boin")), own_api.app.state.database
    with database.write(), monkeypatch.context() as patch:
        patch.setattr(connection, "_LOCK_TIMEOUT_S", 0.1)
        refused(trial.enroll("A"), 503, "database_unavailable")
    ok(trial.enroll("A"), 201)


def test_a_newer_database_is_refused_and_left_alone(own_api, owner, tmp_path):
    with owner.write() as session:
        session.execute(text("UPDATE alembic_version SET version_num = '9999'"))
    refused(own_api.get("/readyz"), 503)
    commands = ["migrate", "verify", "demo", "token list", f"serve --port {free_port()}", "worker"]
    for arguments in (*map(str.split, commands), ["backup", tmp_path / "copy"]):
        result = run(*arguments, url=own_api.database_url)
        assert (result.exit_code, "revision 9999, from a newer trialhelm" in result.stderr) == (1, True), arguments
    assert owner.glance(text("SELECT version_num FROM alembic_version")) == [("9999",)]
