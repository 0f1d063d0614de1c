import pytest

import migrations
from models.database import Database
from tests.machine import sizes
from tests.support import databases

ORACLES = ("oracle", "rule_oracle", "gap_oracle")
pytest.register_assert_rewrite(
    *(f"tests.machine.{name}" for name in ("invariants", "unit_invariants", "placebo_invariants", *ORACLES))
)


@pytest.fixture(autouse=True)
def say_how_to_repeat():
    """Pytest shows this beside a failure."""
    print(sizes.TO_REPEAT)


@pytest.fixture(scope="module")
def database(tmp_path_factory):
    with databases.temporary("sqlite", tmp_path_factory.mktemp("machine")) as url:
        database = Database(url)
        migrations.migrate(database)
        yield database
        database.close()
