import pytest

from tests.support import databases
from tests.support.clinic import BOIN, treat
from tests.support.server import serving
from tests.support.stand_in import stand_in


@pytest.fixture(scope="session")
def outside():
    """Stands in for REDCap, and for a webhook's receiver."""
    with stand_in() as server:
        yield server


@pytest.fixture(scope="session")
def api(backend, outside, tmp_path_factory):
    with (
        databases.temporary(backend, tmp_path_factory.mktemp("holds")) as url,
        serving(url, outbound_hosts=outside.host, secret_key="k" * 32) as client,
    ):
        yield client


@pytest.fixture
def start(api, clock):
    """Starts trials at noon. Each must verify when the test ends."""
    clock.day, started = 0.5, []

    def start_trial(cohorts="", design=BOIN, blinded=None, **procedures):
        started.append(api.trial(design, blinded=blinded, procedures=procedures or None))
        return treat(started[-1], cohorts)

    yield start_trial
    for trial in started:
        assert trial.verification["valid"], trial.verification
