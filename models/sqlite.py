"""What SQLite needs to be durable, to keep transactions whole, and to notice that its file has gone."""

import sqlite3
import time
from contextlib import closing
from pathlib import Path
from typing import Any

from sqlalchemy import Connection, Engine, event, exc
from sqlalchemy.pool import ConnectionPoolEntry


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
        if statement := connection.get_execution_options().get("begin"):
            connection.exec_driver_sql(statement)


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
    connection.execute("PRAGMA synchronous = FULL")
    connection.execute("PRAGMA foreign_keys = ON")
    return connection
