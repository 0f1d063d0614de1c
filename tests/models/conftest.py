import pytest

from tests.support import databases


@pytest.fixture
def postgres_url(tmp_path):
    """An empty PostgreSQL database, whatever the backend."""
    with databases.temporary("postgresql", tmp_path) as url:
        yield url
