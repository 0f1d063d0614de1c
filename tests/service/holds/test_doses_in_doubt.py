"""A dose in doubt is held until someone who may do so approves it, wherever the dose came from."""

import pytest

from tests.support.clinic import BLRM, BOIN, FOUR_DOSES, THREE_PLUS_THREE, cautions, check_held, correct, offer, treat
from tests.support.designs import codes, column
from tests.support.server import ok, refused
from tests.support.variants import example

CRM = {"kind": "crm", "target_toxicity": 0.3, "max_patients": 30, "skeleton": [0.05, 0.12, 0.3, 0.45]} | FOUR_DOSES


class TestWhatHolds:
    def test_two_toxicities_in_an_unfinished_cohort_hold_its_last_slot(self, start):
        trial = start("NNN TT")
        check_held(trial, ["toxicity_since_look"], proposing=(20, 1))
        assert ok(trial.get())["held_for"] == "review"
        correct(trial, "P5", toxicity=False)
        assert ok(trial.enroll("P6"), 201)["dose"]["amount"] == 20

    def test_toxicities_that_are_left_out_hold_at_once_and_again_before_the_rise(self, start):
        trial = start("NNN TTN")
        correct(trial, "P4", "P5", evaluable=False)
        check_held(trial, ["toxicity_excluded"], proposing=(20, 2))
        ok(trial.approve(), 201)
        check_held(treat(trial, "NN"), ["toxicity_excluded"], proposing=(40, 3))
        ok(trial.approve(), 201)
        assert treat(trial, "NNN").decision["next_dose"]["amount"] == 80

    def test_late_toxicities_at_a_lower_dose_hold_again_with_each_new_one(self, start):
        trial = start("NNN NNN")
        correct(trial, "P1", "P2", toxicity=True)
        check_held(trial, ["lower_dose_toxic"], proposing=(40, 3))
        ok(trial.approve(), 201)
        assert treat(trial, "N").decision["slots"] == 2
        check_held(treat(trial, "T"), ["lower_dose_toxic"], proposing=(40, 1))

    def test_a_model_with_a_window_does_not_rise_until_there_is_follow_up(self, start, clock):
        trial = treat(start(design=CRM | {"toxicity_window_days": 90}), "...", started_at=clock().isoformat())
        check_held(trial, ["escalating_without_outcomes"], proposing=(20, 3))
        clock.day = 45
        assert ok(trial.enroll("P4"), 201)["dose"]["amount"] == 20

    def test_an_evaluation_gives_the_designs_answer_with_its_cautions(self, api):
        decision = ok(api.post("/v1/evaluate", {"design": BOIN, "history": "1NNN 3NNN"}))
        assert (decision["held_for"], offer(decision)) == (None, (80, 3))
        assert cautions(decision) == ["dosed_above_advice", "dose_skipped"]

    def test_the_pathways_of_a_held_trial_go_on_as_if_it_were_approved(self, start):
        pathways = ok(start("NNN TT").get("/pathways", cohorts=1))["pathways"]
        assert [pathway["outcomes"] for pathway in pathways] == ["2N", "2T"]


class TestACautionThatHoldsNothing:
    def test_it_comes_with_the_enrollment_and_with_a_repeat(self, start):
        trial = start("NNN")
        assert ok(trial.enroll("A"), 201)["cautions"] == []
        ok(trial.patch("A", toxicity=True))
        (warning,) = trial.decision["warnings"]
        reply = ok(trial.enroll("B"), 201)
        assert reply["cautions"] == [{"code": "toxicity_since_look", "message": warning["message"]}]
        correct(trial, "A", toxicity=False)
        assert ok(trial.enroll("B"), 200) == reply

    def test_so_does_one_that_was_approved(self, start):
        trial = start("NNN TT")
        ok(trial.approve(), 201)
        assert codes(ok(trial.enroll("P6"), 201)["cautions"]) == ["toxicity_since_look"]

    def test_review_on_caution_holds_on_it_all_the_same(self, start):
        check_held(start("NNN T", review="on_caution"), [], proposing=(20, 2))

    def test_a_toxicity_whose_efficacy_is_left_out_is_one(self, start):
        trial = start("NB", example("boin12"))
        correct(trial, "P2", efficacy=None, efficacy_evaluable=False)
        assert "efficacy_excluded" in codes(ok(trial.enroll("P3"), 201)["cautions"])


class TestWhoMayApprove:
    @pytest.mark.parametrize("role", ["statistician", "reviewer"])
    def test_a_statistician_or_a_reviewer_may_and_the_record_says_for_what(self, start, role):
        trial = start("NNN TT")
        approver, number = trial.as_role(role), trial.decision["number"]
        assert offer(ok(approver.approve(), 201)) == (20, 1)
        ok(approver.approve(decision_number=number), 200)
        (approval,) = trial.every("/approvals")
        assert (approval["approved_by"], approval["cautions"]) == (f"a {role}", ["toxicity_since_look"])
        ok(trial.enroll("P6"), 201)

    def test_nobody_at_the_site_may(self, start):
        trial = start("NNN TT")
        for role in ("coordinator", "investigator", "pharmacist", "monitor"):
            refused(trial.as_role(role).approve(decision_number=trial.decision["number"]), 403, "forbidden")
        check_held(trial, ["toxicity_since_look"], proposing=(20, 1))

    @pytest.mark.parametrize("review", ["on_caution", "every_cohort"])
    def test_a_statistician_may_not_where_a_committee_reviews(self, start, review):
        trial = start("NNN TT")
        ok(trial.set("procedures", {"procedures": {"review": review}, "reason": "The charter is signed."}))
        refused(trial.as_role("statistician").approve(), 403, "forbidden")
        assert offer(ok(trial.as_role("reviewer").approve(), 201)) == (20, 1)
        ok(trial.enroll("P6"), 201)

    def test_a_statistician_may_choose_a_lower_dose_but_no_size(self, start):
        trial = start("NNN NNN")
        correct(trial, "P1", "P2", toxicity=True)
        statistician = trial.as_role("statistician")
        refused(statistician.approve(size=4), 403, "forbidden")
        assert ok(statistician.approve(arm=2), 201)["next_dose"]["amount"] == 20

    def test_an_approval_does_not_cover_a_caution_that_its_own_choice_raises(self, start):
        trial = start("NNN NNN")
        correct(trial, "P1", "P2", toxicity=True)
        ok(trial.approve(arm=1), 201)
        check_held(trial, ["toxicity_above_limit"], proposing=(10, 3))

    def test_there_is_nothing_to_approve_in_a_trial_that_is_not_held(self, start):
        trial = start("NNN T")
        for role in ("statistician", "reviewer"):
            refused(trial.as_role(role).approve(), 409, "not_applicable")

    def test_an_approval_of_a_full_cohort_releases_its_undosed_patient(self, start):
        trial = start("NNN TT.")
        pharmacist = trial.as_role("pharmacist")
        check_held(trial, ["toxicity_since_look"], proposing=(None, 0))
        assert ok(pharmacist.get("/patients/P6"))["do_not_dose"]
        assert ok(trial.as_role("statistician").approve(), 201)["do_not_dose"] == []
        assert not ok(pharmacist.get("/patients/P6"))["do_not_dose"]
        assert [(approval["proposed"], approval["approved"]) for approval in trial.every("/approvals")] == [
            (None, None)
        ]

    def test_a_statistician_answers_a_sentinels_toxicity_but_does_not_release_the_rest(self, start, clock):
        trial = start(sentinel={"hours": 24, "needs_approval": True})
        statistician = trial.as_role("statistician")
        treat(trial, "T", started_at=clock().isoformat())
        clock.day += 2
        check_held(trial, ["sentinel_toxicity"], proposing=(10, 2))
        ok(statistician.approve(), 201)
        check_held(trial, [], proposing=(10, 2))
        refused(statistician.approve(), 403, "forbidden")
        assert ok(trial.as_role("reviewer").approve(), 201)["slots"] == 2


class TestEveryDosePassesTheSameCheck:
    def test_an_expansion_is_held_from_its_second_toxicity_in_a_row(self, start):
        trial = start("NNN NNT NNN TTN", THREE_PLUS_THREE)
        ok(trial.override("expand", arms=[2], patients=20))
        assert treat(trial, "T").decision["slots"] == 19
        check_held(treat(trial, "T"), ["toxicity_above_limit", "selected_dose_toxic"], proposing=(20, 18))

    def test_an_expansion_above_the_selected_dose(self, start):
        trial = start("NNN NNN TTN NNN", BOIN | {"max_patients": 12})
        ok(trial.override("expand", arms=[3], patients=20))
        check_held(trial, ["toxicity_above_limit", "above_selected_dose"], proposing=(40, 20))

    def test_a_closed_dose_that_is_selected_or_passed(self, start):
        trial = start("NNN NNN NNN")
        ok(trial.override("close_arm", arm=2))
        assert "selected_dose_closed" in cautions(ok(trial.override("select_dose", arm=2)))
        ok(trial.override("expand", arms=[3], patients=5))
        check_held(trial, ["above_closed_dose", "above_selected_dose", "selected_dose_closed"], proposing=(40, 5))

    def test_late_toxicities_below_an_expansion_hold_it_and_flag_its_undosed(self, start):
        trial = start("NNN NNN NNN")
        ok(trial.override("select_dose", arm=3))
        ok(trial.override("expand", arms=[3], patients=5))
        correct(treat(trial, "."), "P4", "P5", toxicity=True)
        check_held(trial, ["lower_dose_toxic"], proposing=(40, 4))
        assert trial.decision["do_not_dose"] == ["P10"]

    def test_a_set_dose_past_the_increment(self, start):
        trial = start("NNN", BLRM)
        ok(trial.override("set_next_dose", arm=5))
        check_held(trial, ["increment_exceeded"], proposing=(16, 3))

    def test_an_added_dose_that_patients_had_and_that_is_then_closed(self, start):
        trial = start("NNN NNN")
        ok(trial.post("/amendments", {"design": BOIN | {"extra_doses": [30]}, "reason": "Exposure."}), 201)
        ok(treat(trial, "NNN").override("close_arm", arm=5))
        check_held(trial, ["above_closed_dose"], proposing=(40, 3))

    def test_an_expansion_of_a_dose_at_which_nobody_responded(self, start):
        trial = start("NNN NNN", example("boin12", max_patients=6, futility_cutoff=0.99))
        decision = trial.decision
        assert (decision["held_for"], cautions(decision)) == (None, ["selected_dose_without_response"])
        selected = decision["conclusion"]["selected_arm"]
        assert ok(trial.override("expand", arms=[selected], patients=3))["held_by"] == cautions(decision)
        refused(trial.enroll("P7"), 409, "no_open_slot")


class TestCounts:
    def test_no_toxicity_with_no_start_is_pending_until_a_window_after_the_enrollment(self, start, clock):
        trial = start("NNN", BOIN | {"toxicity_window_days": 28})
        decision = trial.decision
        assert (decision["status"], decision["held_for"], column(decision, "pending")[0]) == ("waiting", None, 3)
        assert "follow_up_unknown" in codes(decision["warnings"])
        clock.day += 28
        assert offer(trial.decision) == (20, 3)

    def test_each_arm_counts_those_who_are_not_dosed_yet(self, start, clock):
        trial = start("N..")
        decision = ok(trial.patch("P2", started_at=clock().isoformat()))["decision"]
        assert (column(decision, "undosed"), column(decision, "pending")) == ([1, 0, 0, 0], [2, 0, 0, 0])

    @pytest.mark.parametrize(
        ("changes", "cohorts", "size"), [({"titration": True}, "N", 1), ({"backfill": {}}, "NNE", 3)]
    )
    def test_reservations_go_by_the_size_of_the_next_escalation_cohort(self, start, changes, cohorts, size):
        trial = start(cohorts, BOIN | changes)
        treat(trial, "." * size)
        for number in range(size):
            ok(trial.reserve(f"R{number}"), 201)
        refused(trial.reserve("one too many"), 409, "no_open_slot")
