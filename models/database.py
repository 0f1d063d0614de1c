"""The connection, and the two kinds of transaction: a consistent read, and a locked write."""

import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from sqlalchemy import Engine, Executable, Row, create_engine, exc, text
from sqlalchemy.orm import Session

from models import postgresql, sqlite, urls
from models.errors import StorageError
from models.tables import ChainRow

_LOCK_TIMEOUT_S = 30
# SQLite's own waiting polls, which starves some writers, so this process's threads queue here, by file.
_TURNS: dict[str, threading.Lock] = {}

OUTAGES = (exc.OperationalError, exc.InterfaceError, exc.TimeoutError, StorageError)
"""What is raised while the database is away or too busy. A later try may succeed."""


class Database:
    def __init__(self, url: str) -> None:
        self.url = urls.parse(url)
        self.is_sqlite = self.url.get_backend_name() == "sqlite"
        self._turn = _TURNS.setdefault(self.location, threading.Lock())
        self.engine = self._create_engine(pool_size=10, max_overflow=20, pool_pre_ping=not self.is_sqlite)
        if self.is_sqlite:
            self._writer = self.engine.execution_options(begin="BEGIN IMMEDIATE")
            self._reader = self.engine.execution_options(begin="BEGIN")
        else:
            self._writer = self.engine.execution_options(isolation_level="READ COMMITTED")
            self._reader = self.engine.execution_options(isolation_level="REPEATABLE READ")
        self._glancer = self._create_engine(pool_size=4, max_overflow=0, isolation_level="AUTOCOMMIT")

    def _create_engine(self, **options: Any) -> Engine:
        ours = {} if self.is_sqlite else postgresql.connect_arguments(self.url)
        try:
            # Parameters hold outcomes, and errors reach the log.
            engine = create_engine(self.url, hide_parameters=True, connect_args=ours, **options)
        except (exc.ArgumentError, ValueError):
            raise StorageError("The database URL's hosts and ports cannot be read. Use one:5432,two:5432.") from None
        if self.is_sqlite:
            sqlite.configure(engine, Path(self.location), _LOCK_TIMEOUT_S)
        else:
            postgresql.configure(engine, has_transactions=options.get("isolation_level") != "AUTOCOMMIT")
        return engine

    @property
    def location(self) -> str:
        """Where the data are, without any password."""
        return str(self.url.database) if self.is_sqlite else urls.without_secrets(self.url)

    @contextmanager
    def read(self) -> Iterator[Session]:
        """One snapshot of the data."""
        with Session(self._reader) as session:
            yield session

    @contextmanager
    def write(self) -> Iterator[Session]:
        """Commits everything or nothing. Take `lock` before reading what is to be changed."""
        with self._write_sqlite() if self.is_sqlite else self._write_postgresql() as session:
            yield session

    def glance(self, query: Executable, **values: object) -> Sequence[Row[Any]]:
        """One query in one round trip, on connections that waiting writers cannot use up. Floats may be rounded."""

        def rows() -> Sequence[Row[Any]]:
            with self._glancer.connect() as connection:
                return connection.execute(query, values).all()

        try:
            return rows()
        except exc.DBAPIError as error:
            if not error.connection_invalidated:
                raise
            return rows()  # the connection was from before a restart of the database

    @contextmanager
    def _write_sqlite(self) -> Iterator[Session]:
        deadline = time.monotonic() + _LOCK_TIMEOUT_S  # for this process's queue, and then other processes' writes
        if not self._turn.acquire(timeout=_LOCK_TIMEOUT_S):
            raise exc.TimeoutError("other writes took too long")
        try:
            sqlite.checkpoint_if_due(Path(self.location))
            with Session(self._writer, expire_on_commit=False) as session, session.begin():
                session.connection(execution_options={"wait_s": deadline - time.monotonic()})
                yield session
        finally:
            self._turn.release()

    @contextmanager
    def _write_postgresql(self) -> Iterator[Session]:
        from models.postgresql_silence import showing_life  # the driver is slow to load, and SQLite has no need of it

        with (
            Session(self._writer, expire_on_commit=False) as session,
            session.begin(),
            showing_life(session.connection()),
        ):
            yield session

    def close(self) -> None:
        self.engine.dispose()
        self._glancer.dispose()

    def prepare_file(self) -> None:
        """Make SQLite's folder and file, for their owner alone: the file holds the randomization seeds."""
        if self.is_sqlite:
            path = Path(self.location)
            try:
                path.parent.mkdir(parents=True, exist_ok=True)
                if not path.exists():
                    path.touch(mode=0o600)
            except OSError as error:
                raise StorageError(f"Cannot create the database at {path}: {error.strerror}.") from None


def lock(session: Session, chain: str) -> ChainRow | None:
    """Become the one writer of a chain until the transaction ends. On SQLite, `write` already is."""
    if (row := lock_if_free(session, chain)) or session.get_bind().dialect.name == "sqlite":
        return row
    from models.postgresql_silence import wait_for_lock

    take = partial(session.get, ChainRow, chain, with_for_update=True, populate_existing=True)
    return wait_for_lock(session, take, _LOCK_TIMEOUT_S)


def lock_if_free(session: Session, chain: str) -> ChainRow | None:
    return session.get(ChainRow, chain, with_for_update={"skip_locked": True}, populate_existing=True)


def database_time(session: Session) -> float:
    """Seconds since 1970, by the one clock that every host shares."""
    is_sqlite = session.get_bind().dialect.name == "sqlite"
    clock = "(julianday('now') - 2440587.5) * 86400" if is_sqlite else "extract(epoch FROM clock_timestamp())"
    return float(session.execute(text(f"SELECT {clock}")).scalar_one())
