# ruff: noqa: E402 (the process is set up before anything else is imported)
import gc
import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as the trialhelm command sets it, before NumPy loads
gc.set_threshold(20_000)  # before the imports, which make many objects and little garbage

from datetime import UTC, datetime, timedelta

import pytest
from hypothesis import HealthCheck, settings

from decision_engines.numerics.batches import reuse_freed_memory
from service import audit
from tests.support import databases
from tests.support.browser import close_chromium
from tests.support.server import Api, serving

pytest.register_assert_rewrite("tests.support.clinic", "tests.support.first_in_human")

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(scope="session", params=["sqlite", "postgresql"])
def backend(request):
    return request.param


def pytest_itemcollected(item):
    parameters = item.callspec.params if hasattr(item, "callspec") else {}
    if parameters.get("backend") == "postgresql" or "postgres_url" in item.fixturenames:
        item.add_marker("postgresql")
    # These folders test rules, and not storage. CI runs them on SQLite, and a soak on both databases.
    is_about_rules = item.nodeid.startswith(("tests/replays/", "tests/service/holds/", "tests/service/procedures/"))
    if is_about_rules and parameters.get("backend") == "postgresql" and not item.get_closest_marker("only_on"):
        item.add_marker("long")
    if "browser" in item.fixturenames:
        item.add_marker("browser")


def pytest_collection_modifyitems(config, items):
    """A slow test that has no bearing on storage runs on one database, and another like it on the other."""
    spared = [
        item
        for item in items
        for mark in item.iter_markers("only_on")
        if item.callspec.params["backend"] != mark.args[0]
    ]
    items[:] = [item for item in items if item not in spared]
    config.hook.pytest_deselected(items=spared)


def pytest_collection_finish():
    """Spares the garbage collector from walking every imported library again and again."""
    gc.freeze()


def pytest_sessionstart():
    reuse_freed_memory()


def pytest_sessionfinish():
    close_chromium()


@pytest.fixture
def database_url(backend, tmp_path):
    """An empty database of the test's own."""
    with databases.temporary(backend, tmp_path) as url:
        yield url


@pytest.fixture(scope="session")
def api(backend, tmp_path_factory) -> Api:
    """An admin's client of a real server, shared by tests that keep to trials of their own."""
    with databases.temporary(backend, tmp_path_factory.mktemp("api")) as url, serving(url) as client:
        yield client


@pytest.fixture
def own_api(database_url) -> Api:
    """Likewise, on a server and database that nothing else uses."""
    with serving(database_url) as client:
        yield client


class Clock:
    day = 0

    def __call__(self):
        return datetime(2026, 3, 1, tzinfo=UTC) + timedelta(days=self.day)


@pytest.fixture
def clock(monkeypatch):
    monkeypatch.setattr(audit, "now", Clock())
    return audit.now
