"""Behind PgBouncer."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import psycopg
import pytest

from decision_engines import ENGINES
from migrations import migrate
from models.database import Database
from tests.support import databases
from tests.support.command import run, verified
from tests.support.pooler import pooled
from tests.support.server import ok, serving, wait_until
from tests.support.short_trial import run_a_short_trial


@pytest.mark.parametrize("defaults", [{}, databases.UNUSUAL_DEFAULTS], ids=["usual", "unusual"])
@pytest.mark.slow
def test_a_trial_runs_in_transaction_mode(postgres_url, tmp_path, defaults):
    databases.set_defaults(postgres_url, defaults)
    with pooled(postgres_url, tmp_path) as url:
        with serving(url) as api:
            run_a_short_trial(api)
        assert verified(url) == verified(postgres_url)


@pytest.mark.slow
def test_a_job_runs_in_transaction_mode(postgres_url, tmp_path):
    about = ENGINES["boin"].about
    with pooled(postgres_url, tmp_path) as url, serving(url, simulation_processes=1) as api:
        request = {"design": about.example, "scenarios": [about.example_scenario], "trials": 100}
        path = f"/v1/simulations/{ok(api.post('/v1/simulations', request))['id']}"
        wait_until(lambda: ok(api.get(path))["status"] not in ("queued", "running"))
        assert ok(api.get(path))["status"] == "done"


def test_other_clients_inherit_no_setting_lock_or_statement(postgres_url, tmp_path):
    databases.set_defaults(postgres_url, databases.UNUSUAL_DEFAULTS)
    state = """
        SELECT name || '=' || lower(setting) FROM pg_settings WHERE name !~ '^plpgsql'  -- listed once it has loaded
        UNION SELECT statement FROM pg_prepared_statements
        UNION SELECT pg_listening_channels()
        UNION SELECT locktype FROM pg_locks WHERE locktype = 'advisory' AND pid = pg_backend_pid()
    """
    with (
        pooled(postgres_url, tmp_path) as url,
        psycopg.connect(url, autocommit=True, prepare_threshold=None) as other,
    ):
        before = set(other.execute(state))
        with serving(url) as api:
            run_a_short_trial(api)
        assert [set(other.execute(state)) ^ before for _ in range(3)] == [set()] * 3


def test_migrations_may_race_in_transaction_mode(postgres_url, tmp_path):
    with pooled(postgres_url, tmp_path) as url, closing(Database(url)) as database, ThreadPoolExecutor(5) as pool:
        assert len(set(pool.map(migrate, [database] * 5))) == 1


@pytest.mark.parametrize(
    ("mode", "query", "cause"),
    [
        ("statement", "", "transaction blocks not allowed in statement pooling mode"),
        ("transaction", "?options=-csearch_path%3Dpublic", "unsupported startup parameter"),
    ],
)
def test_what_a_pooler_cannot_do_is_refused_with_the_cause(postgres_url, tmp_path, mode, query, cause):
    with pooled(postgres_url, tmp_path, mode) as url:
        result = run("migrate", url=url + query)
    assert (result.exit_code, cause in result.stderr) == (1, True), result.stderr


def test_pg_dump_never_gets_a_session_that_the_service_shares(postgres_url, tmp_path):
    assert run("migrate", url=postgres_url).exit_code == 0
    with pooled(postgres_url, tmp_path) as url:
        result = run("backup", tmp_path / "dump", url=url)
        assert (result.exit_code, "PostgreSQL's own address" in result.stderr) == (1, True)
        verified(url)
    with pooled(postgres_url, tmp_path, "session") as url:
        assert run("backup", tmp_path / "dump", url=url).exit_code == 0
