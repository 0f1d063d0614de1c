"""Whatever happens in a trial of any design, its patients are safe and it can go on."""

import pytest
from hypothesis.stateful import run_state_machine_as_test

import migrations
from models.database import Database
from tests.machine import sizes
from tests.machine.events import ORDINARY
from tests.machine.machine import TrialMachine
from tests.machine.unit_events import IN_A_UNIT
from tests.support import databases
from tests.support.variants import VARIANTS

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def database(tmp_path_factory):
    with databases.temporary("sqlite", tmp_path_factory.mktemp("machine")) as url:
        database = Database(url)
        migrations.migrate(database)
        yield database
        database.close()


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize("habits", [ORDINARY, IN_A_UNIT], ids=["plain", "procedures"])
def test_no_sequence_of_events_breaks_a_safety_rule(database, variant, habits):
    @sizes.seeded
    def machine():
        return TrialMachine(database, VARIANTS[variant], habits)

    run_state_machine_as_test(machine, settings=sizes.sized(1, stateful_step_count=sizes.STEPS))
