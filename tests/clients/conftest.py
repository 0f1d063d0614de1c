import os

import pytest

from tests.support import databases
from tests.support.server import serving


@pytest.fixture
def server(tmp_path, monkeypatch):
    """On SQLite alone, since a client cannot tell one database from another."""
    monkeypatch.setenv("no_proxy", "127.0.0.1", prepend="," if "no_proxy" in os.environ else None)
    with databases.temporary("sqlite", tmp_path) as url, serving(url) as api:
        yield api
