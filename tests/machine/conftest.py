import pytest

from tests.machine import sizes

pytest.register_assert_rewrite("tests.machine.invariants", "tests.machine.unit_invariants", "tests.machine.machine")


@pytest.fixture(autouse=True)
def say_how_to_repeat():
    """Pytest shows this beside a failure."""
    print(sizes.TO_REPEAT)
