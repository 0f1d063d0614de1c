"""A consistent copy of the database, taken while the service runs."""

import os
import shutil
import sqlite3
import subprocess
import tempfile
from contextlib import closing
from pathlib import Path

from models.database import Database, StorageError
from models.sqlite import open_existing


def back_up(database: Database, target: Path) -> None:
    """Write a SQLite file or a pg_dump archive. The target appears only once it is whole."""
    if target.exists():
        raise StorageError(f"{target} exists, and a backup never overwrites. Choose a new name.")
    if not target.parent.is_dir():
        raise StorageError(f"There is no folder {target.parent}. Create it first.")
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
    program = shutil.which("pg_dump")
    if program is None:
        raise StorageError("pg_dump is not on the PATH. Install PostgreSQL's client tools.")
    url = database.url
    # The password goes by the environment, since other users can read a command line.
    environment = os.environ | ({"PGPASSWORD": str(url.password)} if url.password else {})
    address = url._replace(drivername="postgresql", password=None).render_as_string()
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
