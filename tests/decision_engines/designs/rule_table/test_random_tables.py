"""Random tables, against a program that shares no code with the engine."""

from itertools import pairwise
from random import Random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from decision_engines import InvalidInputError, evaluate, parse_design
from decision_engines.engine.scenario import Scenario
from decision_engines.numerics.isotonic import centred_isotonic, invert
from decision_engines.simulation.runner import Batch
from decision_engines.trial.decision import CONCLUSION_CODES
from tests.oracles import rule_table as oracle

pytestmark = pytest.mark.slow
seeds = st.integers(0, 2**32)
FALLING = [
    ["up"] * 8 + ["select_above"],
    ["stay"] * 4 + ["select"],
    ["down", "down", "close", "select_below"],
    ["stop"],
]


def make_row(dice, patients, events, then, chance):
    row = {"patients": patients, "events": events, "then": then}
    if then in ("up", "down"):
        row["otherwise"] = dice.choice(["stay", "stay", "stay", "select", "stop"])
    if then in ("up", "down") and chance:
        return row | {"chance": chance}
    return row | ({"size": dice.randint(1, 3)} if "stay" in row.values() and dice.random() < 0.3 else {})


def make_table(dice, doses, most_cohorts):
    """Every count has a row, and more events never lead higher. A cohort that is cut short is covered too."""
    size, rows = dice.randint(1, 3), []
    most, has_coin = dice.randint(size * 3, size * most_cohorts), size == 1 and dice.random() < 0.6
    for patients in range(1, most + 1):
        cuts = sorted(dice.randint(0, patients) for _ in range(2))
        cuts = [0, cuts[0] + 1, cuts[1] + 1, patients + (dice.random() < 0.9), patients + 1]
        for actions, (least, above) in zip(FALLING, pairwise(np.maximum.accumulate(cuts).tolist()), strict=True):
            if least < above:
                chance = dice.choice([None, 0.3]) if has_coin else None
                rows.append(make_row(dice, patients, [least, above - 1], dice.choice(actions), chance))
    return {
        "kind": "rule_table",
        "doses": sorted(dice.sample(range(1, 40), doses)),
        "start_arm": dice.randint(1, doses),
        "cohort_size": size,
        "max_patients": most,
        "steer_by": dice.choice(["toxicity", "efficacy"]),
        "counts": dice.choice(["dose", "dose", "cohort"]),
        "target": dice.choice([None, 0.25, 0.5, 0.5]),
        "rows": rows,
    } | dice.choice(
        [{}, {}, {"max_reversals": 2, "reversals_counted": dice.choice(["all", "up_to_down", "down_to_up"])}]
    )


@settings(max_examples=60)
@given(seeds)
def test_a_live_trial_ends_skips_no_dose_and_gives_no_closed_one(seed):
    dice = Random(seed)
    table = make_table(dice, dice.randint(1, 6), 10)
    design, trial, rate = parse_design(table), oracle.start(table), dice.choice([0.1, 0.3])
    while True:
        decision = evaluate(design, oracle.write_history(table, trial))
        assert "protocol_deviation" not in [warning.code for warning in decision.warnings]
        if decision.conclusion:
            break
        drawn = {arm.arm: arm.randomization_probability for arm in decision.arms if arm.randomization_probability}
        offered = drawn or {decision.next_dose.arm: 1}
        assert (offered, decision.slots) == (pytest.approx(dict(trial.chances)), trial.size)
        assert max(offered) <= (trial.cohorts[-1][0] + 1 if trial.cohorts else table["start_arm"])
        assert not any(arm.closed_for for arm in decision.arms[: max(offered)])
        assert sum(arm.patients for arm in decision.arms) + decision.slots <= table["max_patients"]
        events = sum(dice.random() < rate for _ in range(trial.size))
        trial = oracle.treat(table, trial, dice.choice(list(offered)), events)
    assert (decision.conclusion.code, decision.conclusion.selected_arm) == trial.ending


@settings(max_examples=60)
@given(seeds)
def test_simulated_trials_follow_the_table(seed):
    dice = Random(seed)
    table = make_table(dice, doses := dice.randint(1, 6), 12)
    rates = np.linspace(0.05, 0.6, doses).tolist()
    population, endings = Batch(parse_design(table), Scenario(toxicity=rates, efficacy=rates), 30, seed, 0, 0).play()
    outcomes = getattr(population, table["steer_by"])
    for row, (code, selected) in enumerate(zip(endings.code, endings.selected, strict=True)):
        trial, treated = oracle.start(table), 0
        while not trial.ending:
            cohort = slice(treated, treated := treated + trial.size)
            (arm,) = set((population.column[row, cohort] + 1).tolist())
            assert arm in dict(trial.chances)
            trial = oracle.treat(table, trial, arm, int(outcomes[row, cohort].sum()))
        assert (treated, *trial.ending) == (population.enrolled[row], CONCLUSION_CODES[code], selected + 1 or None)


def list_holes(table):
    """Follow every trial. A last cohort that is cut short needs no row."""
    holes, trials = set(), [oracle.start(table)]
    unlimited = table | {"max_patients": 10**6, "target": None}
    for trial in trials:
        if sum(size for _, size, _ in trial.cohorts) + trial.size <= table["max_patients"]:
            for arm, _ in trial.chances:
                for events in range(trial.size + 1):
                    try:
                        trials.append(oracle.treat(unlimited, trial, arm, events))
                    except oracle.NoRowError as hole:
                        holes.add(hole.args)
    return holes


@settings(max_examples=150)
@given(seeds)
def test_a_table_is_refused_exactly_when_a_trial_can_reach_a_hole(seed):
    dice = Random(seed)
    table = make_table(dice, dice.randint(1, 3), 5)
    for _ in range(min(dice.randint(1, 3), len(table["rows"]) - 1)):
        table["rows"].remove(dice.choice(table["rows"]))
    if not (holes := list_holes(table)):
        assert parse_design(table).kind == "rule_table"
        return
    with pytest.raises(InvalidInputError, match="can reach") as refusal:
        parse_design(table)
    named = refusal.value.problem.partition(" patient")[0].replace(",", " ").split()
    *events, patients = (int(word) for word in named if word.isdecimal())
    assert events
    assert {(patients, count) for count in events} <= holes


@settings(max_examples=200)
@given(seeds)
def test_centred_isotonic_regression_agrees_with_pooling_pair_by_pair(seed):
    dice = Random(seed)
    amounts = sorted(dice.sample(range(1, 100), dice.randint(1, 8)))
    patients = [dice.choice([0, 1, 2, 2, 4, 9]) for _ in amounts]
    events, target = [dice.randint(0, count) for count in patients], dice.choice([0.25, 0.5, 0.9])
    expected = oracle.find_target_dose(
        [point for point in zip(amounts, patients, events, strict=True) if point[1]], target
    )
    (found,) = invert(*centred_isotonic(np.array(amounts, float), np.array([events]), np.array([patients])), target)
    assert found == pytest.approx(np.nan if expected is None else float(expected), rel=1e-9, nan_ok=True)
