import numpy as np
import pytest

from decision_engines import InvalidInputError, parse_design
from decision_engines.designs.bqd import rules
from decision_engines.designs.bqd.posterior import Chances
from tests.oracles import bqd as oracle
from tests.support.designs import codes, column, decide, patients, reference
from tests.support.variants import example

CONTINUOUS = reference("bqd")["designs"]["bqd_continuous"]
BINARY = example("bqd")
PROBABILITIES = ["prob_too_toxic", "prob_above_control", "prob_med", "prob_mud", "randomization_probability"]


def sample(count, seed, efficacy=(0.2, 0.5, 0.9, 1.0, 1.0)):
    rng, toxicity = np.random.default_rng(seed), (0.05, 0.1, 0.15, 0.3, 0.5)
    return [(n % 5, float(rng.normal(efficacy[n % 5])), bool(rng.random() < toxicity[n % 5])) for n in range(count)]


def substance(decision):
    conclusion = decision["conclusion"] and decision["conclusion"] | {"message": None}
    return decision["status"], column(decision, "closed_for"), conclusion, codes(decision["warnings"])


@pytest.mark.parametrize(
    ("changes", "bounds", "utility"),
    [
        (
            {"extra_penalty": {"weight": 3, "threshold": 0.15}},
            None,
            lambda p, mu, *_: mu - 2 * p - 3 * p * (p - p[0] > 0.15),
        ),
        (
            {
                "endpoint": {"type": "bounded", "min": -4, "max": 6},
                "monotone_efficacy": False,
                "toxicity_weight": None,
                "outcome_utilities": {"efficacy": 100, "both": 40, "neither": 30, "toxicity": 0},
            },
            (-4, 6),
            lambda p, _, m0, m1: (1 - p) * (30 + 70 * (m0 + 4) / 10) + p * 40 * (m1 + 4) / 10,
        ),
    ],
    ids=["extra penalty", "outcome utilities"],
)
@pytest.mark.slow
def test_the_other_utilities_agree_with_a_draw_by_draw_calculation(changes, bounds, utility):
    data = sample(100, 1)
    decision = decide(CONTINUOUS | changes, patients(*data))
    expected = oracle.posterior(data, 5, bounds, 0.4, 0.3, utility, changes.get("monotone_efficacy", True))
    for name, values in expected.items():
        assert column(decision, name)[1:] == pytest.approx(values[1:], abs=0.005 if "prob" in name else 1e-6), name


def test_the_weight_is_a_special_case_of_outcome_utilities():
    history = "0NNNENNTN 1NENENNEN 2EENBNENT 3BETEBNTE 4BBTETBNT"
    scores = {"neither": 0, "efficacy": 1, "toxicity": -1, "both": 0}
    weighted = decide(BINARY, history, stage_sizes=[40, 20])
    scored = decide(BINARY, history, stage_sizes=[40, 20], toxicity_weight=None, outcome_utilities=scores)
    assert weighted["arms"] == scored["arms"]


@pytest.mark.parametrize(("shift", "scale"), [(1e6, 1), (-37.5, 250), (0, 1e-7), (0, -1), (12, -3)])
@pytest.mark.parametrize("count", [100, 150, 200])
@pytest.mark.slow
def test_shifting_rescaling_or_negating_changes_no_decision(shift, scale, count):
    data = sample(count, 2)
    original = decide(CONTINUOUS, patients(*data))
    moved = decide(
        CONTINUOUS,
        patients(*[(arm, shift + scale * y, x) for arm, y, x in data]),
        endpoint={"type": "continuous", "higher_is_better": scale > 0},
        clinical_difference=0.4 * abs(scale),
        toxicity_weight=2 * abs(scale),
    )
    assert substance(moved) == substance(original)
    for name in PROBABILITIES:
        assert column(moved, name) == pytest.approx(column(original, name), abs=1e-4)
    means = (np.array(column(moved, "efficacy_mean")) - shift) / scale
    assert means == pytest.approx(column(original, "efficacy_mean"), abs=1e-4)


@pytest.mark.parametrize(
    ("arm_1", "warning"),
    [
        ([(1, 0.7, False)], "arm_range_borrowed"),
        ([(1, 0.7, False)] * 6, "arm_range_borrowed"),
        ([], "arm_without_data"),
    ],
    ids=["one patient", "identical values", "no patient"],
)
def test_an_arm_with_no_range_borrows_that_of_all_arms(arm_1, warning):
    data = [row for row in sample(60, 3) if row[0] != 1] + arm_1
    decision = decide(CONTINUOUS, patients(*data), stage_sizes=[len(data), 20], monotone_efficacy=False)
    low, high = min(y for _, y, _ in data), max(y for _, y, _ in data)
    without = low + (high - low) * (1 + len(arm_1) * (0.7 - low) / (high - low)) / (2 + len(arm_1))
    toxicity = column(decision, "toxicity_mean")[1]
    assert column(decision, "efficacy_mean")[1] == pytest.approx(
        (1 - toxicity) * without + toxicity * (low + high) / 2, abs=1e-5
    )
    assert [each["arm"] for each in decision["warnings"] if each["code"] == warning] == [1]


def test_identical_values_everywhere_close_nothing_and_randomize_equally():
    data = patients(*[(n % 5, 3.0, False) for n in range(100)])
    decision = decide(CONTINUOUS, data)
    assert (column(decision, "randomization_probability"), column(decision, "closed_for")) == ([0.2] * 5, [None] * 5)
    assert (codes(decision["warnings"]), column(decision, "efficacy_mean")) == (["no_spread_in_efficacy"], [3] * 5)
    assert column(decision, "toxicity_mean") == pytest.approx([1 / 22] * 5, abs=1e-6)
    assert decide(CONTINUOUS, data, stage_sizes=[100])["conclusion"]["proof_of_concept"] is False


@pytest.mark.parametrize(
    ("control", "low", "high", "code"),
    [("N", "B", "B", "too_toxic"), ("E", "N", "N", "no_effective_dose"), ("E", "N", "T", "no_acceptable_dose")],
)
def test_no_admissible_dose_stops_the_trial(control, low, high, code):
    decision = decide(BINARY, f"0{control * 10} 1{low * 10} 2{high * 10}", doses=[1, 2], stage_sizes=[30, 10])
    assert (decision["status"], decision["conclusion"]["code"], decision["conclusion"]["mud_arm"]) == (
        "stopped",
        code,
        None,
    )
    assert {reason["arm"] for reason in decision["reasons"] if reason["cutoff"]} == {1, 2}


def test_a_dropped_dose_can_return_unless_closures_are_permanent():
    design = BINARY | {"doses": [1, 2], "stage_sizes": [18, 20, 10], "futility_cutoff": 0.8, "monotone_efficacy": False}
    first = "0EEEEEN 1EEENNN 2EEEEEE"
    assert column(decide(design, first), "closed_for") == [None, "futility", None]
    later = f"{first} 0{'N' * 14} 2EEEEEE"
    assert column(decide(design, later), "closed_for") == [None] * 3
    permanent = decide(design, later, closures="permanent")
    assert (column(permanent, "closed_for")[1], codes(permanent["warnings"])) == ("futility", ["no_longer_supported"])


def test_ties_go_to_the_lowest_arm_and_the_mud_can_be_held_to_the_med():
    design = BINARY | {"doses": [1, 2, 3], "stage_sizes": [80], "poc_cutoff": 0.9}
    tied = decide(design, "0" + "N" * 20 + "".join(f" {arm}{'EN' * 10}" for arm in (1, 2, 3)))["conclusion"]
    assert (tied["med_arm"], tied["mud_arm"]) == (1, 1)
    rising = f"0{'N' * 20} 1{'ENNN' * 5} 2{'BTNN' * 5} 3{'BBEN' * 5}"
    design |= {"clinical_difference": 0.7, "toxicity_weight": 3, "toxicity_margin": 0.8}
    free, held = (decide(design, rising, mud_at_least_med=flag)["conclusion"] for flag in (False, True))
    assert [(each["med_arm"], each["mud_arm"]) for each in (free, held)] == [(3, 1), (3, 3)]


@pytest.mark.parametrize(
    ("changes", "scores"),
    [
        ({}, [0.5, 0.5, 0.5, 0.15]),
        ({"med_weight": 1}, [0.5, 0.5, 0.2, 0.2]),
        ({"adaptiveness": 0}, [1, 1, 1, 1]),
        ({"adaptiveness": 2}, [0.25, 0.25, 0.25, 0.025]),
    ],
)
def test_randomization_by_hand(changes, scores):
    design = parse_design(BINARY | {"doses": [1, 2, 3]} | changes)
    chances = Chances(None, None, med=np.array([0.1, 0.5, 0.2, 0.2]), mud=np.array([0.45, 0.1, 0.35, 0.1]))
    shares = np.array(scores) / sum(scores)
    shares[0] = min(shares[0], 1 / 3)
    found = rules.randomization(design, chances, np.array([False, True, True, True]), np.array(False))
    assert found == pytest.approx(shares / shares.sum())


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"endpoint": {"type": "ordinal", "min": 0}}, "endpoint.max"),
        ({"endpoint": {"type": "continuous", "min": 0}}, "endpoint.min"),
        ({"toxicity_weight": None}, "exactly one"),
        ({"clinical_difference": 20}, "runs only from 0 to 1"),
        ({"stage_sizes": [4, 20]}, "stage 1 has 4 patients"),
    ],
)
def test_a_bad_design_is_refused(changes, named):
    with pytest.raises(InvalidInputError, match=named):
        parse_design(BINARY | changes)
