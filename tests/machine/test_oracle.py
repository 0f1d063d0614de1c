"""The oracle can fail: take any one rule out of the service, and the state machine's oracle objects."""

import ast
import sys
import traceback
from pathlib import Path

import pytest

from tests.machine import machine, oracle, rule_oracle, sizes
from tests.machine.removals import REMOVALS, RULE_REMOVALS

# The variant, whether it has procedures, and the seed of a trial that showed each removal.
# A change to the events changes the trials, so the test goes on to later seeds.
FIRST_TRIALS = {
    "a caution about a dose holds it": ("boin", False, 4),
    "a caution about a record holds": ("boin", False, 4),
    "a caution about a selection holds an expansion": ("mtpi", False, 37),
    "doubt about a source holds a rise": ("three_plus_three", False, 52),
    "two DLTs in a cohort hold it": ("boin-extra", False, 14),
    "a hold flags the undosed": ("boin", False, 4),
    "an approval lapses with a DLT": ("boin", False, 4),
    "an approval lapses at a higher dose": ("mtpi", False, 19),
    "an excluded DLT holds": ("boin-extra", False, 13),
    "an excluded DLT holds once more": ("blrm-mixture", False, 43),
    "only a committee approves under review": ("boin", True, 1),
    "a held arm leaves the draw": ("maxed-bit", False, 27),
    "a blinded reader sees no flag by arm": ("bqd", False, 205),
    "a plan that passes lifts no flag": ("boin", False, 4),
    "today's date is a plan": ("boin-extra", False, 13),
    "a start that is sent again is confirmed": ("three_plus_three-extra", False, 20),
    "dosed_while_withdrawn": ("seamless", False, 6),
    "start_before_enrollment": ("boin", False, 4),
    "a cancelled patient needs a slot": ("crm-extra", False, 11),
    "a wrong dose is outside the plan": ("boin", False, 90),
    "wrong_dose_given": ("boin", False, 4),
    "a dose that cannot be compared is not lower": ("boin_combination", False, 20),
    "an amount sets the arm": ("boin", False, 4),
    "part of a dose shows nothing": ("boin", False, 4),
    "dosed_above_advice": ("crm-extra", False, 11),
    "lower_dose_toxic": ("crm-tite-waiting", False, 17),
    "dose_skipped": ("crm-extra", False, 11),
    "increment_exceeded": ("blrm-mixture", False, 1900),
    "above_closed_dose": ("boin", False, 4),
    "toxicity_above_limit": ("boin", False, 4),
    "above_selected_dose": ("boin-extra", False, 14),
    "toxicity_since_look": ("boin-extra", False, 14),
    "escalating_without_outcomes": ("crm-tite", False, 554),
    "toxicity_outside_design": ("rule_table-response-coin", False, 0),
    "sentinel_toxicity": ("boin-backfill-lowest", True, 3),
    "selected_dose_closed": ("crm-extra", False, 64),
    "an expansion is in the estimates": ("boin-extra", False, 14),
    "an enrollment's reply has the cautions": ("boin", False, 4),
    "a corrected sentinel flags the rest": ("three_plus_three", True, 2),
    "dosed_before_release": ("mtpi2", True, 24),
    "a sentinel who left is replaced": ("boin12-extra", True, 7),
    "a sentinel's start makes a decision stale": ("boin12-extra", True, 172),
    "resume lifts no ending": ("maxed-bit", False, 27),
    "reopen_trial lifts no halt": ("seamless", False, 6),
    "a stale override is refused": ("efftox-extra", False, 10),
    "two halts need a decision number": ("crm", False, 34),
    "no DLT with no start is pending": ("crm-tite-waiting", True, 9),
    "selected_dose_without_response": ("efftox-proceed", True, 211),
    "efficacy_excluded": ("efftox-unrestricted", False, 29),
    "a reviewer names no dose to go on at": ("crm-extra", False, 11),
    "a halt stays visible after the end": ("seamless", False, 6),
    "the undosed are counted": ("seamless", False, 6),
    "a rule halts": ("boin", False, 0),
    "a rule closes doses": ("boin", False, 1),
    "a rule holds for a review": ("boin", False, 9),
    "a rule enlarges a cohort": ("boin", False, 20),
    "a rule ends titration": ("boin-titration", False, 34),
    "a correction lifts nothing": ("boin", False, 9),
    "a correction is a caution": ("boin", False, 3),
    "a lifted rule fires again": ("boin", False, 2),
    "a lifted rule waits for another patient": ("boin", False, 0),
    "a withdrawn event does not count": ("boin", False, 11),
    "an event before the first dose does not count": ("boin", False, 7),
    "a boundary counts only the dosed": ("boin", False, 9),
    "a clock that goes back holds": ("boin-tite", False, 0),
    "event_not_graded": ("boin", False, 35),
    "event_term_unknown": ("boin", False, 158),
    "severe_event_without_toxicity": ("boin", False, 7),
    "measure_awaited": ("boin", False, 0),
}
MOST_TRIALS = 500
ORACLES = (oracle.__file__, rule_oracle.__file__)


def find_objection(database, variant, seed, **setting):
    """Return the oracle's error, if it had one. A service that lacks a rule may also fail in ways that show nothing."""
    try:
        machine.run_trial(database, variant, seed, sizes.LONG_STEPS, oracle_only=True, **setting)
    except AssertionError as error:
        return error if traceback.extract_tb(error.__traceback__)[-1].filename in ORACLES else None
    return None


@pytest.mark.slow
@pytest.mark.parametrize("rule", REMOVALS | RULE_REMOVALS)
def test_the_oracle_objects_when_a_rule_is_removed(database, rule):
    variant, in_a_unit, first = FIRST_TRIALS[rule]
    setting = {"in_a_unit": in_a_unit, "has_rules": rule in RULE_REMOVALS}
    with pytest.MonkeyPatch.context() as patch:
        (REMOVALS | RULE_REMOVALS)[rule](patch)
        seeds = range(first, first + MOST_TRIALS)
        seed = next((seed for seed in seeds if find_objection(database, variant, seed, **setting)), None)
    assert seed is not None
    assert find_objection(database, variant, seed, **setting) is None


@pytest.mark.parametrize("path", ORACLES, ids=lambda path: Path(path).stem)
def test_an_oracle_imports_only_the_standard_library(path):
    nodes = list(ast.walk(ast.parse(Path(path).read_text())))
    modules = [node.module for node in nodes if isinstance(node, ast.ImportFrom)]
    modules += [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    assert modules
    assert set(modules) <= sys.stdlib_module_names
