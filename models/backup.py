"""A consistent copy of the database, taken while the service runs."""

import errno
import os
import shutil
import sqlite3
import subprocess
import tempfile
from contextlib import closing
from pathlib import Path

from models.database import Database
from models.errors import StorageError
from models.postgresql import shares_sessions
from models.sqlite import describe_disk_fault, open_existing


def back_up(database: Database, target: Path) -> None:
    """Write a SQLite file or a pg_dump archive. The target appears only once it is whole."""
    if target.exists():
        raise StorageError(f"{target} exists, and a backup never overwrites. Choose a new name.")
    if not target.parent.is_dir():
        raise StorageError(f"There is no folder {target.parent}. Create it first.")
    try:
        _write(database, target)
    except OSError as error:
        cause = "its disk is full" if error.errno in (errno.ENOSPC, errno.EDQUOT) else error.strerror
        raise StorageError(f"No backup was written to {target.parent}: {cause}.") from None
    except sqlite3.Error as error:
        raise StorageError(f"No backup was written. {describe_disk_fault(error, target.parent) or error}") from None


def _write(database: Database, target: Path) -> None:
    with tempfile.TemporaryDirectory(dir=target.parent) as folder:
        partial = Path(folder, "partial")
        partial.touch(mode=0o600)
        (_copy_sqlite if database.is_sqlite else _dump_postgresql)(database, partial)
        with partial.open("rb+") as file:
            os.fsync(file.fileno())
        partial.rename(target)


def _copy_sqlite(database: Database, target: Path) -> None:
    with (
        closing(open_existing(Path(database.location))) as source,
        closing(sqlite3.connect(target)) as copy,
    ):
        source.backup(copy)


def _dump_postgresql(database: Database, target: Path) -> None:
    from psycopg.conninfo import make_conninfo  # slow to load, and SQLite has no need of it

    program = shutil.which("pg_dump")
    if program is None:
        raise StorageError("pg_dump is not on the PATH. Install PostgreSQL's client tools.")
    if shares_sessions(database.engine):
        # It empties its session's search_path, and the service would be given that session next.
        raise StorageError(
            "pg_dump is not safe through a pooler in transaction mode, such as PgBouncer. "
            "For this command, set TRIALHELM_DATABASE_URL to PostgreSQL's own address."
        )
    # What the driver is given, so that pg_dump reaches the same database however the URL was written.
    _, arguments = database.engine.dialect.create_connect_args(database.url)
    given = {name: value for name, value in arguments.items() if isinstance(value, str | int)}
    # The password goes by the environment, since other users can read a command line.
    password = given.pop("password", None)
    environment = os.environ | ({"PGPASSWORD": str(password)} if password else {})
    if key_password := given.pop("sslpassword", None):
        if "service" in given:
            raise StorageError("Move sslpassword from the database URL into the service's file, to keep it secret.")
        # It has no variable of its own. The folder is private, and is removed after the dump.
        service_file = target.with_name("service.conf")
        service_file.write_text(f"[backup]\nsslpassword={key_password}\n")
        environment |= {"PGSERVICEFILE": str(service_file), "PGSERVICE": "backup"}
    # The archive is in the client's encoding, which a default may have set to one that lacks some characters.
    address = make_conninfo("", **({"connect_timeout": 5} | given | {"client_encoding": "UTF8"}))
    command = [
        program,
        "--format=custom",
        "--no-owner",
        "--no-password",
        f"--file={target}",
        f"--dbname={address}",
    ]
    done = subprocess.run(command, env=environment, capture_output=True, text=True, check=False)
    if done.returncode:
        raise StorageError(f"pg_dump failed: {done.stderr.strip()}")
