"""What the shared rules do with doses that cannot be compared. The grid's arms are 1 2 3, then 4 5 6, then 7 8 9."""

import pytest

from decision_engines import InvalidInputError, RefusedError, SimulationRequest, simulate
from tests.support.stories import Clinic, Story
from tests.support.variants import example

GRID = {"doses_a": [10, 20, 30]}


def clinic(cohorts="", **changes):
    return Clinic("boin_combination", cohorts, **GRID | changes)


def closed(story):
    return [arm.arm for arm in story.decision.arms if arm.closed_for]


def test_a_toxic_pair_closes_only_what_is_as_high_in_both_drugs():
    story = Story("boin_combination", "1NNN 2TTT 1NNN 4NNN 7TTT", **GRID)
    assert closed(story) == [2, 3, 5, 6, 7, 8, 9]
    assert [reason.arm for reason in story.decision.reasons if reason.code == "toxicity_too_high"] == [2, 7]


def test_a_committee_may_approve_a_lower_pair_but_not_one_that_cannot_be_compared():
    story = clinic("NNN NNN").with_procedures(review="every_cohort")
    assert story.proposed == (5, 3)
    with pytest.raises(RefusedError, match="not the proposal"):
        story.approve(arm=3)
    assert story.approve(arm=4).next_arm == 4


def test_an_approval_of_one_pair_covers_no_other():
    story = clinic("NNN").with_procedures(review="every_cohort").approve().override("set_next_dose", 4)
    assert (story.decision.held_for, story.proposed) == ("review", (4, 3))


def test_a_set_pair_beside_the_designs_lapses_on_a_new_toxicity():
    story = clinic("NNN NNN").override("set_next_dose", 3)
    assert story.next_arm == 3
    assert story.change(1, toxicity=True).proposed == (5, 3)


def test_raising_both_drugs_at_once_is_a_skip():
    assert clinic("NNN").override("set_next_dose", 5).decision.held_by == ["dose_skipped"]


def test_going_down_to_an_untried_pair_is_no_skip():
    story = Story("boin_combination", "1NNN 4NNN 5NNN 6NTT", **GRID).override("set_next_dose", 3)
    assert (story.next_arm, story.cautions) == (3, [])


def test_a_pair_that_a_statistician_closed_bars_only_those_above_it():
    story = clinic("NNN").override("close_arm", 2).run("NNN NNN")
    assert ([patient.arm for patient in story.trial.patients[::3]], story.next_arm) == ([1, 4, 7], 7)


def test_a_closed_start_falls_back_only_to_a_lower_pair():
    assert clinic(start_arm=4).override("close_arm", 4).next_arm == 1


def test_an_undosed_patient_on_a_dose_beside_the_advice_is_flagged():
    story = Clinic("crm", "NNN", orderings=[[1, 2, 3, 4, 5], [1, 3, 2, 4, 5]]).enroll(1)
    assert (story.trial.patients[-1].arm, story.decision.do_not_dose) == (2, [])
    story.amend(ordering_weights=[0.4, 0.6])
    assert ("assigned_above_advice" in story.cautions, story.decision.do_not_dose) == (True, ["P4"])


def test_a_patient_recorded_on_a_pair_beside_the_offer_is_above_the_advice():
    story = Story("boin_combination", "1NNN 4N", **GRID)
    assert "dosed_above_advice" in story.cautions
    assert story.next_arm in (1, 2)


@pytest.mark.parametrize("before", [0, 1])
@pytest.mark.parametrize(
    ("kind", "changes", "given"),
    [("boin_combination", GRID, 4), ("crm", {"orderings": [[1, 2, 3, 4, 5], [1, 3, 2, 4, 5]]}, 3)],
)
def test_a_dosing_error_does_not_draw_its_cohort_to_the_dose_beside(kind, changes, given, before):
    story = Clinic(kind, "NNN", **changes).enroll(before + 1).change(4 + before, arm=given, toxicity=False)
    assert (story.decision.held_by, story.proposed) == (["wrong_dose_given"], (2, 3 - before))
    assert story.approve().decision.do_not_dose == []


def test_an_expansion_beside_the_selected_pair_is_held_until_one_approval():
    story = clinic("NNN NNN").override("set_next_dose", 4).run("NNN").override("select_dose", 1)
    assert story.override("expand", arms=[2, 4], patients=6).decision.held_by == ["above_selected_dose"]
    assert story.approve().decision.slots == 12
    story = clinic("NNN NNN").override("set_next_dose", 4).run("NNN").override("select_dose", 2)
    assert story.override("expand", arms=[4], patients=6).decision.held_by == ["above_selected_dose"]


def test_an_expansion_closes_each_pair_that_fails():
    story = Story("boin_combination", "1NNN 2NNT 4NNT", **GRID).override("select_dose", 2)
    story.override("expand", arms=[2, 4], patients=6)
    for arm in (2, 4):
        story.add(arm, count=4, toxicity=True, track="expansion")
    assert closed(story) == [2, 3, 4, 5, 6, 7, 8, 9]


def test_a_selection_waits_for_a_pair_beside_it():
    story = Story("boin_combination", "1NNN 2NNN", **GRID).add(4, count=3)
    with pytest.raises(RefusedError, match="waits for the toxicity outcomes"):
        story.override("select_dose", 2)


@pytest.mark.parametrize(("then", "left_open"), [("close_dose", [1, 4, 7]), ("no_escalation", [1, 2])])
def test_a_stopping_rule_on_a_pair(then, left_open):
    rule = {"name": "One DLT", "events": "toxicity", "at_least": 1, "scope": "dose", "then": then}
    story = clinic().with_procedures(stopping_rules=[rule]).run("NNN NNT")
    assert [arm.arm for arm in story.decision.arms if not arm.closed_for] == left_open


def test_reopening_some_pairs_leaves_the_rest_closed_until_the_rule_is_lifted():
    rule = {"name": "One DLT", "events": "toxicity", "at_least": 1, "scope": "dose", "then": "no_escalation"}
    story = clinic().with_procedures(stopping_rules=[rule]).run("NNN NNT")
    assert closed(story.override("reopen_arm", 4).override("reopen_arm", 3)) == [5, 6, 7, 8, 9]
    assert closed(story.override("lift_rule", rule="One DLT")) == []


def test_a_rule_on_a_cohort_closes_each_pair_that_its_patients_had():
    rule = {"name": "Two DLTs", "events": "toxicity", "at_least": 2, "scope": "cohort", "then": "close_dose"}
    story = clinic("NNN").with_procedures(stopping_rules=[rule]).add(3, toxicity=True, cohort=2)
    assert closed(story.add(7, toxicity=True, cohort=2)) == [3, 6, 7, 8, 9]


def test_an_amount_cannot_name_a_pair():
    with pytest.raises(InvalidInputError, match="no one amount"):
        clinic("NNN").change(1, given_amount=10.0)


def test_an_amendment_may_add_a_row_but_may_not_renumber_a_pair_in_use():
    story = Story("boin_combination", "1NNN 2NNN 5TTT")
    with pytest.raises(InvalidInputError, match="arm 4 must stay Drug A 20 mg"):
        story.amend(doses_b=[100, 200, 300, 400])
    with pytest.raises(InvalidInputError, match="dosed in mg"):
        story.amend(dose_unit_b="g")
    assert closed(story.amend(**GRID)) == [5, 6, 8, 9]


def test_a_pair_beside_the_right_one_is_above_it_only_if_it_is_more_toxic():
    scenario = {"toxicity": [0, 0, 0, 0.9, 0.9, 0.9], "best_arms": [2]}
    design = example("boin_combination", start_arm=4, max_patients=3)
    (toxic,) = simulate(SimulationRequest(design=design, scenarios=[scenario], trials=10))
    (safe,) = simulate(SimulationRequest(design=design, scenarios=[scenario | {"toxicity": [0] * 6}], trials=10))
    assert (toxic.treated_above_best, safe.treated_above_best) == (1, 0)
