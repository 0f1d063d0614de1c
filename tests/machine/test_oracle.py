"""The oracle can fail: take any one rule out of the service, and the state machine's oracle objects."""

import ast
import sys
import traceback
from pathlib import Path

import pytest

from tests.machine import machine, oracle, sizes
from tests.machine.removals import REMOVALS

# A trial that showed each removal. A change to the events changes the trials, so the test goes on to others like it.
FIRST_TRIALS = {
    "a caution about a dose holds it": 4,
    "a caution about a record holds": 4,
    "a caution about a selection holds an expansion": 37,
    "doubt about a source holds a rise": 52,
    "two DLTs in a cohort hold it": 14,
    "a hold flags the undosed": 4,
    "an approval lapses with a DLT": 4,
    "an approval lapses at a higher dose": 19,
    "an excluded DLT holds": 13,
    "an excluded DLT holds once more": 43,
    "only a committee approves under review": 1,
    "a held arm leaves the draw": 27,
    "a blinded reader sees no flag by arm": 205,
    "a plan that passes lifts no flag": 4,
    "today's date is a plan": 13,
    "a start that is sent again is confirmed": 20,
    "dosed_while_withdrawn": 6,
    "start_before_enrollment": 4,
    "a cancelled patient needs a slot": 11,
    "a wrong dose is outside the plan": 90,
    "wrong_dose_given": 4,
    "an amount sets the arm": 4,
    "part of a dose shows nothing": 4,
    "dosed_above_advice": 11,
    "lower_dose_toxic": 17,
    "dose_skipped": 11,
    "increment_exceeded": 1900,
    "above_closed_dose": 4,
    "toxicity_above_limit": 4,
    "above_selected_dose": 14,
    "toxicity_since_look": 14,
    "escalating_without_outcomes": 554,
    "sentinel_toxicity": 3,
    "selected_dose_closed": 64,
    "an expansion is in the estimates": 14,
    "an enrollment's reply has the cautions": 4,
    "a corrected sentinel flags the rest": 2,
    "dosed_before_release": 24,
    "a sentinel who left is replaced": 7,
    "a sentinel's start makes a decision stale": 172,
    "resume lifts no ending": 27,
    "reopen_trial lifts no halt": 6,
    "a stale override is refused": 10,
    "two halts need a decision number": 34,
    "no DLT with no start is pending": 9,
    "selected_dose_without_response": 211,
    "efficacy_excluded": 29,
    "a reviewer names no dose to go on at": 11,
    "a halt stays visible after the end": 6,
    "the undosed are counted": 6,
}
MOST_TRIALS = 500


def find_objection(database, variant, seed, in_a_unit):
    """Return the oracle's error, if it had one. A service that lacks a rule may also fail in ways that show nothing."""
    try:
        machine.run_trial(database, variant, seed, sizes.LONG_STEPS, in_a_unit=in_a_unit, oracle_only=True)
    except AssertionError as error:
        return error if traceback.extract_tb(error.__traceback__)[-1].filename == oracle.__file__ else None
    return None


@pytest.mark.slow
@pytest.mark.parametrize("rule", REMOVALS)
def test_the_oracle_objects_when_a_rule_is_removed(database, rule):
    first = FIRST_TRIALS[rule]
    variant, in_a_unit = sizes.choose_trial(first)
    with pytest.MonkeyPatch.context() as patch:
        REMOVALS[rule](patch)
        seeds = range(first, first + MOST_TRIALS)
        seed = next((seed for seed in seeds if find_objection(database, variant, seed, in_a_unit)), None)
    assert seed is not None
    assert find_objection(database, variant, seed, in_a_unit) is None


def test_the_oracle_imports_only_the_standard_library():
    nodes = list(ast.walk(ast.parse(Path(oracle.__file__).read_text())))
    modules = [node.module for node in nodes if isinstance(node, ast.ImportFrom)]
    modules += [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    assert modules
    assert set(modules) <= sys.stdlib_module_names
