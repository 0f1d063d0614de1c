"""What SQLite needs to be durable, to keep transactions whole, and to notice that its file has gone."""

import sqlite3
import time
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from sqlalchemy import Connection, Engine, event, exc
from sqlalchemy.engine import ExceptionContext
from sqlalchemy.pool import ConnectionPoolEntry

from models.errors import StorageError

_LOG_BYTES = 4_000_000  # about where SQLite would checkpoint by itself


def configure(engine: Engine, path: Path, timeout_s: float) -> None:
    @event.listens_for(engine, "do_connect")
    def connect(_dialect: object, record: ConnectionPoolEntry, *_: object) -> sqlite3.Connection:
        record.info["file"] = _identity(path)
        return _open(path, timeout_s)

    @event.listens_for(engine, "checkout")
    def check_file(_connection: object, record: ConnectionPoolEntry, _proxy: object) -> None:
        # SQLite would go on writing to a file that has been deleted, and acknowledge what is lost.
        if _identity(path) != record.info["file"]:
            raise exc.DisconnectionError

    @event.listens_for(engine, "begin")
    def begin(connection: Connection) -> None:
        options = connection.get_execution_options()
        if statement := options.get("begin"):
            connection.exec_driver_sql(f"PRAGMA busy_timeout = {1000 * options.get('wait_s', timeout_s):.0f}")
            connection.exec_driver_sql(statement)

    @event.listens_for(engine, "handle_error")
    def name_the_outage(context: ExceptionContext) -> None:
        if fault := describe_disk_fault(context.original_exception, path.parent):
            raise StorageError(fault)


def describe_disk_fault(error: BaseException, folder: Path) -> str | None:
    """SQLite reports a full disk as such for some writes, and as a failure of input or output for others."""
    code = getattr(error, "sqlite_errorcode", 0) & 0xFF
    if code == sqlite3.SQLITE_FULL:
        return f"The disk that holds {folder} is full. Free some space there."
    if code == sqlite3.SQLITE_IOERR:
        return f"The disk that holds {folder} is full, over a quota, or failing. Check its free space first."
    return None


def checkpoint_if_due(path: Path) -> None:
    """Copy a long log into the database, while nobody can write.

    SQLite's own checkpoint comes after a commit has given up the write lock. Up to 3.51.2, a commit by another
    connection at that instant can be lost (https://sqlite.org/wal.html#walresetbug).
    """
    with suppress(OSError, sqlite3.OperationalError):  # the log loses nothing by waiting for the next write
        if Path(f"{path.resolve()}-wal").stat().st_size > _LOG_BYTES:
            with closing(_open(path, 1)) as guard, closing(_open(path, 1)) as copier:
                guard.execute("BEGIN IMMEDIATE")
                copier.execute("PRAGMA wal_checkpoint(PASSIVE)")


def open_existing(path: Path, **options: Any) -> sqlite3.Connection:
    """Never an empty database in place of a missing one."""
    connection: sqlite3.Connection = sqlite3.connect(f"{path.absolute().as_uri()}?mode=rw", uri=True, **options)
    return connection


def is_in_use(path: Path) -> bool:
    """Whether any connection is open, even an idle one: with a write-ahead log, each holds a shared lock."""
    with closing(open_existing(path, timeout=0)) as connection:
        try:
            connection.execute("PRAGMA locking_mode = EXCLUSIVE")
            connection.execute("SELECT count(*) FROM sqlite_master")
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
                raise
            return True
    return False


def _identity(path: Path) -> tuple[int, int] | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_dev, status.st_ino


def _open(path: Path, timeout_s: float) -> sqlite3.Connection:
    # With no isolation level the driver begins nothing, so our own transactions cover reads and DDL too.
    connection = open_existing(path, timeout=timeout_s, isolation_level=None, check_same_thread=False)
    deadline = time.monotonic() + timeout_s
    while True:
        try:
            connection.execute("PRAGMA journal_mode = WAL")
            break
        except sqlite3.OperationalError as error:
            # Workers that start together race to switch a new file to WAL, and SQLite does not wait.
            if error.sqlite_errorcode != sqlite3.SQLITE_BUSY or time.monotonic() > deadline:
                raise
            time.sleep(0.02)
    connection.execute("PRAGMA wal_autocheckpoint = 0")  # see checkpoint_if_due
    connection.execute(f"PRAGMA journal_size_limit = {_LOG_BYTES}")
    connection.execute("PRAGMA synchronous = FULL")
    connection.execute("PRAGMA foreign_keys = ON")
    return connection
