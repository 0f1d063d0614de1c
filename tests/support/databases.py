"""Throwaway databases."""

import os
import shutil
import subprocess
import uuid
from contextlib import closing, contextmanager
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import psycopg
import pytest
from sqlalchemy import event, inspect, make_url

from migrations import migrate
from models.database import Database

SERVER = os.environ.get("TRIALHELM_TEST_POSTGRES_URL", "postgresql://postgres@127.0.0.1:5432/postgres")
UNUSUAL_DEFAULTS = {
    "DateStyle": "SQL, DMY",
    "TimeZone": "Pacific/Chatham",
    "IntervalStyle": "sql_standard",
    "client_encoding": "LATIN1",
    "extra_float_digits": "-3",
    "default_transaction_isolation": "serializable",
    "standard_conforming_strings": "off",
}


def absent(notice):
    (pytest.fail if os.environ.get("TRIALHELM_TEST_REQUIRE_POSTGRES") else pytest.skip)(notice)


@cache
def _postgres_answers():
    try:
        psycopg.connect(SERVER, connect_timeout=3).close()
    except psycopg.OperationalError:
        return False
    return True


@contextmanager
def temporary(backend, folder, durable=False, encoding=None):
    if backend == "sqlite":
        yield f"sqlite:///{folder / f'{uuid.uuid4().hex}.db'}"
        return
    if not _postgres_answers():
        absent("No PostgreSQL server answers. Set TRIALHELM_TEST_POSTGRES_URL to run these tests on one.")
    name = f"trialhelm_test_{uuid.uuid4().hex}"
    with psycopg.connect(SERVER, autocommit=True) as connection:
        unusual = f"ENCODING '{encoding}' LOCALE 'C' TEMPLATE template0" if encoding else ""
        connection.execute(f"CREATE DATABASE {name} {unusual}")
        if not durable:
            connection.execute(f"ALTER DATABASE {name} SET synchronous_commit = off")
        try:
            yield make_url(SERVER).set(database=name).render_as_string(hide_password=False)
        finally:
            connection.execute(f"DROP DATABASE {name} WITH (FORCE)")


@cache
def _migrated_file():
    with TemporaryDirectory() as folder:
        path = Path(folder) / "migrated.db"
        with closing(Database(f"sqlite:///{path}")) as database:
            migrate(database)
        return path.read_bytes()


def bring_up_to_date(database):
    """A SQLite file that does not exist yet starts as a copy of a migrated one."""
    if database.is_sqlite and not Path(database.location).exists():
        database.prepare_file()
        Path(database.location).write_bytes(_migrated_file())
    else:
        migrate(database)


def spare_the_disk(database):
    """Commits do not wait for the disk, which matters only if the power fails."""
    if database.is_sqlite:
        event.listen(database.engine, "connect", lambda connection, _: connection.execute("PRAGMA synchronous = OFF"))


def set_defaults(url, defaults):
    """For that database alone."""
    name = make_url(url).database
    execute(SERVER, *(f"ALTER DATABASE {name} SET {setting} = '{value}'" for setting, value in defaults.items()))


def execute(url, *statements):
    with closing(Database(url)) as database:
        database.prepare_file()
        with database.write() as session:
            for statement in statements:
                session.connection().exec_driver_sql(statement)


def tables_of(url):
    with closing(Database(url)) as database:
        return sorted(inspect(database.engine).get_table_names())


def on_alternate_databases(cases):
    """For slow cases of one test: each runs on one database, and the test as a whole on both."""
    backends = ("sqlite", "postgresql")
    return [pytest.param(case, marks=pytest.mark.only_on(backends[index % 2])) for index, case in enumerate(cases)]


@contextmanager
def restored(backend, folder, backup):
    """As the manual says to."""
    with temporary(backend, folder) as url:
        if backend == "sqlite":
            shutil.copy(backup, url.removeprefix("sqlite:///"))
        else:
            subprocess.run(["pg_restore", "--no-owner", "--dbname", url, backup], check=True)
        yield url


@contextmanager
def taken_away(url):
    """A SQLite file's folder is unmounted, in effect; a PostgreSQL database drops everyone and lets nobody in."""
    name = make_url(url).database
    if url.startswith("sqlite"):
        folder = Path(name).parent
        away = folder.rename(folder.with_name(f"{folder.name}-away"))
        folder.mkdir()
        try:
            yield
        finally:
            folder.rmdir()  # which fails if an empty database has been made in its place
            away.rename(folder)
        return
    with psycopg.connect(SERVER, autocommit=True) as connection:
        connection.execute(f"ALTER DATABASE {name} ALLOW_CONNECTIONS false")
        connection.execute("SELECT pg_terminate_backend(pid, 10000) FROM pg_stat_activity WHERE datname = %s", [name])
        try:
            yield
        finally:
            connection.execute(f"ALTER DATABASE {name} ALLOW_CONNECTIONS true")
