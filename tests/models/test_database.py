"""The schema, its migrations and the connection's settings."""

import os
import subprocess

import pytest
from alembic.autogenerate import compare_metadata
from alembic.runtime.migration import MigrationContext
from sqlalchemy import text

from migrations import migrate
from models.database import Database
from models.tables import Base
from service.access import tokens
from service.common.errors import UnauthenticatedError
from tests.support.server import COMMAND


@pytest.fixture
def database(database_url):
    database = Database(database_url)
    migrate(database)
    yield database
    database.close()


def test_the_migrations_build_the_tables_that_the_code_uses(database):
    with database.read() as session:
        assert compare_metadata(MigrationContext.configure(session.connection()), Base.metadata) == []


@pytest.mark.slow
def test_workers_that_start_together_all_migrate_safely(database_url):
    environment = os.environ | {"TRIALHELM_DATABASE_URL": database_url}
    # Each waits on its input until all have loaded, so that they really do race.
    loaded = "sys, migrations, service.settings, service.conduct.upgrading, service.cli.app"
    code = f"import {loaded}; print(flush=True); sys.stdin.read(); service.cli.app.app(['migrate'])"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    workers = [subprocess.Popen([COMMAND[0], "-c", code], env=environment, **pipes) for _ in range(4)]
    for worker in workers:
        worker.stdout.readline()
    for worker in workers:
        worker.stdin.close()
    assert [b"up to date" in worker.stdout.read() and worker.wait() == 0 for worker in workers] == [True] * 4


def test_sqlite_is_durable_and_private(tmp_path):
    database = Database(f"sqlite:///{tmp_path / 'trials.db'}")
    migrate(database)
    with database.read() as session:
        found = [session.scalar(text(f"PRAGMA {name}")) for name in ("journal_mode", "synchronous", "foreign_keys")]
    assert found == ["wal", 2, 1]
    assert (tmp_path / "trials.db").stat().st_mode & 0o077 == 0


def test_a_new_configured_token_replaces_the_old_and_none_is_stored_in_the_clear(database):
    old, new = "the-old-secret-of-the-admin", "the-new-secret-of-the-admin"
    assert [tokens.ensure_first(database, secret) for secret in (old, new, None)] == [None] * 3
    assert tokens.authenticate(database, new).role == "admin"
    with pytest.raises(UnauthenticatedError):
        tokens.authenticate(database, old)
    with database.read() as session:
        assert new not in str([session.execute(table.select()).all() for table in Base.metadata.sorted_tables])
