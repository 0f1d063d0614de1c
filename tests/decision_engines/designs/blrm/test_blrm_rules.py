"""BLRM's conduct and words. Its doses and figures are checked against the cases in tests/reference."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from decision_engines import InvalidInputError, evaluate, parse_design
from decision_engines.conduct import start_trial
from decision_engines.designs.registry import display_for
from tests.oracles.blrm import Posterior
from tests.support.designs import codes, decide, next_arm, reference
from tests.support.stories import Story, day
from tests.support.variants import VARIANTS, example

DESIGNS = reference("blrm")["designs"]
DEFAULT = DESIGNS["default"]
COMPONENT = {"intercept": {"mean": -1, "sd": 1}, "log_slope": {"mean": 0, "sd": 1}}
GUESSES = [{"dose": 10, "median": 0.05}, {"dose": 40, "median": 0.2}]


def test_a_start_that_the_prior_fails_is_given_with_a_caution():
    unsafe = Story("blrm", start_arm=4)
    assert (unsafe.state, unsafe.cautions) == (("enrolling", 4), ["start_dose_unsafe"])
    assert unsafe.decision.cautions[0].value == pytest.approx(1 - Posterior(DEFAULT, {}).below(60, 0.33), abs=1e-4)
    assert (unsafe.column("closed_for"), unsafe.decision.estimates["dose_limit"]) == ([None] * 6, None)
    assert Story("blrm").warnings == []


class TestClosures:
    def test_a_tried_dose_comes_back_with_a_reason_that_lasts_for_one_cohort(self):
        story = Story("blrm", "1NNN 2NTT")
        assert (story.next_arm, story.column("closed_for")[1]) == (1, "toxicity")
        story.treat("1NNN 1NNN")
        assert (story.next_arm, story.warnings) == (2, [])
        assert story.reasons["dose_reopened"].startswith("20 mg")
        assert "dose_reopened" in story.override("suspend").override("resume").reasons
        assert "dose_reopened" not in story.treat("2NNN").reasons

    def test_a_dose_that_reopens_after_a_correction_or_in_a_history_has_a_reason(self):
        assert "dose_reopened" in Story("blrm", "1NNN 2NTT").change(6, toxicity=False).reasons
        assert "dose_reopened" in codes(decide(DEFAULT, "1NNN 2NTT 1NNN 1NNN")["reasons"])

    def test_an_untried_dose_reopens_without_a_reason(self):
        story = Story("blrm", "1NNN")
        assert story.column("closed_for")[4] == "toxicity"
        assert story.treat("2NNN 3NNN").column("closed_for")[4] is None
        assert "dose_reopened" not in story.reasons

    def test_a_stop_and_an_override_stand(self):
        stopped = Story("blrm", "1NNT").change(3, toxicity=False)
        assert (stopped.conclusion, stopped.cautions) == (("too_toxic", None), ["no_longer_supported"])
        assert Story("blrm", "1NNN").override("close_arm", 2).treat("1NNN").next_arm == 1


class TestExtraDoses:
    def test_an_extra_dose_lets_escalation_go_on_under_a_cap_after_toxicity(self):
        cap = [{"toxicities": 1, "max_increase": 0.5}]
        story = Story("blrm", "1NNN 2NNT 2NNN 2NNN", increments_after_toxicity=cap)
        assert (story.next_arm, story.decision.estimates["dose_limit"]) == (2, 30)
        assert story.warnings == ["limit_blocks_escalation"]
        assert (story.amend(extra_doses=[30]).next_arm, story.warnings) == (7, [])

    def test_closing_an_extra_dose_blocks_nothing(self):
        story = Story("blrm", "1NNN", extra_doses=[15], no_skipping=True)
        assert (story.next_arm, story.decision.estimates["dose_limit"]) == (7, 15)
        story.override("close_arm", 7)
        assert (story.next_arm, story.decision.estimates["dose_limit"], story.cautions) == (2, 20, [])

    def test_an_extra_dose_in_use_freezes_the_doses_and_a_passing_closure_does_not(self):
        story = Story("blrm", "1NNN")
        assert story.column("closed_for")[-1] == "toxicity"
        story.amend(doses=[10, 20, 40, 60], extra_doses=[15]).treat("5NNN")
        with pytest.raises(InvalidInputError, match="keep doses as they are"):
            story.amend(doses=[10, 20, 40, 70])


@pytest.mark.parametrize(
    ("changes", "history", "arm", "warnings"),
    [
        ({}, "1NNN 2NNN 3NNT 3NNT 3NNN", 3, []),
        ({}, "1NNN 2NNN 3NNN 4NNN 6NNN 6NNN", 6, ["mtd_not_reached"]),
        ({"max_patients": 11}, "1NNN 2NNN 3NNN 4NN", 5, ["selected_dose_untried", "mtd_rule_not_met"]),
        ({"max_patients": 15, "mtd": None}, "1NNN 2NNN 3NNT 3NNT 3NNN", 3, ["mtd_rule_not_met"]),
        ({"mtd": {"must_stay": False}}, "1NNN 2NNN 3NNN 4NNT 4NNN 5NTT", 4, []),
    ],
)
def test_a_selection_comes_with_the_warnings_that_apply(changes, history, arm, warnings):
    decision = decide(DEFAULT, history, **changes)
    assert (decision["conclusion"]["selected_arm"], codes(decision["warnings"])) == (arm, warnings)


def test_the_highest_dose_is_taken_when_none_is_likely_to_be_on_target():
    # The prior leaves so little room between the ends that a lower dose is the likeliest to fall there.
    design = DEFAULT | {"target_interval": [0.02, 0.021], "overdose_cutoff": 0.99}
    decision = decide(design, "1NNN 2NNN 3NNT")
    chances = [arm["estimates"]["prob_target"] for arm in decision["arms"][:4]]
    assert chances[3] < max(chances) < 0.05
    assert (next_arm(decision), decision["reasons"][0]["code"]) == (4, "highest_acceptable")


class TestCloseCalls:
    DATA = {10: (0, 3, []), 20: (0, 3, []), 40: (3, 6, [])}
    HISTORY = "1NNN 2NNN 3NNT 3NNT 3NNT"

    def close_calls(self, history, **changes):
        return [
            warning["arm"]
            for warning in decide(DEFAULT, history, **changes)["warnings"]
            if warning["code"] == "close_call"
        ]

    @pytest.mark.parametrize(("gap", "arms"), [(5e-5, [3]), (-5e-5, [3]), (1e-3, [])])
    def test_overdose_control_and_the_mtd_rule(self, gap, arms):
        oracle = Posterior(DEFAULT, self.DATA)
        low, high = float(oracle.below(40, 0.16)), float(oracle.below(40, 0.33))
        assert self.close_calls(self.HISTORY, overdose_cutoff=1 - high + gap) == arms
        rule = {"enough_patients": None, "target_probability": high - low + gap}
        assert self.close_calls(self.HISTORY, mtd=rule) == arms
        assert self.close_calls(self.HISTORY, mtd=rule | {"enough_patients": 15}) == []

    def test_the_choice_of_dose(self):
        assert self.close_calls("1NNN", extra_doses=[19.999]) == [7]
        assert self.close_calls("1NNN", extra_doses=[19.999], choice="highest_safe") == []


class TestLateToxicity:
    def test_a_stop_waits_and_follow_up_can_lift_it(self):
        story = Story("blrm", toxicity_window_days=100, cohort_size=6).add(1, toxicity=True)
        story.add(1, 5, started_at=day(0)).on_day(1)
        assert (story.state, story.column("closed_for")[0]) == (("waiting", None), "toxicity")
        assert Posterior(DEFAULT, {10: (1, 0, [0.99] * 5)}).below(10, 0.33) > 0.75
        assert (story.on_day(99).decision.status, story.column("closed_for")[0]) == ("enrolling", None)
        assert "dose_reopened" in story.reasons
        assert story.change(2, 3, 4, 5, 6, toxicity=True).conclusion == ("too_toxic", None)

    def test_the_mtd_rule_counts_only_known_outcomes(self):
        story = Story("blrm", "1NNN 2NNN 3NNT 3NNT", toxicity_window_days=100).add(3, 3, started_at=day(-99))
        assert story.state == ("enrolling", 3)
        assert story.on_day(2).change(13, 14, 15, toxicity=False).conclusion == ("dose_selected", 3)

    def test_a_rise_on_no_outcomes_is_a_caution(self):
        story = Story("blrm", toxicity_window_days=100).add(1, 3, started_at=day(-1))
        assert (story.next_arm, story.cautions) == (2, ["escalating_without_outcomes"])


class TestCautions:
    def test_a_toxicity_that_raises_the_dose(self):
        history = "1N 2N 3T 1NNN 2NNN 3NNN 4NNN 5NNN 6NNN"
        with_it, without = (decide(DESIGNS["run_in"], given) for given in (history, history.replace("T", "N")))
        assert (next_arm(with_it), next_arm(without)) == (8, 7)
        assert "toxicity_raises_dose" in codes(with_it["warnings"])

    def test_a_rise_past_one_toxicity_in_three_is_ordinary_but_not_past_two(self):
        ordinary = decide(DESIGNS["fine"], "1NNN 3NNN 5NNN 7NNT")
        assert (next_arm(ordinary), ordinary["warnings"]) == (8, [])
        surprising = decide(DESIGNS["fine"], "2NTT 3NNNNNN 4NNNNNN 5NNNNNN")
        assert "lower_dose_toxic" in codes(surprising["warnings"])


@pytest.mark.parametrize("name", ["blrm", "blrm-mixture", "blrm-extra"])
@settings(max_examples=25)
@given(st.lists(st.tuples(st.integers(1, 6), st.text("NNNT", min_size=1, max_size=4)), min_size=1, max_size=5))
def test_any_next_dose_passes_overdose_control_and_at_most_doubles(name, cohorts):
    design = parse_design(VARIANTS[name])
    decision = evaluate(design, " ".join(f"{arm}{letters}" for arm, letters in cohorts))
    if dose := decision.next_dose:
        assert decision.arms[dose.arm - 1].estimates["prob_overdose"] <= 0.25
        assert dose.amount <= 2 * design.amounts[cohorts[-1][0] - 1]


def test_moving_the_reference_dose_alone_shifts_the_prior():
    def warnings(earlier, **changes):
        stored = start_trial(parse_design(earlier)).design
        return [warning.code for warning in display_for(parse_design(earlier | changes)).amendment_warnings(stored)]

    assert warnings(DEFAULT, reference_dose=60) == ["prior_shifted"]
    assert warnings(DEFAULT, reference_dose=60, prior=[COMPONENT]) == warnings(DEFAULT, max_patients=40) == []
    assert warnings(DESIGNS["elicited_medians"], reference_dose=60) == []


def test_a_trial_stores_its_prior_with_weights_that_sum_to_one():
    def stored(**changes):
        return start_trial(parse_design(DEFAULT | changes)).design

    assert [component.weight for component in stored(prior=[COMPONENT | {"weight": 3}, COMPONENT]).prior] == [
        0.75,
        0.25,
    ]
    assert stored().prior[0].normal == pytest.approx((-0.708185, 2, 0, 1, 0))
    assert (len(stored(elicited=GUESSES).prior), stored(elicited=GUESSES).elicited) == (1, None)


def test_the_plot_stacks_each_doses_chances_by_amount_from_overdosing_up():
    design = parse_design(DESIGNS["extra"])
    decision = evaluate(design, "1NNN 2NNT")
    (plot,) = display_for(design).plots([decision])
    assert list(plot.layers[0].xs) == [1, 2, 4, 6, 7, 8, 3, 5]
    assert list(plot.layers[0].heights) == [arm.estimates["prob_overdose"] for arm in decision.arms]
    assert list(map(sum, zip(*(layer.heights for layer in plot.layers), strict=True))) == pytest.approx(
        [1] * 8, abs=1e-5
    )
    assert plot.lines[0].ys == (0.25, 0.25)


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"prior": [COMPONENT], "elicited": GUESSES}, "not both"),
        ({"prior": []}, "design.prior"),
        ({"prior": [COMPONENT | {"correlation": 1}]}, "prior.0.correlation"),
        ({"prior": [COMPONENT | {"weight": 0}]}, "prior.0.weight"),
        ({"target_interval": [0.33, 0.16]}, "lower end first"),
        ({"cohort_size": 31}, "above max_patients"),
        ({"increments": [{"from_dose": 10, "max_increase": 1}]}, "from_dose 0"),
        ({"increments": [{"from_dose": 0, "max_increase": 1}] * 2}, "from_dose must rise"),
        ({"increments_after_toxicity": [{"toxicities": 1, "max_increase": 1}] * 2}, "toxicities must rise"),
        ({"doses": [30, 40], "increments": [{"from_dose": 0, "max_increase": 0.33}]}, "33% cannot take 30 to"),
        ({"extra_doses": [4], "start_arm": 7}, "cannot take 4 to the next dose, 10"),
        ({"elicited": GUESSES[:1]}, "at least 2"),
        ({"elicited": [GUESSES[0], GUESSES[0]]}, "given twice"),
        ({"elicited": [GUESSES[1], {"dose": 50, "median": 0.1}]}, "must rise with dose"),
        ({"elicited": [GUESSES[0], GUESSES[1] | {"lower": 0.3}]}, "below the median"),
        ({"elicited": [GUESSES[0], {"dose": 10.001, "median": 0.9}]}, "too steeply"),
    ],
)
def test_a_faulty_design_is_refused_by_name(changes, said):
    with pytest.raises(InvalidInputError, match=said):
        parse_design(example("blrm", **changes))


def test_rounding_does_not_put_a_dose_out_of_reach():
    assert 3 * (1 + 0.2) < 3.6
    assert next_arm(decide(DEFAULT, "1NNN", doses=[3, 3.6], increments=[{"from_dose": 0, "max_increase": 0.2}])) == 2
