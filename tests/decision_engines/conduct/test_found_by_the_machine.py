"""Faults that the state machine in tests/machine checks for, each in its shortest form."""

import pytest

from tests.oracles import efftox as oracle
from tests.support.designs import PROSTATE, outcomes
from tests.support.stories import Clinic, Story, day


def test_a_hold_does_not_outlast_the_reopening_of_its_dose():
    story = Story("boin", "1TTT 1T").override("reopen_arm", 1).override("reopen_trial")
    assert story.state == ("enrolling", 1)
    assert "closure_overridden" in story.cautions
    assert story.treat("1T").conclusion == ("too_toxic", None)


def test_reopening_an_efftox_dose_does_not_offer_a_closed_one_above_it():
    story = Story("efftox", "1B 2T", cohort_size=1, toxicity_slope="unrestricted")
    story.override("reopen_arm", 1).override("reopen_trial")
    assert story.column("closed_for") == [None, *["toxicity"] * 4]
    assert story.next_arm == 1


def test_a_toxicity_that_raises_the_dose_is_named_in_a_caution():
    story = Story("efftox", "2E 3T", cohort_size=1, toxicity_slope="unrestricted")
    arm_before = story.next_arm
    assert "toxicity_raises_dose" not in story.cautions
    assert story.change(1, toxicity=True).next_arm > arm_before
    assert "toxicity_raises_dose" in story.cautions


def test_a_cohort_cut_short_cannot_raise_the_dose_from_below_the_one_before():
    story = Story("mtpi2", "5NN 5NN 5NN 5NN", cohort_size=2, settle_patients=8, start_arm=5)
    assert story.override("reopen_trial", 1).treat("1N").next_arm == 1
    assert story.change(8, toxicity=True).next_arm == 1


def test_a_patient_who_cuts_a_cohort_short_is_awaited_by_the_selection():
    decision = Story("mtpi", "1NNN 2NNT 2NTN 2N", settle_patients=7).add(1).decision
    assert (decision.status, decision.waiting_for) == ("waiting", ["P11"])


def test_futility_does_not_hide_a_safety_hold():
    story = Story("seamless", "1NNN 0EEE")
    assert story.column("closed_for")[1] == "futility"
    story.add(1, 3).change(1, 2, 7, 8, toxicity=True)
    assert story.column("closed_for")[1] == "toxicity"
    assert story.decision.do_not_dose == ["P9"]


def test_a_dose_above_one_closed_for_toxicity_comes_with_a_caution():
    story = Story("efftox", "1B", cohort_size=1, toxicity_slope="unrestricted", extra_doses=[1.5, 0.5])
    assert (story.decision.next_dose.amount, story.column("closed_for")[6]) == (1.5, "toxicity")
    messages = {caution.code: caution.message for caution in story.decision.cautions}
    assert "0.5 mcL/kg (arm 7)" in messages["above_closed_dose"]


def test_a_dose_set_above_a_closed_one_has_its_caution_in_every_cohort():
    story = Story("crm", "1NNN 2NNN", toxicity_window_days=60, target_toxicity=0.3).override("close_arm", 1)
    story.override("set_next_dose", 3).treat("3T").add(3, toxicity=False)
    assert "above_closed_dose" in story.cautions
    assert (story.add(3).next_arm, story.decision.slots) == (3, 3)
    assert "above_closed_dose" in story.cautions


@pytest.mark.slow
def test_patients_who_will_never_be_treated_do_not_close_a_lower_dose():
    """Two more without toxicity at the top dose would flatten the curve, and so count against the lowest."""
    history = "1TNT 2TBB 2TE 4T 5T"
    assert oracle.posterior(PROSTATE, outcomes(history))["prob_toxicity_acceptable"][0] > 0.1
    assert oracle.posterior(PROSTATE, outcomes(f"{history}NN"))["prob_toxicity_acceptable"][0] < 0.1
    story = Story("efftox", history).override("reopen_trial")
    assert (story.state, story.column("closed_for")[0]) == (("enrolling", 1), None)


@pytest.mark.parametrize("kind", ["mtpi", "mtpi2", "boin"])
def test_a_cohort_cut_short_cannot_raise_the_dose_when_the_one_that_it_should_have_had_is_closed(kind):
    story = Story(kind, "1NNN 2N").override("close_arm", 1)
    assert (story.next_arm, story.change(1, toxicity=True).next_arm) == (2, 2)


def test_an_untried_starting_dose_is_no_base_for_an_increment():
    story = Clinic("blrm").override("set_next_dose", 2)
    assert (story.decision.held_by, story.proposed) == (["increment_exceeded"], (2, 3))


def test_a_caution_about_an_ending_says_that_its_counts_are_old():
    story = Story("boin12", "1NNN 2EBT", doses=[10, 20], min_efficacy=0.5)
    story.change(6, evaluable=False)
    (caution,) = (caution for caution in story.decision.cautions if caution.code == "ended_with_open_dose")
    assert caution.message.startswith("When the trial ended: ")


def test_an_approval_lapses_when_an_excluded_toxicity_comes_to_count():
    story = Clinic("boin", "NNT").override("set_next_dose", 4).change(3, evaluable=False).approve()
    assert story.state == ("enrolling", 4)
    assert story.change(3, evaluable=True).decision.held_by == ["dose_skipped"]


def test_a_wrong_dose_holds_a_seamless_expansion():
    story = Clinic.of("seamless", "EEE").override("select_dose", 1).override("expand", arms=[1], patients=6)
    story.track = None
    assert story.enroll().change(4, given_amount=15).decision.held_by == ["wrong_dose_given"]


def test_a_follower_who_was_dosed_first_takes_the_place_of_a_lost_sentinel():
    story = Clinic("boin").with_procedures(sentinel={"hours": 48}).enroll(started_at=day(-2.5)).enroll()
    story.change(1, incomplete_dose=True).enroll()
    assert story.decision.do_not_dose == ["P2"]
    decision = story.change(2, toxicity=True).decision
    assert (decision.do_not_dose, decision.held_by) == (["P3"], ["sentinel_toxicity"])


def test_a_lost_sentinel_does_not_make_a_dose_one_that_has_been_received():
    story = Clinic("maxed").override("close_arm", 2).with_procedures(sentinel={"hours": 48})
    story.enroll(started_at=day(-9.5)).change(1, incomplete_dose=True).enroll(started_at=day(-2.5)).enroll()
    assert story.decision.do_not_dose == []
    assert story.change(2, started_at=day(-0.5)).decision.do_not_dose == ["P3"]


def test_a_replacement_waits_once_the_sentinels_before_them_turn_out_to_count():
    story = Clinic("boin").with_procedures(sentinel={"hours": 48})
    story.enroll().change(1, incomplete_dose=True).enroll().change(2, incomplete_dose=True).enroll()
    assert "P3" not in story.decision.do_not_dose
    story.change(1, 2, incomplete_dose=False, started_at=day(-0.5))
    assert story.decision.do_not_dose == ["P3"]


def _expand_a_full_arm():
    story = Story("maxed", "1EEE 2EEE 1EEE 2EEE", method="independent", min_patients=6, max_patients=21, look_every=2)
    assert story.conclusion[0] == "dose_selected"
    return story.override("expand", arms=[1], patients=20)


def test_reopening_a_trial_keeps_a_statisticians_closure_of_an_arm_that_was_full():
    story = _expand_a_full_arm().override("close_arm", 2).override("reopen_trial")
    assert story.column("closed_for")[1] == "override"


def test_an_expansion_closes_a_toxic_arm_that_was_full():
    story = _expand_a_full_arm().add(1, 10, toxicity=True, efficacy=False)
    assert (story.column("closed_for"), story.decision.slots) == (["toxicity", "toxicity"], 0)


def test_reopening_a_trial_opens_no_dose_above_one_that_its_expansion_closed():
    story = Story("three_plus_three", "1NNT 1NNN 2NTT").override("expand", arms=[1], patients=6)
    story.change(1, 2, 4, toxicity=True).change(1, 2, 4, 8, 9, toxicity=False)
    assert story.column("closed_for") == ["toxicity"] * 5
    assert story.amend(extra_doses=[5]).override("reopen_trial").column("closed_for")[:5] == ["toxicity"] * 5


def test_the_toxicity_of_a_patient_dosed_beside_the_sentinel_holds_the_rest():
    story = Clinic("boin").with_procedures(sentinel={"hours": 48}).enroll(started_at=day(-2.5)).enroll()
    assert story.change(2, started_at=day(-2.5)).approve().state == ("enrolling", 1)
    assert story.change(2, toxicity=True).decision.held_by == ["sentinel_toxicity"]


def test_a_patient_recorded_ahead_of_an_undosed_sentinel_opens_no_slot():
    story = Clinic("maxed").override("close_arm", 2).with_procedures(sentinel={"hours": 48}).enroll()
    decision = story.add(1, toxicity=False, efficacy=False).decision
    assert (decision.held_for, decision.slots) == ("sentinel", 0)


def test_a_sentinels_late_toxicity_holds_all_of_the_next_cohort_at_that_dose():
    story = Clinic("boin").with_procedures(sentinel={"hours": 48})
    story.add(1, toxicity=False, started_at=day(-9.5)).override("close_cohort").override("set_next_dose", 1)
    story.enroll(started_at=day(-0.5)).enroll(2)
    assert story.change(1, toxicity=True).decision.do_not_dose == ["P3", "P4"]
    assert "sentinel_toxicity" in story.decision.held_by
