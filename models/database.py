"""The connection, and the two kinds of transaction: a consistent read, and a locked write."""

import sqlite3
import threading
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path
from typing import Any

from sqlalchemy import URL, Connection, create_engine, event, make_url, text
from sqlalchemy.exc import ArgumentError
from sqlalchemy.orm import Session

from models.tables import ChainRow

_LOCK_TIMEOUT_S = 30
_URL_FORMS = "Use sqlite:///path/to/file.db or postgresql://user:password@host/database."


class StorageError(Exception):
    """The database cannot be used as configured. The message says what to do."""


class Database:
    def __init__(self, url: str) -> None:
        self.url = _parse(url)
        self.is_sqlite = self.url.get_backend_name() == "sqlite"
        self.engine = create_engine(
            self.url,
            hide_parameters=True,  # they hold outcomes, and errors reach the log
            pool_size=10,
            max_overflow=30,
            pool_pre_ping=not self.is_sqlite,
            connect_args={"timeout": _LOCK_TIMEOUT_S} if self.is_sqlite else {"connect_timeout": 5},
        )
        # SQLite's own waiting polls, which starves some writers, so this process's threads queue here.
        self._turn: AbstractContextManager[Any] = threading.Lock() if self.is_sqlite else nullcontext()
        if self.is_sqlite:
            self._writer = self.engine.execution_options(begin="BEGIN IMMEDIATE")
            self._reader = self.engine
            event.listen(self.engine, "connect", self._configure_sqlite)
            event.listen(self.engine, "begin", _begin_sqlite)
        else:
            self._writer = self.engine.execution_options(isolation_level="READ COMMITTED")
            self._reader = self.engine.execution_options(isolation_level="REPEATABLE READ")

    @property
    def location(self) -> str:
        """Where the data are, without any password."""
        return str(self.url.database if self.is_sqlite else self.url.set(query={}).render_as_string())

    @contextmanager
    def read(self) -> Iterator[Session]:
        """One snapshot of the data."""
        with Session(self._reader) as session:
            yield session

    @contextmanager
    def write(self) -> Iterator[Session]:
        """Commits everything or nothing. Take `lock` before reading what is to be changed."""
        with self._turn, Session(self._writer, expire_on_commit=False) as session, session.begin():
            yield session

    def ping(self) -> None:
        with self.read() as session:
            session.execute(text("SELECT 1 FROM audit_chains LIMIT 1"))

    def close(self) -> None:
        self.engine.dispose()

    def prepare_file(self) -> None:
        """Make SQLite's folder and file, for their owner alone: the file holds the randomization seeds."""
        if self.is_sqlite:
            path = Path(str(self.url.database))
            try:
                path.parent.mkdir(parents=True, exist_ok=True)
                if not path.exists():
                    path.touch(mode=0o600)
            except OSError as error:
                raise StorageError(f"Cannot create the database at {path}: {error.strerror}.") from None

    @staticmethod
    def _configure_sqlite(connection: sqlite3.Connection, _record: object) -> None:
        connection.isolation_level = None  # `_begin_sqlite` opens transactions, so they cover reads and DDL
        deadline = time.monotonic() + _LOCK_TIMEOUT_S
        while True:
            try:
                connection.execute("PRAGMA journal_mode = WAL")
                break
            except sqlite3.OperationalError as error:
                # Workers that start together race to switch a new file to WAL, and SQLite does not wait.
                if error.sqlite_errorcode != sqlite3.SQLITE_BUSY or time.monotonic() > deadline:
                    raise
                time.sleep(0.02)
        connection.execute("PRAGMA synchronous = FULL")
        connection.execute("PRAGMA foreign_keys = ON")


def lock(session: Session, chain: str) -> ChainRow | None:
    """Become the one writer of a chain until the transaction ends. On SQLite, `write` already is."""
    if session.get_bind().dialect.name == "postgresql":
        session.execute(text(f"SET LOCAL lock_timeout = '{_LOCK_TIMEOUT_S}s'"))
    return session.get(ChainRow, chain, with_for_update=True, populate_existing=True)


def database_time(session: Session) -> float:
    """Seconds since 1970, by the one clock that every host shares."""
    is_sqlite = session.get_bind().dialect.name == "sqlite"
    clock = "(julianday('now') - 2440587.5) * 86400" if is_sqlite else "extract(epoch FROM clock_timestamp())"
    return float(session.execute(text(f"SELECT {clock}")).scalar_one())


def _begin_sqlite(connection: Connection) -> None:
    connection.exec_driver_sql(connection.get_execution_options().get("begin", "BEGIN"))


def _parse(text: str) -> URL:
    try:
        url = make_url(text)
    except (ArgumentError, ValueError):
        raise StorageError(f"The database URL cannot be read. {_URL_FORMS}") from None
    backend = url.get_backend_name()
    if backend in ("postgres", "postgresql"):
        return url.set(drivername="postgresql+psycopg")
    if backend != "sqlite":
        raise StorageError(f"The {backend} database is not supported. {_URL_FORMS}")
    if url.database in (None, "", ":memory:"):
        raise StorageError(f"An in-memory database would lose the trial. {_URL_FORMS}")
    return url.set(database=str(Path(str(url.database)).expanduser()))
