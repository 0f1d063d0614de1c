import numpy as np
import pytest

from decision_engines import InvalidInputError, parse_design
from decision_engines.designs.seamless import rules
from decision_engines.designs.seamless.randomization import moving_reference
from decision_engines.engine.phase_one import DOWN, STAY, mtpi_move
from tests.oracles import seamless as oracle
from tests.support.designs import codes, column, decide, next_arm, patients
from tests.support.variants import example

DESIGN = example("seamless")


def test_at_the_defaults_the_hybrid_is_plain_mtpi_up_to_30_patients():
    n, y = np.array([(n, y) for n in range(1, 31) for y in range(n + 1)]).T
    assert (rules.hybrid_move(parse_design(DESIGN), y, n) == mtpi_move(1.0 + y, 1.0 + n - y, 0.2, 0.3)).all()


def test_a_hypothesis_that_passes_its_cutoff_overrules_mtpi():
    wide = parse_design(DESIGN | {"margin_above": 0.4, "hybrid_cutoff": 0.5})
    assert mtpi_move(np.array(7.0), np.array(5.0), 0.2, 0.65) == STAY
    assert rules.hybrid_move(wide, np.array(6), np.array(10)) == DOWN


def test_randomization_over_six_arms_agrees_with_monte_carlo():
    counts = dict(enumerate([(3, 15), (0, 3), (7, 12), (4, 9), (13, 27), (3, 3)]))
    x, n = np.array(list(counts.values())).T
    expected = oracle.randomization(counts)
    found = moving_reference(0.5 + x, 0.5 + n - x, np.ones(6, dtype=bool), np.arange(6) > 0, 2**16)
    assert found == pytest.approx([expected[arm] for arm in counts], abs=0.003)


def test_placebo_and_a_dose_with_the_same_data_tie_exactly_and_placebo_leaves_first():
    decision = decide(DESIGN, "1NNN 0NNN 2NEE")
    placebo, lowest, best = column(decision, "randomization_probability")[:3]
    expected = oracle.randomization({0: (0, 3), 1: (0, 3), 2: (2, 3)})
    assert [placebo, lowest, best] == pytest.approx(
        [max(expected[0], expected[1]), min(expected[0], expected[1]), expected[2]], abs=0.003
    )
    assert column(decide(DESIGN, "1NNE 0NNE"), "randomization_probability")[:2] == [0.5, 0.5]


def test_patients_and_a_history_give_the_same_decision():
    history = "1NEE 0NNN 2NNE 1EEN 3NTN 2EEN 3NNN"
    assert decide(DESIGN, patients(history)) == decide(DESIGN, history)


def test_nothing_is_randomized_before_the_first_expansion():
    decision = decide(DESIGN, "1NTN")
    assert (next_arm(decision), decision["next_track"]) == (1, "escalation")
    assert column(decision, "randomization_probability") == [0] * 6
    assert column(decision, "stage") == [None, "escalation", *["untried"] * 4]


def test_escalation_ends_on_a_settled_stay_and_the_mtd_sets_the_pool():
    decision = decide(DESIGN, "1NNN 2NTN 2NTN 2NNN")
    assert (decision["next_dose"], decision["estimates"]["mtd_arm"], decision["next_track"]) == (None, 2, "randomized")
    assert column(decision, "closed_for") == [None] * 3 + ["toxicity"] * 3
    assert column(decision, "stage")[1:3] == ["expansion"] * 2
    assert decision["warnings"] == []


def test_escalation_ends_at_its_cap_and_stays_at_the_top_dose():
    capped = decide(DESIGN, "1NNN 2NNN", escalation_max_patients=6)
    assert (capped["next_dose"], capped["estimates"]["mtd_arm"]) == (None, 2)
    top = decide(DESIGN, "1NNN 2NNN", doses=[1, 2])
    assert (next_arm(top), column(top, "stage")[2]) == (2, "escalation")


def test_a_futile_dose_is_still_escalations_to_use():
    decision = decide(DESIGN, "1NNN 0EEE 2TTN")
    assert (next_arm(decision), column(decision, "closed_for")[1]) == (1, "futility")
    assert column(decision, "randomization_probability") == [0] * 6


def test_a_cohort_above_escalations_dose_is_data_and_no_step_to_climb_from():
    early = [each.model_copy(update={"track": "escalation"}) for each in patients("1NNN 4NNN")]
    decision = decide(DESIGN, early)
    assert (next_arm(decision), codes(decision["warnings"])) == (2, ["dosed_above_advice", "protocol_deviation"])


def test_safety_does_not_wait_on_either_track():
    design = DESIGN | {"cohort_size": 4}
    held = decide(design, patients(*[(1, None, True)] * 3))
    assert (held["status"], column(held, "closed_for")[1:]) == ("waiting", ["toxicity"] * 5)
    both = decide(design | {"exclusion_cutoff": 0.8}, patients("1NNNN 2N", *[(1, None, True)] * 3))
    assert (both["status"], "safety_hold" in codes(both["reasons"])) == ("waiting", True)


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"margin_below": 0.25}, "margin_below"),
        ({"cohort_size": 31}, "cohort_size"),
        ({"efficacy_prior": [0, 1]}, "prior"),
    ],
)
def test_a_bad_design_is_refused(changes, named):
    with pytest.raises(InvalidInputError, match=named):
        parse_design(DESIGN | changes)
