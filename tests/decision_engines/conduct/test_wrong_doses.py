"""A dosing error counts as data, and never moves the plan."""

import pytest

from decision_engines import InvalidInputError, RefusedError
from tests.support.stories import BY_COHORT, ESCALATING, Clinic, day

SINGLE = {"doses": [1, 2, 4, 8, 16, 32]}


def given(story, number, arm=None, toxicity=False, **fields):
    return story.change(number, toxicity=toxicity, efficacy=False, **fields | ({"arm": arm} if arm else {}))


@pytest.mark.parametrize("toxicity", [True, False, None])
def test_titration_repeats_the_dose_that_was_due(toxicity):
    story = given(Clinic("boin", "N .", titration=True, **SINGLE), 2, 4, toxicity)
    assert (story.decision.held_by, story.proposed) == (["wrong_dose_given"], (2, 1))


def test_an_increment_is_never_taken_from_a_wrong_dose():
    story = Clinic("blrm", "N .", single_patient_below=30, reference_dose=200, **SINGLE)
    assert given(story, 2, 4).proposed == (2, 1)
    assert story.approve().run("N").next_arm == 3


def test_the_cohort_keeps_its_assigned_dose():
    story = Clinic.of("boin", "NNN TT.").change(6, arm=1)
    assert (story.proposed, set(story.decision.held_by)) == ((2, 1), {"wrong_dose_given", "toxicity_since_look"})


def test_the_last_patient_is_replaced_and_their_dose_is_not_selected():
    story = given(Clinic("boin", "NNN NNN NN.", doses=[10, 20, 40, 80], max_patients=9), 9, 4)
    assert story.proposed == (3, 1)
    assert story.approve().run("N").conclusion == ("dose_selected", 3)
    with pytest.raises(RefusedError, match="Nobody evaluable"):
        story.override("select_dose", 4)


@pytest.mark.parametrize("kind", ESCALATING)
class TestEveryDesignThatEscalates:
    @pytest.mark.parametrize("wrong", [1, 4])
    def test_the_slot_is_offered_again_and_escalation_goes_on_as_planned(self, kind, wrong):
        story = given(Clinic.of(kind, "NNN NN."), 6, wrong)
        assert (story.decision.held_by, story.proposed) == (["wrong_dose_given"], (2, 1))
        story.approve()
        assert "wrong_dose_given" not in story.cautions
        assert story.run("N").next_arm == 3

    def test_the_first_patient_of_the_trial(self, kind):
        story = given(Clinic.of(kind, "."), 1, 4)
        assert story.proposed == (1, 3)

    def test_an_earlier_cohort_stays_finished(self, kind):
        story = Clinic.of(kind, "NNN NNN").change(1, arm=2)
        assert story.proposed == (3, 3)

    def test_their_toxicities_close_the_dose_that_they_had(self, kind):
        story = Clinic.of(kind, "NNN ...")
        for number in (4, 5, 6):
            given(story, number, 3, toxicity=True)
        closed = dict(zip(story.trial.design.arms, story.column("closed_for"), strict=True))
        assert story.proposed[0] in (None, 1, 2)
        assert closed[3] == "toxicity" or kind == "crm"  # it closes no single dose

    def test_the_next_cohort_waits_for_their_outcome(self, kind):
        story = Clinic.of(kind, "NN.").change(3, arm=3).approve().run("N")
        assert (story.next_arm, story.decision.waiting_for) == (None, ["P3"])

    def test_an_amount_off_the_list_counts_at_the_dose_below_it(self, kind):
        story = Clinic.of(kind, "NNN NN.")
        second, third = story.trial.design.amounts[1:3]
        given(story, 6, given_amount=(second + third) / 2)
        assert (story.trial.patients[5].arm, story.proposed) == (2, (2, 1))
        assert story.decision.held_by == ["wrong_dose_given"]

    @pytest.mark.parametrize("short", [{"incomplete_dose": True}, {"given_amount": 0.1}])
    def test_part_of_a_dose_counts_only_with_a_toxicity(self, kind, short):
        story = given(Clinic.of(kind, "NN."), 3, **short)
        assert (story.next_arm, story.decision.slots, sum(story.column("patients"))) == (1, 1, 2)
        story.change(3, toxicity=True)
        assert (sum(story.column("patients")), sum(story.column("toxicities")), story.decision.held_by) == (3, 1, [])

    def test_a_patient_recorded_above_the_offer_is_followed_with_a_hold(self, kind):
        story = Clinic.of(kind, "NNN").add(3, toxicity=False, efficacy=False)
        assert "dosed_above_advice" in story.decision.held_by


@pytest.mark.parametrize("kind", BY_COHORT)
def test_a_wrong_dose_is_no_step_towards_a_higher_one(kind):
    story = given(Clinic.of(kind, "NN."), 3, 2).approve().run("N").override("set_next_dose", 3)
    assert story.decision.held_by == ["increment_exceeded" if kind == "blrm" else "dose_skipped"]


def test_a_dose_cut_short_keeps_its_arm_whatever_the_amount():
    story = given(Clinic.of("boin", "NNN NN."), 6, toxicity=True, given_amount=6, incomplete_dose=True)
    assert (story.column("toxicities")[:2], story.cautions) == ([0, 1], [])


@pytest.mark.parametrize("kind", ["boin", "maxed"])
def test_a_corrected_arm_never_becomes_an_instruction_to_the_pharmacy(kind):
    story = Clinic(kind).enroll(arm=1).change(1, arm=2).approve()
    assert story.decision.do_not_dose == ["P1"]
    assert story.change(1, started_at=day(-1)).decision.do_not_dose == []


def test_an_amount_above_the_offer_is_noticed_without_an_enrollment():
    assert Clinic.of("boin", "NNN").add(2, toxicity=False, given_amount=35).decision.held_by == ["dosed_above_advice"]


def test_the_caution_names_both_doses():
    (caution,) = given(Clinic.of("boin", "NN."), 3, given_amount=15).decision.cautions
    assert "P3 (15 mg for 10 mg)" in caution.message


def test_an_approval_does_not_cover_another_amount():
    story = given(Clinic.of("boin", "NN."), 3, given_amount=11).approve()
    assert story.change(3, given_amount=19).decision.held_by == ["wrong_dose_given"]


def test_a_dose_that_was_toxic_when_given_in_error_is_held_when_the_plan_reaches_it():
    story = given(given(Clinic.of("boin", "NNN .."), 4, 3, toxicity=True), 5, 3, toxicity=True).approve().run("NNN")
    assert (story.proposed[0], story.decision.held_by) == (3, ["toxicity_above_limit"])


def test_an_arm_that_contradicts_the_amount_is_refused():
    with pytest.raises(InvalidInputError, match="given_amount"):
        given(Clinic.of("boin", "NN."), 3, given_amount=25).change(3, arm=1)


@pytest.mark.parametrize("kind", ["maxed", "bqd"])
def test_a_randomized_design_analyses_them_as_treated_and_holds_nobody(kind):
    story = Clinic(kind).enroll(arm=1)
    given(story, 1, 2)
    assert (story.cautions, story.decision.held_by, story.decision.status) == (["wrong_dose_given"], [], "enrolling")
    assert story.approve().cautions == []


def test_an_expansion_replaces_a_patient_who_had_the_wrong_dose():
    story = Clinic.of("boin", "NNN NNN").override("select_dose", 2).override("expand", arms=[2], patients=3)
    assert given(story.run("."), 7, 4).proposed == (2, 3)
