"""Whatever happens in a trial of any design, its patients are safe and it can go on."""

from random import Random

import pytest

from tests.machine import machine, sizes
from tests.support.variants import VARIANTS

pytestmark = pytest.mark.slow


def run_and_tell_the_story(database, variant, seed, steps, in_a_unit):
    has_rules = Random(f"{variant} {seed} {in_a_unit}").random() < 0.5
    try:
        machine.run_trial(database, variant, seed, steps, in_a_unit=in_a_unit, has_rules=has_rules)
    except Exception as error:
        requests = machine.shorten(database, error) if sizes.TRIALS else error.requests
        error.add_note("\n".join(["These requests, given to machine.replay, show it:", *map(repr, requests)]))
        raise


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize("in_a_unit", [False, True], ids=["plain", "procedures"])
def test_no_sequence_of_events_breaks_a_safety_rule(database, variant, in_a_unit):
    run_and_tell_the_story(database, variant, sizes.SEED, sizes.SHORT_STEPS, in_a_unit)


if sizes.TRIALS:

    @pytest.mark.parametrize("number", range(sizes.TRIALS))
    def test_a_fresh_trial_breaks_no_safety_rule(database, number):
        variant, in_a_unit = sizes.choose_trial(sizes.SEED + number)
        run_and_tell_the_story(database, variant, sizes.SEED + number, sizes.LONG_STEPS, in_a_unit)
