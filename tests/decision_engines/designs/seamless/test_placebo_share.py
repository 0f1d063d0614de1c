"""The floor on placebo's randomization probability."""

import numpy as np
import pytest

from decision_engines import InvalidInputError, parse_design
from decision_engines.designs.seamless.randomization import with_placebo_floor
from decision_engines.simulation.runner import SimulationRequest, simulate
from tests.oracles import seamless as oracle
from tests.support.designs import codes, column, decide
from tests.support.variants import example

DESIGN = example("seamless")
PLACEBO_TRAILS = "1NEE 0NNN 2EEE 3NNE"


def shares(history, **changes):
    return column(decide(DESIGN, history, **changes), "randomization_probability")


def floor_reasons(decision):
    return [each for each in decision["reasons"] if each["code"].startswith("placebo_share")]


def test_the_rule_by_hand_with_a_row_for_each_trial():
    chances = np.array([[0.1, 0.6, 0.3], [0, 0, 1], [0.5, 0.3, 0.2], [1, 0, 0], [0, 0.75, 0.25]])
    pool = np.array([[1, 1, 1], [1, 0, 1], [1, 1, 1], [1, 1, 0], [0, 1, 1]], dtype=bool)
    expected = [[0.4, 0.4, 0.2], [0.4, 0, 0.6], [0.5, 0.3, 0.2], [1, 0, 0], [0, 0.75, 0.25]]
    assert with_placebo_floor(chances, pool, 0.4) == pytest.approx(np.array(expected))
    assert (with_placebo_floor(chances, pool, 0) == chances).all()


def test_placebo_is_raised_and_the_doses_keep_their_proportions():
    adaptive = oracle.randomization({0: (0, 3), 1: (2, 3), 2: (3, 3), 3: (1, 3)}, draws=200_000)
    doses = np.array([adaptive[arm] for arm in (1, 2, 3)])
    decision = decide(DESIGN, PLACEBO_TRAILS, min_placebo_share=0.3)
    expected = [0.3, *(0.7 * doses / doses.sum()), 0, 0]
    assert column(decision, "randomization_probability") == pytest.approx(expected, abs=0.005)
    (reason,) = floor_reasons(decision)
    assert (reason["code"], reason["arm"], reason["cutoff"]) == ("placebo_share_raised", 0, 0.3)
    assert reason["value"] == pytest.approx(adaptive[0], abs=0.005)
    assert "minimum of 30%" in reason["message"]


@pytest.mark.parametrize("history", ["1NTN", "1NNN 0NEE", "1NNE 0NNE"], ids=["no pool", "placebo leads", "a tie"])
def test_a_floor_that_is_not_needed_changes_nothing(history):
    assert decide(DESIGN, history, min_placebo_share=0.5) == decide(DESIGN, history)


def test_placebo_gets_the_floor_even_when_the_responses_give_it_no_chance():
    history = "1EEE" + " 0NNN 1EEE" * 7
    assert shares(history)[:2] == [0, 1]
    assert shares(history, min_placebo_share=0.2)[:2] == pytest.approx([0.2, 0.8])


def test_doses_with_the_same_data_stay_equal_and_placebo_with_that_data_goes_ahead():
    assert shares("1NNE 0NNE 2NNE", min_placebo_share=0.5)[:3] == pytest.approx([0.5, 0.25, 0.25])


def test_a_full_placebo_gets_nobody_and_the_decision_says_so():
    history, small = "1NEE 0NNN 2EEE 0NNN", {"max_patients_per_arm": 6}
    decision = decide(DESIGN, history, min_placebo_share=0.4, **small)
    assert column(decision, "randomization_probability") == shares(history, **small)
    assert (decision["arms"][0]["closed_for"], decision["arms"][0]["randomization_probability"]) == ("full", 0)
    assert codes(floor_reasons(decision)) == ["placebo_share_lapsed"]
    assert floor_reasons(decide(DESIGN, history, **small)) == []


def test_simulated_trials_give_placebo_the_floor():
    # One dose, which always responds. Escalation takes 9 patients, so two of these 15 patients' cohorts are drawn.
    design = example("seamless", doses=[1], max_patients=15, min_placebo_share=0.4)
    scenario = {"toxicity": [0, 0], "efficacy": [0, 1]}
    (result,) = simulate(SimulationRequest(design=design, scenarios=[scenario], trials=2000))
    assert result.mean_patients[0] == pytest.approx(2 * 3 * 0.4, abs=3 * 3 * (2 * 0.4 * 0.6 / 2000) ** 0.5)


def test_no_floor_is_not_written_so_a_stored_design_keeps_its_hash():
    assert "min_placebo_share" not in parse_design(DESIGN | {"min_placebo_share": 0}).model_dump_json()
    assert parse_design(DESIGN | {"min_placebo_share": 0.25}).model_dump()["min_placebo_share"] == 0.25


@pytest.mark.parametrize("share", [-0.1, 0.51, 1, 30, "0.3", True, None, float("nan")])
def test_a_bad_floor_is_refused_by_name(share):
    with pytest.raises(InvalidInputError, match="min_placebo_share"):
        parse_design(DESIGN | {"min_placebo_share": share})
