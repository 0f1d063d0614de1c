import pytest

from tests.support.browser import chromium
from tests.support.server import serving


@pytest.fixture(scope="module")
def browser():
    with chromium() as started:
        yield started


@pytest.fixture(scope="module")
def simulating_api(tmp_path_factory):
    """An admin's client of a server that also runs jobs."""
    with serving(f"sqlite:///{tmp_path_factory.mktemp('jobs') / 'trials.db'}", simulation_processes=1) as client:
        yield client
