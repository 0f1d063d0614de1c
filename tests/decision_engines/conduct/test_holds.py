"""A dose in doubt is held, whatever the design and wherever the dose came from."""

import pytest

from decision_engines import RefusedError, evaluate, parse_design
from decision_engines.conduct.events.event import NoteLink, NoteUpgrade
from decision_engines.conduct.events.patients import ImportRecords
from decision_engines.conduct.tools.pathways import dose_pathways
from decision_engines.trial.decision import caution
from decision_engines.trial.stored_state import SourceDoubt
from tests.support.stories import BY_COHORT, ESCALATING, Clinic, day
from tests.support.variants import example


def doubt(story, code, number, value=None):
    found = SourceDoubt(code=code, source="redcap", patient_id=f"P{number}", field="toxicity", value=value)
    return story.apply(ImportRecords([], [found]))


@pytest.mark.parametrize("kind", ESCALATING)
class TestEveryDesignThatEscalates:
    def test_a_trial_with_no_surprise_is_never_held(self, kind):
        story = Clinic.of(kind, "NNN NNN")
        assert (story.decision.held_for, story.decision.held_by, story.next_arm) == (None, [], 3)

    def test_two_toxicities_in_an_unfinished_cohort_give_nobody_else_that_dose(self, kind):
        story = Clinic.of(kind, "NNN TT")
        assert story.next_arm != 2
        if story.column("closed_for")[story.trial.design.arms.index(2)] is None:
            assert (story.decision.held_by, story.proposed) == (["toxicity_since_look"], (2, 1))
            with pytest.raises(RefusedError, match="held"):
                story.enroll()

    def test_excluded_toxicities_hold_the_trial(self, kind):
        story = Clinic.of(kind, "NNN").add(2, 2, toxicity=True, efficacy=False, evaluable=False)
        assert (story.decision.held_for, story.decision.held_by) == ("review", ["toxicity_excluded"])

    def test_late_toxicities_at_a_lower_dose_stop_the_rise(self, kind):
        story = Clinic.of(kind, "NNN NNN").change(1, toxicity=True).change(2, toxicity=True)
        assert story.next_arm in (None, 1)

    def test_a_set_dose_that_skips_is_held_until_it_is_approved(self, kind):
        story = Clinic.of(kind, "NNN").override("set_next_dose", 3)
        assert story.decision.held_by == ["increment_exceeded" if kind == "blrm" else "dose_skipped"]
        assert (story.next_arm, story.approve().next_arm) == (None, 3)

    def test_a_set_dose_above_a_closed_one_is_held(self, kind):
        story = Clinic.of(kind, "NNN NNN").override("close_arm", 2).override("set_next_dose", 3)
        assert (story.next_arm, story.decision.held_by) == (None, ["above_closed_dose"])

    def test_an_upgrade_that_changed_the_advice_holds_until_an_approval(self, kind):
        story = Clinic.of(kind, "NN.").apply(NoteUpgrade("The advice has changed."))
        assert (story.decision.held_for, story.decision.do_not_dose) == ("review", ["P3"])
        story.change(3, toxicity=False, efficacy=False)
        assert story.decision.held_by == ["rules_updated"]
        assert (story.approve().next_arm, story.cautions) == (2, [])

    @pytest.mark.parametrize("code", ["source_conflict", "form_reopened"])
    def test_a_source_in_doubt_holds_a_rise_and_withdraws_nobody(self, kind, code):
        story = doubt(Clinic.of(kind, "N."), code, 1)
        assert (story.next_arm, story.decision.do_not_dose) == (1, [])
        story.change(2, toxicity=False, efficacy=False).run("N")
        assert (story.next_arm, story.decision.held_by) == (None, [code])
        story.approve().run("NNN")
        assert (story.decision.held_by, story.proposed[0]) == ([code], 3)

    def test_a_failed_sync_holds_a_rise_until_the_next_succeeds(self, kind):
        story = Clinic.of(kind, "NNN").apply(NoteLink([caution("sync_failed", "The last sync failed.")]))
        assert story.decision.held_by == ["sync_failed"]
        assert story.apply(NoteLink([])).next_arm == 2

    def test_an_unconfirmed_toxicity_holds_what_it_would_hold_if_it_were_final(self, kind):
        story = Clinic.of(kind, "NNN T..")
        story = doubt(story, "toxicity_unconfirmed", 5, value=True)
        assert "P6" in story.decision.do_not_dose


def test_one_toxicity_in_an_unfinished_cohort_is_only_a_caution():
    story = Clinic.of("boin", "NNN T")
    assert (story.cautions, story.decision.held_by, story.next_arm) == (["toxicity_since_look"], [], 2)


def test_a_hold_flags_the_undosed_and_an_approval_releases_them_when_the_cohort_is_full():
    story = Clinic.of("boin", "NNN TT.")
    assert (story.decision.held_for, story.decision.proposal, story.decision.do_not_dose) == ("review", None, ["P6"])
    assert (story.approve().decision.do_not_dose, story.cautions) == ([], ["toxicity_since_look"])


def test_a_hold_ends_with_its_cause():
    assert Clinic.of("boin", "NNN TT").change(5, toxicity=False).next_arm == 2


def test_an_approval_of_a_dose_lasts_until_a_higher_dose_or_another_toxicity():
    story = Clinic.of("boin", "NNN NNN").change(1, toxicity=True).change(2, toxicity=True)
    assert (story.decision.held_by, story.proposed) == (["lower_dose_toxic"], (3, 3))
    story.approve().run("NN")
    assert story.next_arm == 3
    assert story.run("T").decision.held_by == ["lower_dose_toxic"]
    assert story.approve().run("NNN").proposed == (4, 3)
    assert story.decision.held_by == ["lower_dose_toxic"]


def test_an_approval_of_a_lower_dose_does_not_cover_its_own_cautions():
    story = Clinic.of("boin", "NNN NNN").change(1, toxicity=True).change(2, toxicity=True).approve(arm=1)
    assert (story.decision.held_by, story.approve().next_arm) == (["toxicity_above_limit"], 1)


def test_a_full_escalation_cohort_is_held_in_a_design_that_also_randomizes():
    decision = Clinic.of("seamless", "NNN TT.", max_patients=9).decision
    assert (decision.held_for, decision.do_not_dose) == ("review", ["P6"])


def test_an_excluded_toxicity_holds_once_more_before_the_next_rise_and_then_never():
    story = Clinic.of("boin", "NNN TTN").change(4, evaluable=False).change(5, evaluable=False)
    assert (story.decision.held_by, story.proposed) == (["toxicity_excluded"], (2, 2))
    story.approve().run("NN")
    assert (story.decision.held_by, story.proposed) == (["toxicity_excluded"], (3, 3))
    assert (story.approve().run("NNN").next_arm, story.cautions) == (4, ["toxicity_excluded"])


@pytest.mark.parametrize("kind", ["crm", "blrm"])
def test_a_model_with_a_window_does_not_rise_until_there_is_follow_up(kind):
    story = Clinic.of(kind, toxicity_window_days=90).on_day(0.5).enroll(3, started_at=day(0.5))
    assert (story.next_arm, story.decision.held_by) == (None, ["escalating_without_outcomes"])
    assert story.on_day(40).next_arm == 2


@pytest.mark.parametrize("kind", ["boin", "boin12"])
def test_a_set_dose_does_not_rise_without_follow_up_either(kind):
    story = Clinic.of(kind, toxicity_window_days=90, **({"efficacy_window_days": 90} if kind == "boin12" else {}))
    story.on_day(0.5).enroll(3, started_at=day(0.5)).override("set_next_dose", 2)
    assert story.decision.held_by == ["escalating_without_outcomes"]


class TestADesignThatRandomizes:
    def toxic_top_dose(self, **changes):
        story = Clinic("bqd", **changes)
        for arm in range(5):
            story.add(arm, 10, toxicity=arm == 4, efficacy=False)
        return story

    @pytest.mark.parametrize("changes", [{}, {"balance": {"max_imbalance": 2}}])
    def test_nobody_gets_an_arm_that_would_close_and_the_others_stay_in_balance(self, changes):
        story = self.toxic_top_dose(**changes)
        assert (story.decision.held_for, story.column("held")) == (None, [False] * 4 + [True])
        drawn = [patient.arm for patient in story.enroll(28).trial.patients[50:]]
        counts = [drawn.count(arm) for arm in range(5)]
        assert counts[4] == 0
        assert max(counts) - min(counts[:4]) <= 2

    @pytest.mark.parametrize(("kind", "arm", "others"), [("bqd", 4, []), ("bqd", 1, [0, 2, 3, 4]), ("maxed", 1, [])])
    def test_ten_toxicities_in_ten_take_an_arm_out_whatever_the_model_says(self, kind, arm, others):
        story = Clinic(kind)
        for other in others:
            story.add(other, 10, toxicity=False, efficacy=False)
        story.add(arm, 10, toxicity=True, efficacy=False)
        assert story.decision.arms[story.trial.design.arms.index(arm)].held
        assert arm not in [patient.arm for patient in story.enroll(10).trial.patients[-10:]]

    def test_the_arm_comes_back_with_an_approval(self):
        story = self.toxic_top_dose().approve()
        assert 4 in [patient.arm for patient in story.enroll(5).trial.patients[50:]]

    def test_its_undosed_patients_are_flagged_by_arm(self):
        story = Clinic("bqd").enroll(60)
        on_top = [number for number, patient in enumerate(story.trial.patients, 1) if patient.arm == 4]
        on_placebo = [number for number, patient in enumerate(story.trial.patients, 1) if patient.arm == 0]
        for arm in (1, 2, 3):
            story.add(arm, 4, toxicity=False, efficacy=False)
        story.change(*on_placebo, toxicity=False).change(*on_top[:10], toxicity=True)
        assert story.decision.do_not_dose == story.decision.flagged_by_arm == [f"P{number}" for number in on_top[10:]]

    def test_a_plan_that_passes_on_a_held_arm_does_not_show_that_arm(self):
        story = Clinic("bqd").add(4, started_at=day(1))
        for arm in range(5):
            story.add(arm, 10, toxicity=arm == 4, efficacy=False)
        decision = story.on_day(3).decision
        assert (decision.held_for, decision.do_not_dose, decision.flagged_by_arm) == (None, ["P1"], ["P1"])

    def test_the_trial_is_held_when_no_dose_is_left_to_draw(self):
        story = Clinic("bqd", doses=[1]).add(0, 10, toxicity=False).add(1, 10, toxicity=True)
        assert (story.decision.held_for, story.decision.slots) == ("review", 0)

    @pytest.mark.parametrize("kind", ["maxed", "bqd"])
    def test_an_arm_above_one_that_a_statistician_closed_needs_an_approval(self, kind):
        story = Clinic(kind, doses=[1, 2, 3], **({"toxicity_priors": None} if kind == "maxed" else {}))
        story.override("close_arm", 2).enroll(8)
        assert {patient.arm for patient in story.trial.patients} <= {0, 1}
        assert 3 in [patient.arm for patient in story.approve().enroll(12).trial.patients]


def test_a_history_and_a_pathway_give_the_designs_answer_with_its_cautions():
    decision = evaluate(parse_design(example("boin")), "1NNN 4NNN")
    assert (decision.next_dose.arm, decision.held_for, decision.cautions[-1].code) == (5, None, "dose_skipped")
    assert [pathway.outcomes for pathway in dose_pathways(Clinic.of("boin", "NNN TT").trial)] == ["2N", "2T"]


def test_review_on_caution_still_holds_on_every_caution():
    story = Clinic.of("boin").with_procedures(review="on_caution").run("NNN T")
    assert (story.decision.held_for, story.decision.held_by) == ("review", [])


class TestTheSameCheckForEveryDose:
    def test_an_expansion_is_held_from_the_toxicity_that_takes_it_past_the_limit(self):
        story = Clinic.of("three_plus_three", "NNN NNT NNN TTN").override("expand", arms=[2], patients=20)
        assert story.run("T").decision.slots == 19
        assert "toxicity_above_limit" in story.run("T").decision.held_by

    def test_two_toxicities_in_twelve_close_nothing_in_a_rule_that_counts(self):
        story = Clinic.of("three_plus_three", "NNN NNT NNN TTN").override("expand", arms=[2], patients=20)
        story.run("NNNNNT")
        assert (story.decision.slots, story.column("toxicity_mean")[1]) == (14, pytest.approx(2 / 12, abs=1e-4))

    def test_an_expansion_above_the_selected_dose(self):
        story = Clinic.of("boin", "NNN NNN TTN NNN", max_patients=12).override("expand", arms=[3], patients=20)
        assert set(story.decision.held_by) == {"above_selected_dose", "toxicity_above_limit"}

    @pytest.mark.parametrize("kind", BY_COHORT)
    def test_a_closed_dose_that_is_selected_or_passed(self, kind):
        story = Clinic.of(kind, "NNN NNN NEE").override("close_arm", 2)
        assert "selected_dose_closed" in story.override("select_dose", 2).cautions
        assert "is now closed" in story.decision.summary
        assert "above_closed_dose" in story.override("expand", arms=[3], patients=5).decision.held_by

    @pytest.mark.parametrize("kind", BY_COHORT)
    def test_late_toxicities_below_an_expansion(self, kind):
        story = Clinic.of(kind, "NNN NNN NEE").override("select_dose", 3).override("expand", arms=[3], patients=9)
        assert story.decision.slots == 9
        story.change(4, toxicity=True).change(5, toxicity=True)
        assert story.decision.slots == 0
        assert "lower_dose_toxic" in story.cautions

    @pytest.mark.parametrize("kind", [*BY_COHORT, "seamless", "maxed", "bqd"])
    def test_no_expansion_stays_open_through_a_run_of_toxicities(self, kind):
        story = Clinic(kind).add(1, 6, toxicity=False, efficacy=True)
        if story.trial.design.has_placebo:
            story.add(0, 6, toxicity=False, efficacy=False)
        story.override("select_dose", 1).override("expand", arms=[1], patients=20)
        while story.decision.slots:
            story.run("T")
        assert 2 <= sum(story.column("toxicities")) <= 5

    @pytest.mark.parametrize("kind", ["three_plus_three", "boin", "maxed", "bqd"])
    def test_going_back_to_dose_finding_lifts_no_hold_on_a_toxic_expansion(self, kind):
        story = Clinic(kind).add(1, 3, toxicity=False, efficacy=True)
        if story.trial.design.has_placebo:
            story.add(0, 10, toxicity=False, efficacy=False)
        story.override("select_dose", 1).override("expand", arms=[1], patients=6).run("TT").override("reopen_trial")
        assert story.decision.held_for == "review" or story.decision.arms[story.trial.design.arms.index(1)].held

    def test_a_set_dose_past_the_increment(self):
        story = Clinic("blrm", "NNN", doses=[1, 2, 4, 8, 16, 32], reference_dose=200).override("set_next_dose", 5)
        assert story.decision.held_by == ["increment_exceeded"]

    def test_an_extra_dose_that_patients_had_is_not_passed_unseen(self):
        story = Clinic.of("boin", "NNN NNN").amend(extra_doses=[30]).run("NNN").override("close_arm", 6)
        assert (story.proposed[0], story.decision.held_by) == (3, ["above_closed_dose"])

    @pytest.mark.parametrize("kind", ["blrm", "crm", "boin", "efftox", "boin12"])
    def test_the_estimates_rest_on_the_expansion_too(self, kind):
        story = Clinic.of(kind, "NNE NEE").override("select_dose", 2).override("expand", arms=[2], patients=9)
        story.run("NT")
        same_data = evaluate(story.trial.design, "1NNE 2NEENT")
        assert story.column("toxicity_mean")[1] == pytest.approx(
            same_data.arms[1].estimates["toxicity_mean"], abs=0.005
        )

    def test_a_models_own_rule_closes_an_expansions_dose(self):
        story = Clinic.of("blrm", "NNN NNN").override("select_dose", 2).override("expand", arms=[2], patients=9)
        story.run("TT.")
        assert evaluate(story.trial.design, "1NNN 2NNNTT").arms[1].closed_for == "toxicity"
        assert (story.column("closed_for")[1], story.decision.do_not_dose) == ("toxicity", ["P9"])


class TestSmallerGaps:
    @pytest.mark.parametrize("kind", ["boin", "crm", "blrm"])
    def test_no_toxicity_with_no_start_is_pending_for_a_window_after_the_enrollment(self, kind):
        story = Clinic.of(kind, "NNN", toxicity_window_days=28)
        assert (story.column("pending")[0], story.next_arm, "follow_up_unknown" in story.warnings) == (3, None, True)
        assert (story.on_day(28).column("pending")[0], story.next_arm) == (0, 2)
        assert Clinic.of(kind, toxicity_window_days=28).treat("1NNN").next_arm == 2

    def test_a_selection_without_a_response_holds_only_an_expansion(self):
        story = Clinic.of("boin12", "NNN NNN", max_patients=6, futility_cutoff=0.99)
        assert (story.decision.held_by, story.cautions) == ([], ["selected_dose_without_response"])
        story.override("expand", arms=[story.conclusion[1]], patients=3)
        assert story.decision.held_by == ["selected_dose_without_response"]

    @pytest.mark.parametrize("kind", ["efftox", "boin12", "seamless", "maxed", "bqd"])
    def test_a_toxicity_whose_efficacy_is_left_out_is_a_caution_that_holds_nothing(self, kind):
        story = Clinic(kind).add(1, 2, toxicity=False, efficacy=True).add(1, toxicity=True, efficacy_evaluable=False)
        assert ("efficacy_excluded" in story.cautions, story.decision.held_by) == (True, [])

    def test_each_arm_counts_its_undosed_patients(self):
        story = Clinic.of("boin", "N..").change(2, started_at=day(-1))
        assert (story.column("undosed")[0], story.column("pending")[0]) == (1, 2)
        assert story.decision.summary.endswith("No dose is recorded yet for 1 patient.")
