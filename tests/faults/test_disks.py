"""SQLite's log, and a disk that is full."""

import errno
import json
import os
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
from sqlalchemy import event, text

from models import backup, sqlite
from models import database as connection
from models.database import OUTAGES, Database
from models.errors import StorageError
from service.common.logs import JsonFormatter
from tests.support.command import run
from tests.support.databases import execute
from tests.support.server import ok, refused
from tests.support.variants import example

on_sqlite = pytest.mark.only_on("sqlite")


@on_sqlite
def test_the_log_is_checkpointed_only_while_nobody_can_commit(database_url, monkeypatch):
    """A commit during a checkpoint is what the fault in SQLite up to 3.51.2 needs."""
    path, could_commit, open_existing = Path(database_url.removeprefix("sqlite:///")), [], sqlite.open_existing

    def try_to_write(statement):
        if "wal_checkpoint" in statement:
            with closing(open_existing(path, timeout=0)) as other:
                try:
                    could_commit.append(bool(other.execute("BEGIN IMMEDIATE")))
                except sqlite3.OperationalError:
                    could_commit.append(False)

    def traced(*arguments, **options):
        opened = open_existing(*arguments, **options)
        opened.set_trace_callback(try_to_write)
        return opened

    monkeypatch.setattr(sqlite, "open_existing", traced)
    with closing(Database(database_url)) as database:
        database.prepare_file()
        for _ in range(15):
            with database.write() as session:
                assert session.scalar(text("PRAGMA wal_autocheckpoint")) == 0
                session.execute(text("CREATE TABLE IF NOT EXISTS filler (megabyte)"))
                session.execute(text("INSERT INTO filler VALUES (zeroblob(1000000))"))
            assert Path(f"{path}-wal").stat().st_size < 6_000_000
        assert could_commit == [False] * 3
        assert database.glance(text("SELECT count(*) FROM filler")) == [(15,)]


@on_sqlite
def test_a_write_behind_another_process_gives_up_in_what_is_left_of_its_time(own_api, monkeypatch):
    monkeypatch.setattr(connection, "_LOCK_TIMEOUT_S", 0.2)
    database = own_api.app.state.database
    with database.write() as session:
        assert session.scalar(text("PRAGMA busy_timeout")) <= 200
    with closing(sqlite3.connect(database.location)) as another_process:
        another_process.execute("BEGIN IMMEDIATE")
        with pytest.raises(OUTAGES, match="locked"), database.write():
            pass


def allow_no_growth(opened, *_):
    opened.execute("PRAGMA max_page_count = 1")  # SQLite then fails just as it does on a full disk


@on_sqlite
def test_a_full_disk_is_named_in_the_log_with_no_traceback(own_api, caplog):
    trial, engine = own_api.trial(example("boin")), own_api.app.state.database.engine
    event.listen(engine, "checkout", allow_no_growth)
    refused(trial.halt("x" * 2000), 503, "database_unavailable")
    (line,) = [json.loads(JsonFormatter().format(each)) for each in caplog.records if each.levelname == "ERROR"]
    assert ("is full" in line["cause"], "stack" in line) == (True, False)
    event.remove(engine, "checkout", allow_no_growth)
    engine.dispose()
    ok(trial.halt(), 201)
    assert trial.verification["valid"]


@pytest.mark.only_on("postgresql")
def test_so_is_that_of_a_postgresql_server(database_url):
    with pytest.raises(StorageError, match="disk is full"):
        execute(database_url, "DO $$ BEGIN RAISE disk_full; END $$")


@on_sqlite
@pytest.mark.parametrize("fails_in", ["the copy", "the last flush"])
def test_a_backup_names_a_full_disk_and_leaves_nothing(database_url, tmp_path, monkeypatch, fails_in):
    assert run("migrate", url=database_url).exit_code == 0
    connect, folder = sqlite3.connect, tmp_path / "backups"
    folder.mkdir()

    def connect_with_no_room(path, **options):
        opened = connect(path, **options)
        if folder.name in Path(path).parts:
            allow_no_growth(opened)
        return opened

    def no_space(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    if fails_in == "the copy":
        monkeypatch.setattr(backup.sqlite3, "connect", connect_with_no_room)
    else:
        monkeypatch.setattr(backup.os, "fsync", no_space)
    result = run("backup", folder / "copy.db", url=database_url)
    assert (result.exit_code, result.stderr.count("\n"), list(folder.iterdir())) == (1, 1, [])
    assert ("is full" in result.stderr, str(folder) in result.stderr) == (True, True)
