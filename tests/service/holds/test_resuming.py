"""`resume` lifts halts, `reopen_trial` lifts endings, and neither acts on a decision that is out of date."""

import pytest

from tests.support.clinic import BOIN, correct, offer, treat
from tests.support.designs import codes, column
from tests.support.server import ok, refused


class TestResume:
    def test_it_leaves_a_selection_standing_even_if_it_is_sent_twice(self, start):
        trial = start("NNN NNN NNN")
        ok(trial.halt("The fridge has failed."), 201)
        selected = ok(trial.override("select_dose", arm=2))
        assert (selected["status"], "halted" in codes(selected["reasons"])) == ("completed", True)
        resumed = ok(trial.override("resume"))
        assert (resumed["conclusion"], "halted" in codes(resumed["reasons"])) == (selected["conclusion"], False)
        assert "reopen_trial" in refused(trial.override("resume"), 409)
        assert trial.decision == resumed

    def test_it_takes_no_arm(self, start):
        trial = start("NNN")
        ok(trial.override("suspend"))
        assert "reopen_trial" in refused(trial.override("resume", arm=1), 422)
        assert trial.decision["status"] == "suspended"

    @pytest.mark.parametrize("first", ["halt", "suspend"])
    def test_whoever_answers_one_halt_does_not_lift_a_second_unseen(self, start, first):
        trial = start("N")
        reviewer = trial.as_role("reviewer")
        seen = ok(trial.halt("The fridge has failed.") if first == "halt" else trial.override("suspend"))
        both = ok(trial.halt("A death, possibly related."), 201)
        assert "halted" in refused(reviewer.override("resume", decision_number=seen["number"]), 409, "stale_decision")
        assert "decision_number" in refused(reviewer.override("resume"), 409, "stale_decision")
        assert ok(reviewer.override("resume", decision_number=both["number"]))["status"] == "enrolling"
        ok(trial.halt("The fridge has failed again."), 201)
        assert ok(reviewer.override("resume"))["status"] == "enrolling"

    def test_a_halt_that_is_sent_twice_is_one_halt(self, start):
        trial = start()
        assert [trial.halt().status_code for _ in range(2)] == [201, 200]
        assert ok(trial.override("resume"))["status"] == "enrolling"


class TestReopenTrial:
    def test_it_lifts_an_ending_and_no_halt(self, start):
        trial = start("NNN")
        assert "resume" in refused(trial.override("reopen_trial"), 409)
        ok(trial.halt(), 201)
        ok(trial.override("end_trial"))
        assert ok(trial.override("reopen_trial"))["status"] == "suspended"
        assert offer(ok(trial.override("resume"))) == (20, 3)

    def test_a_reviewer_may_reopen_and_only_a_statistician_may_name_the_dose(self, start):
        trial = start("NNN NNN")
        reviewer, statistician = trial.as_role("reviewer"), trial.as_role("statistician")
        ok(reviewer.override("select_dose", arm=1))
        refused(trial.as_role("coordinator").override("reopen_trial"), 403, "forbidden")
        refused(reviewer.override("reopen_trial", arm=2), 403, "forbidden")
        assert offer(ok(reviewer.override("reopen_trial"))) == (40, 3)
        ok(reviewer.override("end_trial"))
        assert offer(ok(statistician.override("reopen_trial", arm=2))) == (20, 3)

    def test_the_dose_that_it_names_is_checked_like_any_other(self, start):
        trial = start("NNN")
        ok(trial.override("end_trial"))
        assert ok(trial.override("reopen_trial", arm=4))["held_by"] == ["dose_skipped"]
        refused(trial.enroll("P4"), 409, "no_open_slot")

    def test_it_leads_from_an_expansion_that_closed_its_dose_to_an_added_lower_dose(self, start):
        trial = start("NNN NNN")
        ok(trial.override("select_dose", arm=2))
        ok(trial.override("expand", arms=[2], patients=9))
        assert column(treat(trial, "TTTTT").decision, "closed_for")[1] == "toxicity"
        assert "is now closed" in trial.decision["summary"]
        ok(trial.override("reopen_trial"))
        ok(trial.post("/amendments", {"design": BOIN | {"extra_doses": [15]}, "reason": "A lower dose."}), 201)
        assert [arm["toxicities"] for arm in trial.decision["arms"] if arm["label"] == "20 mg"] == [5]
        assert ok(trial.enroll("next"), 201)["dose"]["amount"] == 15


class TestAnOverrideThatNamesItsDecision:
    @pytest.fixture
    def trial(self, start):
        """Its first cohort was seen to be clear, in `seen`, and has since had a toxicity."""
        trial = start("NNN")
        trial.seen = trial.decision["number"]
        correct(trial, "P1", toxicity=True)
        return trial

    @pytest.mark.parametrize("action", ["set_next_dose", "select_dose"])
    def test_it_is_refused_if_the_trial_has_changed(self, trial, action):
        refused(trial.override(action, arm=1, decision_number=trial.seen), 409, "stale_decision")
        refused(trial.override(action, arm=1, decision_number=999), 409, "stale_decision")
        ok(trial.override(action, arm=1, decision_number=trial.decision["number"]))

    def test_one_that_only_takes_doses_away_goes_ahead(self, trial):
        for action, arm in (("close_arm", 4), ("suspend", None), ("end_trial", None)):
            ok(trial.override(action, arm=arm, decision_number=trial.seen))
        assert trial.decision["status"] == "stopped"
        refused(trial.override("reopen_trial", decision_number=trial.seen), 409, "stale_decision")
