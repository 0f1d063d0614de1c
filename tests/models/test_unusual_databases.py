"""A database that someone else set up either works, or is refused at the start with the cause."""

import pytest
from sqlalchemy import make_url

from tests.support import databases
from tests.support.command import run, verified
from tests.support.databases import execute, set_defaults, tables_of
from tests.support.server import free_port, ok, refused, serving
from tests.support.short_trial import run_a_short_trial
from tests.support.variants import example


def check_refused(url, cause):
    before = tables_of(url)
    for arguments in (["migrate"], ["serve", "--port", free_port()], ["worker"]):
        result = run(*arguments, url=url)
        assert (result.exit_code, cause in result.stderr) == (1, True), result.output
    assert tables_of(url) == before


@pytest.mark.parametrize(
    "defaults",
    [
        databases.UNUSUAL_DEFAULTS,
        {"DateStyle": "German", "client_encoding": "SQL_ASCII", "default_transaction_isolation": "repeatable read"},
    ],
    ids=["sql", "german"],
)
@pytest.mark.slow
def test_unusual_defaults_change_nothing(postgres_url, tmp_path, defaults):
    set_defaults(postgres_url, defaults)
    with serving(postgres_url) as api:
        run_a_short_trial(api)
    assert run("backup", tmp_path / "dump", url=postgres_url).exit_code == 0
    with databases.restored("postgresql", tmp_path, tmp_path / "dump") as restored:
        assert verified(restored) == verified(postgres_url)


def test_nor_do_the_clients_own_variables(postgres_url, monkeypatch):
    for name, value in {"PGDATESTYLE": "Postgres, DMY", "PGCLIENTENCODING": "LATIN1", "PGTZ": "UTC+11:17"}.items():
        monkeypatch.setenv(name, value)
    with serving(postgres_url) as api:
        run_a_short_trial(api)


def test_sql_ascii_holds_every_character(tmp_path):
    with databases.temporary("postgresql", tmp_path, encoding="SQL_ASCII") as url, serving(url) as api:
        run_a_short_trial(api)


def test_latin1_is_refused(tmp_path):
    with databases.temporary("postgresql", tmp_path, encoding="LATIN1") as url:
        check_refused(url, "encoding is LATIN1")


def test_a_schema_of_its_own_keeps_it_apart_from_another_application(postgres_url):
    execute(postgres_url, "CREATE TABLE alembic_version (version_num text)", "CREATE TABLE sessions (id int)")
    set_defaults(postgres_url, {"search_path": "Trial Data"})
    check_refused(postgres_url, "names no schema that exists")
    execute(postgres_url, 'CREATE SCHEMA "Trial Data"')
    with serving(postgres_url) as api:
        run_a_short_trial(api)
    assert tables_of(f"{postgres_url}?options=-csearch_path%3Dpublic") == ["alembic_version", "sessions"]


def test_a_read_only_database_can_be_verified_and_backed_up_but_not_served(postgres_url, tmp_path):
    assert run("migrate", url=postgres_url).exit_code == 0
    set_defaults(postgres_url, {"default_transaction_read_only": "on"})
    check_refused(postgres_url, "read-only")
    verified(postgres_url)
    assert run("backup", tmp_path / "dump", url=postgres_url).exit_code == 0


def test_a_database_that_turns_read_only_counts_as_away_until_it_turns_back(postgres_url):
    with serving(postgres_url) as api:
        trial = api.trial(example("boin"))
        set_defaults(postgres_url, {"default_transaction_read_only": "on"})
        name = make_url(postgres_url).database
        ending = f"SELECT pg_terminate_backend(pid, 10000) FROM pg_stat_activity WHERE datname = '{name}'"
        execute(databases.SERVER, ending)
        refused(trial.enroll("A"), 503, "database_unavailable")
        set_defaults(postgres_url, {"default_transaction_read_only": "off"})
        # A session that began while it was read-only stays so, and must be dropped when it is found out.
        assert [trial.enroll("A").is_success for _ in range(3)][-1]
        assert len(ok(trial.get("/patients"))["items"]) == 1


@pytest.mark.parametrize("revisions", [[], ["ae1027a6acf"], ["0001"], ["0006"], ["ae1027a6acf", "27c6a30d7c24"]])
def test_another_applications_migrations_are_left_alone(database_url, revisions):
    rows = (f"INSERT INTO alembic_version VALUES ('{each}')" for each in revisions)
    execute(database_url, "CREATE TABLE alembic_version (version_num text)", *rows)
    check_refused(database_url, "another application's alembic_version")


def test_so_are_its_tables(database_url):
    execute(database_url, "CREATE TABLE patients (id int)")
    check_refused(database_url, "has a table patients that trialhelm's migrations did not make")
