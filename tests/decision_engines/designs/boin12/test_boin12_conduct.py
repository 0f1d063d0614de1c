"""BOIN12 under the shared safety rules, and the efficacy window."""

import pytest
from scipy.stats import beta

from decision_engines import FollowedPatient, InvalidInputError, parse_design
from decision_engines.conduct.tools.pathways import dose_pathways
from tests.support.designs import codes, column, decide
from tests.support.stories import Story, day
from tests.support.variants import example

WINDOWS = {"toxicity_window_days": 45, "efficacy_window_days": 60}


def late(history="", **changes):
    return Story("boin12", history, **WINDOWS | changes)


@pytest.mark.parametrize(
    ("changes", "field"),
    [
        ({"toxicity_window_days": 30}, "efficacy_window_days"),
        ({"efficacy_window_days": 30}, "toxicity_window_days"),
        ({"target_toxicity": 0.3}, "target_toxicity"),
        ({"utility_both": 101}, "utility_both"),
        ({"low_toxicity": 0.4}, "below max_toxicity"),
    ],
)
def test_a_bad_design_is_refused_by_name(changes, field):
    with pytest.raises(InvalidInputError, match=field):
        parse_design(example("boin12", **changes))


def test_an_ordinary_trial_raises_no_caution():
    story = Story("boin12", max_patients=18)
    for cohort in ["1NNN", "2NNE", "3EEN", "3EET", "3EEN", "4ETT"]:
        assert story.state == ("enrolling", int(cohort[0]))
        assert story.treat(cohort).warnings == []
    assert story.conclusion == ("dose_selected", 3)


def test_a_toxicity_that_raises_the_dose_has_a_caution():
    assert Story("boin12", "1NNN 2EEN 2ENN").next_arm == 2
    story = Story("boin12", "1NNN 2EEN 2ETN")
    assert (story.next_arm, story.cautions) == (3, ["toxicity_raises_dose"])


def test_a_look_waits_for_efficacy_but_a_hold_does_not():
    assert Story("boin12").add(1, 3, toxicity=False).state == ("waiting", None)
    assert Story("boin12").add(1, 3, toxicity=True).column("closed_for") == ["toxicity"] * 5


def test_escalation_never_passes_a_closed_dose_unless_it_is_extra():
    assert Story("boin12", "1NNN").override("close_arm", 2).next_arm == 1
    assert Story("boin12", "1NNN 2NNN").override("close_arm", 2).next_arm == 1
    story = Story("boin12", "1NNE", extra_doses=[15])
    assert story.next_arm == 6
    assert story.override("close_arm", 6).next_arm == 2
    assert story.treat("2NNT").override("close_arm", 3).next_arm == 1


def test_a_lower_extra_dose_rescues_a_stopped_trial():
    assert Story("boin12", "1TTT").amend(extra_doses=[5]).override("reopen_trial").next_arm == 6


def test_futility_stands_without_windows_and_is_judged_afresh_with_them():
    strict = {"min_efficacy": 0.4, "futility_cutoff": 0.8}
    for story, after in ((Story("boin12", "1NNN", **strict), "futility"), (late("1NNN", **strict), None)):
        assert story.column("closed_for")[0] == "futility"
        assert story.change(1, 2, 3, efficacy=True).column("closed_for")[0] == after
    assert (
        Story("boin12", "1NNN 2EEE", **strict).change(1, 2, 3, efficacy=True).change(4, 5, 6, efficacy=False).next_arm
        == 3
    )


def test_a_patient_who_cannot_be_assessed_counts_for_toxicity_alone():
    story = Story("boin12", "1EN").add(1, toxicity=True, efficacy=True, efficacy_evaluable=False)
    assert [story.column(name)[0] for name in ("toxicities", "pending", "efficacy_mean")] == [1, 0, 0.5]
    assert story.column("prob_futile")[0] == pytest.approx(beta.cdf(0.25, 2, 2), abs=1e-6)
    # 100, 40, and a toxicity with an even chance of a response.
    assert story.column("utility_mean")[0] == pytest.approx((100 + 100 + 40 + 30) / 5)


def test_a_dose_without_an_efficacy_outcome_is_not_selected():
    story = Story("boin12", max_patients=6).add(1, 3, toxicity=False, efficacy_evaluable=False).treat("2NNT")
    assert story.column("utility_mean")[0] > story.column("utility_mean")[1]
    assert story.conclusion == ("dose_selected", 2)


def test_an_expansion_is_judged_against_max_toxicity():
    story = Story("boin12", "1NEE 1NEE", max_patients=6).override("expand", arms=[1], patients=6)
    check = next(reason for reason in story.decision.reasons if reason.code == "expansion_toxicity")
    assert check.value == pytest.approx(0.65**7, abs=1e-6)


def test_no_response_inside_the_window_is_pending_until_it_has_passed():
    story = late().add(1, 3, toxicity=False, efficacy=False, started_at=day(0)).on_day(50)
    assert (story.state, story.warnings) == (("waiting", None), ["provisional_outcome"])
    assert '"no response"' in story.decision.warnings[0].message
    assert (story.on_day(60).state, story.warnings) == (("enrolling", 2), [])


def test_a_missing_response_is_overdue_once_its_own_window_has_passed():
    story = late().add(1, 3, toxicity=False, started_at=day(0))
    assert story.on_day(59).warnings == []
    assert (story.on_day(60).state, story.warnings) == (("waiting", None), ["overdue"])
    assert "Record the efficacy outcome" in story.decision.warnings[0].message


def test_follow_up_days_count_for_both_windows():
    def after(days):
        fields = {"arm": 1, "toxicity": False, "efficacy": False, "follow_up_days": days}
        return decide(example("boin12", **WINDOWS), [FollowedPatient(patient_id=name, **fields) for name in "ABC"])

    assert [after(days)["status"] for days in (59, 60)] == ["waiting", "enrolling"]
    assert codes(after(40)["warnings"]) == ["provisional_outcome"] * 2
    assert column(after(50), "prob_futile")[0] == pytest.approx(beta.cdf(0.25, 1, 1 + 3 * 50 / 60), abs=1e-6)


def test_a_pending_response_with_no_start_is_noted():
    assert "follow_up_unknown" in late("1NN").add(1, toxicity=False).warnings


def test_time_alone_moves_the_estimates_after_the_toxicity_window():
    story = late("1NE").add(1, toxicity=False, started_at=day(0))
    assert story.on_day(46).column("efficacy_mean")[0] == pytest.approx(1 / (2 + 46 / 60), abs=1e-6)
    assert story.on_day(52).column("efficacy_mean")[0] == pytest.approx(1 / (2 + 52 / 60), abs=1e-6)


def test_nothing_waits_for_one_who_left_and_their_weight_stays():
    story = late("1EE", max_patients=3).add(1, toxicity=False, started_at=day(0), followed_until=day(50))
    assert story.on_day(49).state == ("waiting", None)
    assert story.on_day(200).conclusion == ("dose_selected", 1)
    assert story.column("efficacy_mean")[0] == pytest.approx(2 / (2 + 50 / 60), abs=1e-6)


def test_patients_who_left_unseen_do_not_clear_a_dose():
    assert late().add(1, 3, started_at=day(0), followed_until=day(2)).on_day(3).state == ("enrolling", 1)


def test_a_cohort_is_finished_though_a_late_response_favours_the_dose_below():
    story = late("1NE").add(1, toxicity=False, started_at=day(0)).on_day(55).add(2, started_at=day(55))
    story.change(3, efficacy=True)
    assert story.column("desirability")[0] > story.column("desirability")[1]
    assert (story.next_arm, story.decision.slots, story.cautions) == (2, 2, [])
    assert "finishing_cohort" in story.reasons


def test_a_late_toxicity_cautions_while_a_cohort_fills_and_a_closure_cuts_it_short():
    story = late("1NT").add(1, started_at=day(0)).on_day(40).add(2, started_at=day(40))
    assert story.change(3, toxicity=True).next_arm == 2
    assert "finishing_above_advice" in story.cautions
    assert story.change(1, toxicity=True).next_arm is None


def test_a_cohort_that_no_look_could_have_begun_is_not_finished():
    assert late("1NNN").add(3, started_at=day(0)).next_arm is None
    assert late().add(1, 3, started_at=day(0)).add(2, started_at=day(0)).next_arm is None


def test_a_dose_that_a_hold_closed_stays_closed_on_the_same_data():
    story = late("1NNE 2TT", max_toxicity=0.15)
    assert (story.next_arm, story.column("closed_for")[1]) == (1, "toxicity")
    assert story.treat("1NNE").column("closed_for")[1] == "toxicity"


def test_a_blocked_move_down_goes_on_with_a_caution():
    story = late().on_day(30).treat("1TT").add(1, started_at=day(0))
    assert (story.state, story.cautions) == (("enrolling", 1), ["no_lower_dose"])


def test_a_patient_with_no_follow_up_makes_up_the_minimum_but_does_not_dilute_the_test():
    assert late("1TT").add(1, started_at=day(0)).conclusion == ("too_toxic", None)  # 1 - 0.35³ is over 0.95


def test_pathways_suppose_a_response_that_is_none_so_far():
    story = late("1N").add(1, 2, toxicity=False, efficacy=False, started_at=day(0)).on_day(50)
    assert {pathway.outcomes: pathway.next_dose.arm for pathway in dose_pathways(story.trial)} == {
        f"1{pair}": Story("boin12", f"1N{pair}").next_arm for pair in ("NN", "NE", "EE")
    }


def test_pathways_suppose_nothing_that_was_lost():
    story = late("1N").add(1, 2, started_at=day(0), followed_until=day(50)).on_day(55)
    assert {pathway.outcomes for pathway in dose_pathways(story.trial)} == {"1NN", "1NT", "1TT"}
