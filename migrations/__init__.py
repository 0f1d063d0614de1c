"""Alembic revisions, and the one way to apply them."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path

from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import Connection, text
from sqlalchemy.orm import Session

from models.database import Database, StorageError

_ADVISORY_LOCK = int.from_bytes(b"trialhlm")


def migrate(database: Database) -> str:
    """Bring the schema up to date in one transaction, and return its revision. Safe to race."""
    database.prepare_file()
    with database.write() as session:
        return _upgrade(session.connection(), database)


@contextmanager
def as_if_migrated(database: Database) -> Iterator[Session]:
    """A transaction that sees the present schema, and is then rolled back."""
    with database.write() as session:
        _upgrade(session.connection(), database)
        yield session
        session.rollback()


def _upgrade(connection: Connection, database: Database) -> str:
    if not database.is_sqlite:
        connection.execute(text("SELECT pg_advisory_xact_lock(:key)"), {"key": _ADVISORY_LOCK})
    _revision(connection, database)
    config = _config()
    config.attributes["connection"] = connection
    command.upgrade(config, "head")
    return str(_revision(connection, database))


def require_current(database: Database, *, or_older: bool = False) -> None:
    """For commands that only read: a mistyped path must not pass as an empty, valid database."""
    if database.is_sqlite and not Path(database.location).is_file():
        raise StorageError(f"There is no database at {database.location}. Check TRIALHELM_DATABASE_URL.")
    with database.read() as session:
        revision = _revision(session.connection(), database)
    if revision != _revisions()[0] and not (or_older and revision):
        raise StorageError(f"The database at {database.location} is not up to date. Run: trialhelm migrate")


def _config() -> Config:
    config = Config()
    config.set_main_option("script_location", str(Path(__file__).parent).replace("%", "%%"))
    return config


@cache
def _revisions() -> list[str]:
    """The newest first."""
    return [script.revision for script in ScriptDirectory.from_config(_config()).walk_revisions()]


def _revision(connection: Connection, database: Database) -> str | None:
    revision = MigrationContext.configure(connection).get_current_revision()
    if revision is not None and revision not in _revisions():
        raise StorageError(
            f"The database at {database.location} has schema revision {revision}, from a newer trialhelm. "
            "Upgrade trialhelm; nothing was changed."
        )
    return revision
