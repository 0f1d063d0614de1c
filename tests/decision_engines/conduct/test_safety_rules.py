"""The rules that change the answer, each on the cases that 0.1.0 got wrong and on others of their kind."""

import numpy as np
import pytest
from scipy import stats

from decision_engines import FollowedPatient, RefusedError, evaluate, parse_design
from decision_engines.conduct.tools.pathways import dose_pathways
from decision_engines.designs.maxed import rules as maxed_rules
from tests.oracles import seamless as oracle
from tests.support.designs import decide, patients
from tests.support.stories import Story, day
from tests.support.variants import example

THIRD_DOSE = {"doses": [200, 700, 1000], "toxicity_priors": [[0.5, 16.5], [0.5, 8.5], [0.5, 8.5]]}
FOUR_OF_TWELVE = "EEEE" + "N" * 8
ESCALATING = ["efftox", "three_plus_three", "mtpi", "mtpi2", "boin", "crm", "seamless"]


class TestNothingIsConcludedWithoutData:
    @pytest.mark.parametrize("method", ["bht", "bma"])
    def test_an_open_arm_holds_off_a_maxed_conclusion(self, method):
        story = Story("maxed", f"1{FOUR_OF_TWELVE} 2{FOUR_OF_TWELVE}", method=method, **THIRD_DOSE)
        assert (story.decision.status, "1000 mg" in story.reasons["arm_without_data"]) == ("enrolling", True)
        assert story.add(3, toxicity=False).decision.status == "enrolling"
        assert story.change(25, efficacy=True).decision.conclusion.code == "dose_selected"

    @pytest.mark.parametrize("method", ["bht", "bma"])
    @pytest.mark.parametrize("closed", [1, 2, 3])
    @pytest.mark.parametrize("outcomes", [(4, 4), (0, 7), (4, 11), (0, 0)])
    @pytest.mark.slow
    def test_a_closed_arm_is_left_out_as_if_the_design_lacked_it(self, method, closed, outcomes):
        def history(arms):
            return " ".join(f"{arm}{'E' * n}{'N' * (12 - n)}" for arm, n in zip(arms, outcomes, strict=True))

        kept = [arm for arm in (1, 2, 3) if arm != closed]
        three = Story("maxed", method=method, **THIRD_DOSE).override("close_arm", closed).treat(history(kept))
        code, selected = Story("maxed", history((1, 2)), method=method).conclusion
        assert three.conclusion == (code, selected and kept[selected - 1])
        assert three.decision.conclusion.hypothesis is None
        assert three.trial.design.dose(closed).label not in three.decision.summary

    @pytest.mark.parametrize("method", ["bht", "bma", "bit"])
    @pytest.mark.parametrize("given", [1, 2])
    def test_one_of_two_doses_is_judged_alone(self, method, given):
        def after(letters):
            return Story("maxed", method=method).override("close_arm", 3 - given).treat(f"{given}{letters}")

        assert after("EN" * 12).conclusion == ("dose_selected", given)
        assert after("N" * 24).conclusion == ("no_effective_dose", None)

    def test_a_lone_dose_has_its_own_beta_probability(self):
        story = Story("maxed", method="bma").override("close_arm", 2).treat("1EEENNNNNNN")
        assert story.decision.estimates["prob_all_promising"] == pytest.approx(stats.beta.sf(0.2, 4, 8), abs=0.002)

    @pytest.mark.parametrize(("doses", "closed", "given"), [([1, 2], 2, 1), ([1, 2], 1, 2)])
    def test_bqd_finds_no_proof_of_concept_in_a_prior(self, doses, closed, given):
        story = Story("bqd", doses=doses, stage_sizes=[80], poc_cutoff=0.95).override("close_arm", closed)
        story.treat(f"0E{'N' * 39} {given}EE{'N' * 38}")
        assert (story.conclusion, story.decision.conclusion.proof_of_concept) == (("no_effective_dose", None), False)
        alone = Story("bqd", f"0E{'N' * 39} 1EE{'N' * 38}", doses=[1], stage_sizes=[80])
        assert story.column("prob_above_control")[given] == pytest.approx(
            alone.column("prob_above_control")[1], abs=0.005
        )

    def test_bqd_names_no_open_arm_that_nobody_received(self):
        story = Story("bqd", f"0EE{'N' * 38} 1{'E' * 30}{'N' * 10}", doses=[1, 2], stage_sizes=[80])
        assert (story.decision.conclusion.med_arm, story.decision.conclusion.mud_arm) == (1, 1)
        assert Story("bqd", f"1{'E' * 40} 2{'E' * 40}", doses=[1, 2], stage_sizes=[80]).conclusion == (
            "inconclusive",
            None,
        )

    def test_a_dose_without_data_is_not_selected_even_if_the_designs_rule_picks_it(self, monkeypatch):
        monkeypatch.setattr(maxed_rules, "_selection", lambda hypothesis, closed: np.where(hypothesis > 0, 2, -1))
        story = Story("maxed", **THIRD_DOSE).override("close_arm", 3).treat(f"1{FOUR_OF_TWELVE} 2{FOUR_OF_TWELVE}")
        assert story.conclusion == ("inconclusive", None)

    def test_a_model_may_select_an_untried_dose_with_a_caution(self):
        story = Story("crm", "1NNN 2NNN", max_patients=6)
        assert (story.conclusion, story.cautions) == (("dose_selected", 3), ["selected_dose_untried"])


class TestASelectionWaitsForToxicity:
    def responses_alone(self, **changes):
        return Story("maxed", **changes).add(1, 12, efficacy=False).add(2, 7, efficacy=True).add(2, 5, efficacy=False)

    def test_enrollment_ends_and_the_trial_waits(self):
        story = self.responses_alone()
        assert (story.decision.status, story.decision.slots, len(story.decision.waiting_for)) == ("waiting", 0, 24)
        assert story.change(*range(13, 25), toxicity=False).decision.waiting_for == [f"P{n}" for n in range(1, 13)]
        assert story.change(*range(1, 13), toxicity=False).conclusion == ("dose_selected", 2)

    def test_the_outcomes_can_overturn_the_selection(self):
        story = self.responses_alone().change(*range(1, 13), toxicity=False).change(*range(13, 25), toxicity=True)
        assert story.conclusion == ("no_acceptable_dose", None)

    def test_a_response_off_the_schedule_does_not_reopen_enrollment(self):
        assert self.responses_alone(look_every=5).add(2, efficacy=True).decision.status == "waiting"

    def test_doses_above_are_not_waited_for(self):
        story = Story("maxed", "1EEEEEENNNNNN").add(2, 4, efficacy=True).add(2, 8, efficacy=False)
        assert story.conclusion == ("dose_selected", 1)

    def test_bqd_waits_for_a_patient_past_its_last_stage(self):
        story = Story("bqd", doses=[1], stage_sizes=[20]).add(0, 10, toxicity=False, efficacy=False)
        story.add(1, 9, toxicity=False, efficacy=True).add(1, 2).change(20, toxicity=False, efficacy=True)
        assert (story.decision.status, story.decision.waiting_for) == ("waiting", ["P21"])
        assert story.change(21, toxicity=False).conclusion == ("dose_selected", 1)


class TestEscalationNeverPassesAClosedDose:
    def test_efftox_ends_when_no_acceptable_dose_is_left_below_the_closed_one(self):
        story = Story("efftox", "1NNN 2NTT").override("close_arm", 2)
        assert story.conclusion == ("no_acceptable_dose", None)
        assert story.override("set_next_dose", 3).state == ("enrolling", 3)

    def test_boin_goes_below_the_closed_dose_and_stays_there(self):
        story = Story("boin", "1NNN 2NNN").override("close_arm", 2)
        assert (story.next_arm, story.treat("1NNN").next_arm, story.cautions) == (1, 1, [])
        assert "20 mg" in story.reasons["closed_dose_not_passed"]
        assert story.override("reopen_arm", 2).next_arm == 2

    @pytest.mark.parametrize("kind", ESCALATING)
    @pytest.mark.parametrize("history", ["", "1NNE", "1NNE 2NNE"])
    def test_no_design_passes_a_closed_dose_whether_it_was_tried_or_not(self, kind, history):
        story = Story(kind, history).override("close_arm", 2)
        assert story.next_arm in (None, 1)
        assert story.treat("1NNE" * bool(story.next_arm)).next_arm in (None, 1)

    @pytest.mark.parametrize("kind", ESCALATING)
    def test_a_set_dose_passes_the_closed_one_and_escalation_goes_on_from_there(self, kind):
        story = Story(kind, "1NNN 2NNN").override("close_arm", 2).override("set_next_dose", 3)
        assert (story.next_arm, story.cautions) == (3, ["above_closed_dose"])
        assert (story.treat("3NNN").next_arm, story.cautions) == (4, ["above_closed_dose"])

    def test_a_cohort_off_protocol_does_not_take_escalation_past_the_closed_dose(self):
        assert Story("boin", "1NNN").override("close_arm", 2).treat("3NNN").next_arm == 1

    def test_a_design_that_may_skip_does_not_skip_a_closed_dose(self):
        assert Story("crm", "1NNN", no_skipping=False).next_arm > 2
        assert Story("crm", "1NNN", no_skipping=False).override("close_arm", 2).next_arm == 1

    def test_a_dose_already_left_behind_bars_nothing_until_the_trial_comes_down(self):
        story = Story("boin", "1NNN 2NNN 3NNN").override("close_arm", 2)
        assert (story.next_arm, story.cautions) == (4, ["above_closed_dose"])
        assert story.treat("4TTT 3TTN 3TTN").next_arm == 1

    def test_other_endings_still_refuse_a_set_dose(self):
        with pytest.raises(RefusedError, match="has ended"):
            Story("boin", "1TTT").override("set_next_dose", 2)


class TestAnAssignmentCanBeWithdrawn:
    def assigned(self):
        return Story("boin", "1NNN 2NNN").add(3, 2).add(3, started_at=day(2))

    def test_late_toxicities_close_every_dose(self):
        story = self.assigned().change(1, 2, 3, toxicity=True)
        assert (story.decision.do_not_dose, "assigned_dose_withdrawn" in story.cautions) == (["P7", "P8", "P9"], True)
        assert story.decision.summary.startswith("Do not dose P7, P8 and P9. ")

    @pytest.mark.parametrize("override", [("close_arm", 3), ("suspend",), ("end_trial",)])
    def test_an_override_withdraws_assignments(self, override):
        assert self.assigned().override(*override).decision.do_not_dose == ["P7", "P8", "P9"]

    def test_a_safety_hold_withdraws_assignments(self):
        story = Story("three_plus_three").add(1, 3).change(1, 2, toxicity=True)
        assert ("safety_hold" in story.reasons, story.decision.do_not_dose) == (True, ["P3"])

    def test_only_undosed_patients_are_withdrawn(self):
        story = self.assigned().change(7, efficacy=True).change(8, started_at=day(-1)).override("suspend")
        assert story.decision.do_not_dose == ["P9"]

    def test_a_planned_start_that_passes_meanwhile_leaves_a_caution(self):
        story = Story("boin").add(1, started_at=day(2)).override("suspend").on_day(3)
        assert story.decision.do_not_dose == ["P1"]
        assert story.cautions == ["assigned_dose_withdrawn", "start_passed_while_withdrawn"]
        assert story.change(1, started_at=None).cautions == ["assigned_dose_withdrawn"]
        assert Story("boin").add(1, started_at=day(2)).on_day(3).override("suspend").cautions == []

    def test_a_patient_who_is_not_evaluable_raises_no_caution(self):
        story = self.assigned().change(7, evaluable=False)
        assert (story.decision.do_not_dose, story.cautions, story.next_arm) == (["P7"], [], 3)

    def test_a_withdrawal_is_lifted_with_its_cause_and_spares_other_arms(self):
        assert self.assigned().override("suspend").override("resume").decision.do_not_dose == []
        assert self.assigned().override("close_arm", 4).decision.do_not_dose == []


class TestNoToxicityInsideTheWindow:
    def test_the_outcome_is_pending_until_the_window_has_passed(self):
        story = Story("boin", toxicity_window_days=90).add(1, 3, toxicity=False, started_at=day(0)).on_day(1)
        assert (story.state, story.warnings, story.column("pending")[0]) == (
            ("waiting", None),
            ["provisional_outcome"],
            3,
        )
        assert story.on_day(89.9).state == ("waiting", None)
        assert (story.on_day(90).state, story.warnings) == (("enrolling", 2), [])

    def test_the_outcome_weighs_as_much_as_a_pending_one(self):
        def estimates(toxicity):
            story = Story("crm", "1NNN", toxicity_window_days=90).add(2, 3, toxicity=toxicity, started_at=day(-30))
            return story.column("toxicity_mean")

        assert estimates(False) == estimates(None)

    def test_an_outcome_is_final_if_it_is_a_toxicity_or_has_no_start_date(self):
        assert Story("boin", "1NNN", toxicity_window_days=90).state == ("enrolling", 2)
        assert (
            Story("boin", toxicity_window_days=90).add(1, 3, toxicity=True, started_at=day(0)).conclusion[0]
            == "too_toxic"
        )

    @pytest.mark.parametrize("toxicity", [None, False])
    def test_pathways_suppose_final_outcomes(self, toxicity):
        story = Story("boin", toxicity_window_days=90).add(1, 3, toxicity=toxicity, started_at=day(0)).on_day(1)
        found = {
            pathway.outcomes: pathway.next_dose and pathway.next_dose.arm for pathway in dose_pathways(story.trial)
        }
        assert found == {"1NNN": 2, "1NNT": 1, "1NTT": 1, "1TTT": None}

    def test_tite_crm_raises_a_caution_when_it_escalates_on_provisional_outcomes(self):
        story = Story("crm", toxicity_window_days=90).add(1, 3, toxicity=False, started_at=day(0)).on_day(1)
        assert story.cautions == ["escalating_without_outcomes"]


class TestABlockedMoveDown:
    def test_tite_boin_waits_while_anyone_at_the_dose_is_pending(self):
        story = Story("boin", toxicity_window_days=90).add(1, 2, toxicity=True).add(1, started_at=day(-10))
        assert (story.state, story.decision.waiting_for) == (("waiting", None), ["P3"])
        assert story.change(3, toxicity=False).on_day(80).state == ("enrolling", 1)

    def test_tite_boin_waits_when_the_dose_below_is_closed(self):
        story = Story("boin", toxicity_window_days=90, start_arm=2).add(2, 2, toxicity=True).add(2, started_at=day(-10))
        assert story.next_arm == 1
        assert story.override("close_arm", 1).state == ("waiting", None)


@pytest.mark.parametrize(
    ("history", "expected"), [("1NNN 2NNT 2NNN 1NNN", 3), ("1NNN 2NNN 1NNN", 3), ("1NNN 2NNN 3NNT 1NNT", 3)]
)
def test_three_plus_three_goes_on_from_its_highest_cleared_dose(history, expected):
    assert Story("three_plus_three", history, doses=[10, 20, 30]).state == ("enrolling", expected)


@pytest.mark.parametrize("kind", ESCALATING)
@pytest.mark.parametrize("history", ["1TTT 1NNN", "1TTT 1NNN 1NNE", "1NNN 3TTN 2NNN", "1TTT 2NNN"])
def test_a_history_and_its_patients_give_the_same_answer(kind, history):
    whole, singly = decide(example(kind), history), decide(example(kind), patients(history))
    for decision in (whole, singly):  # a history does not say who in a cohort came first
        decision["warnings"] = [warning for warning in decision["warnings"] if warning["code"] != "protocol_deviation"]
    assert whole == singly


def test_the_order_within_a_historys_cohort_makes_no_deviation():
    assert decide(example("three_plus_three"), "1NNN 2TTN")["warnings"] == []


@pytest.mark.parametrize("history", ["1TTT 1NNN", "1TTT 1NNNN"])
def test_a_stop_that_more_patients_follow_is_judged_again(history):
    assert decide(example("boin"), history)["status"] == "enrolling"


class TestSeamless:
    def test_a_correction_can_undo_a_graduation(self):
        story = Story("seamless", "1EEE 0NNN", max_patients=9)
        assert story.column("stage")[1] == "graduated"
        assert story.change(1, 2, 3, efficacy=False).column("stage")[1] == "expansion"
        assert story.treat("2NNN").conclusion == ("no_effective_dose", None)

    def test_an_exclusion_or_a_correction_on_placebo_can_undo_a_graduation(self):
        assert Story("seamless", "1EEE 0NNN 2NNN").change(4, 5, 6, efficacy=True).column("stage")[1] == "expansion"
        assert Story("seamless", "1EEE 0NNN 2NNN").change(4, evaluable=False).column("stage")[1] == "expansion"

    def test_later_patients_do_not_undo_a_graduation(self):
        story = Story("seamless", "1EEE 0NNN 2NNN 1NNN 3NNN 1NNN").change(7, efficacy=True)
        assert (story.column("stage")[1], "graduation_not_sustained" in story.warnings) == ("graduated", True)

    def test_after_the_end_a_correction_is_a_caution(self):
        story = Story("seamless", "1EEE 0NNN", max_patients=6).change(1, 2, 3, efficacy=False)
        assert (story.conclusion, story.cautions) == (
            ("dose_selected", 1),
            ["no_longer_supported", "selected_dose_without_response"],
        )

    def test_the_trial_stops_once_every_dose_is_toxic_or_futile(self):
        story = Story("seamless", "1NNN 0EEE 2TTT")
        assert (story.decision.status, story.conclusion) == ("stopped", ("no_effective_dose", None))

    def test_a_futile_dose_is_given_only_as_a_step_and_its_reason_says_so(self):
        story = Story("seamless", "1NNN 0EEE 2TTN", target_toxicity=0.3)
        assert (story.next_arm, "is futile" in story.reasons["futile_dose_as_step"]) == (1, True)
        assert story.override("close_arm", 2).next_arm is None

    def test_doses_with_the_same_data_get_the_mean_of_their_chances(self):
        chances = Story("seamless", "1NNN 2NNN 3NNN 4NNN").column("randomization_probability")
        expected = oracle.randomization({0: (0, 0)} | dict.fromkeys((1, 2, 3, 4), (0, 3)))
        assert len(set(chances[1:5])) == 1
        assert chances[:2] == pytest.approx([expected[0], (1 - expected[0]) / 4], abs=0.003)


def test_a_history_has_no_clock_so_takes_follow_up_as_given():
    design = parse_design(example("boin", toxicity_window_days=90))

    def status(days):
        return evaluate(
            design, [FollowedPatient(patient_id=n, arm=1, toxicity=False, follow_up_days=days) for n in "ABC"]
        ).status

    assert [status(days) for days in (1, 90, None)] == ["waiting", "enrolling", "enrolling"]
