"""Alembic revisions, and the one way to apply them."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path

from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import Connection, inspect, text
from sqlalchemy.orm import Session

from models import postgresql
from models.database import Database
from models.errors import StorageError
from models.tables import Base, ChainRow

_ADVISORY_LOCK = int.from_bytes(b"trialhlm")
_VERSIONS = "alembic_version"
_OURS_ALONE = "Give trialhelm a database of its own, or a schema that is alone on its search_path; nothing was changed."


def migrate(database: Database) -> str:
    """Bring the schema up to date in one transaction, and return its revision. Safe to race."""
    database.prepare_file()
    with database.write() as session:
        return upgrade(session.connection(), database)


@contextmanager
def as_if_migrated(database: Database) -> Iterator[Session]:
    """A transaction that sees the present schema, and is then rolled back."""
    with database.write() as session:
        upgrade(session.connection(), database)
        yield session
        session.rollback()


def lock_schema(connection: Connection) -> None:
    """Until the transaction ends, so it holds behind a pooler too. On SQLite, a write is alone already."""
    if connection.dialect.name == "postgresql":
        from models.postgresql_silence import allow_a_long_transaction  # SQLite has no need of the driver

        postgresql.require_fit_for_writing(connection)
        allow_a_long_transaction(connection)
        connection.execute(text("SELECT pg_advisory_xact_lock(:key)"), {"key": _ADVISORY_LOCK})


def upgrade(connection: Connection, database: Database, to: str = "head") -> str:
    """Within the caller's transaction."""
    lock_schema(connection)
    revision_of(connection, database)
    config = _config()
    config.attributes["connection"] = connection
    command.upgrade(config, to)
    return str(revision_of(connection, database))


def require_current(database: Database, *, or_older: bool = False) -> None:
    """For commands that only read: a mistyped path must not pass as an empty, valid database."""
    if database.is_sqlite and not Path(database.location).is_file():
        raise StorageError(f"There is no database at {database.location}. Check TRIALHELM_DATABASE_URL.")
    with database.read() as session:
        revision = revision_of(session.connection(), database)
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


def revision_of(connection: Connection, database: Database) -> str | None:
    """None if it has none of our tables. Refuses a database that is another application's, or a newer release's."""
    place, tables = f"The database at {database.location}", set(inspect(connection).get_table_names())
    if _VERSIONS not in tables:
        if taken := sorted(tables & set(Base.metadata.tables)):
            raise StorageError(
                f"{place} has a table {taken[0]} that trialhelm's migrations did not make. {_OURS_ALONE}"
            )
        return None
    # Another application may number its revisions as we do, so the tables count too.
    found = MigrationContext.configure(connection).get_current_heads() if ChainRow.__tablename__ in tables else ()
    if len(found) != 1 or not re.fullmatch(r"\d{4}", found[0]):
        raise StorageError(f"{place} has another application's {_VERSIONS} table. {_OURS_ALONE}")
    if found[0] not in _revisions():
        raise StorageError(
            f"{place} has schema revision {found[0]}, from a newer trialhelm. Upgrade trialhelm; nothing was changed."
        )
    return found[0]
