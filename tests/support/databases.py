"""Throwaway databases."""

import os
import uuid
from contextlib import contextmanager
from functools import cache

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
