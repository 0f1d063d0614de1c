"""Throwaway databases."""

import os
import shutil
import subprocess
import uuid
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import psycopg
import pytest
from sqlalchemy import make_url

SERVER = os.environ.get("TRIALHELM_TEST_POSTGRES_URL", "postgresql://postgres@127.0.0.1:5432/postgres")


@cache
def _postgres_answers():
    try:
        psycopg.connect(SERVER, connect_timeout=3).close()
    except psycopg.OperationalError:
        return False
    return True


@contextmanager
def temporary(backend, folder, durable=False):
    if backend == "sqlite":
        yield f"sqlite:///{folder / f'{uuid.uuid4().hex}.db'}"
        return
    if not _postgres_answers():
        notice = "No PostgreSQL server answers. Set TRIALHELM_TEST_POSTGRES_URL to run these tests on one."
        (pytest.fail if os.environ.get("TRIALHELM_TEST_REQUIRE_POSTGRES") else pytest.skip)(notice)
    name = f"trialhelm_test_{uuid.uuid4().hex}"
    with psycopg.connect(SERVER, autocommit=True) as connection:
        connection.execute(f"CREATE DATABASE {name}")
        if not durable:
            connection.execute(f"ALTER DATABASE {name} SET synchronous_commit = off")
        try:
            yield make_url(SERVER).set(database=name).render_as_string(hide_password=False)
        finally:
            connection.execute(f"DROP DATABASE {name} WITH (FORCE)")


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
