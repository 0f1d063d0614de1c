"""A patient who must not be dosed stays flagged until a person answers it, and so do those who follow a sentinel."""

from datetime import timedelta

import pytest

from tests.support.clinic import cautions, check_held, correct, treat
from tests.support.designs import codes
from tests.support.server import ok, refused

TODAY = "2026-03-01"
SENTINEL = {"hours": 48}


def flagged(trial):
    """As the pharmacy sees it, which must be what the decision says."""
    names = [row["patient_id"] for row in trial.as_role("pharmacist").every("/enrollments") if row["do_not_dose"]]
    assert names == trial.decision["do_not_dose"]
    return names


class TestAPlannedStart:
    @pytest.mark.parametrize("plan", [TODAY, f"{TODAY}T15:00:00Z"])
    def test_a_patient_who_is_due_today_does_not_escape_a_halt_when_the_plan_passes(self, start, clock, plan):
        trial = treat(start(), ".", started_at=plan)
        ok(trial.halt(), 201)
        assert flagged(trial) == ["P1"]
        clock.day += 2
        assert flagged(trial) == ["P1"]
        ok(trial.override("resume"))
        check_held(trial, ["start_passed_while_withdrawn"], proposing=(10, 2))
        assert flagged(trial) == ["P1"]
        assert correct(trial, "P1", started_at=None)["decision"]["slots"] == 2
        assert flagged(trial) == []

    def test_todays_date_is_confirmed_by_a_patch_and_not_by_a_repeated_enrollment_or_a_put(self, start):
        trial = treat(start(), "..", started_at=TODAY)
        ok(trial.patch("P1", started_at=TODAY))
        ok(trial.enroll("P2", started_at=TODAY), 200)
        ok(trial.put("P2", started_at=TODAY))
        ok(trial.patch("P2", site="North"))
        ok(trial.halt(), 201)
        assert flagged(trial) == ["P2"]
        assert ok(trial.enroll("P2", started_at=TODAY), 200)["do_not_dose"]

    @pytest.mark.parametrize(("day", "expected"), [(0.999, ["P1"]), (1.001, [])])
    def test_todays_date_passes_at_midnight_in_utc(self, start, clock, day, expected):
        trial = treat(start(), ".", started_at=TODAY)
        clock.day = day
        ok(trial.halt(), 201)
        assert flagged(trial) == expected


class TestADoseDuringAWithdrawal:
    @pytest.fixture
    def trial(self, start, clock):
        """P1 was withdrawn by a halt from the 2nd to the 4th, at noon."""
        trial = start(".")
        clock.day = 1.5
        ok(trial.halt(), 201)
        clock.day = 3.5
        ok(trial.override("resume"))
        clock.day = 5
        return trial

    def test_it_is_a_deviation_however_late_it_is_entered(self, trial):
        ok(trial.patch("P1", started_at="2026-03-03T09:00:00Z"))
        check_held(trial, ["dosed_while_withdrawn"], proposing=(10, 2))

    @pytest.mark.parametrize(
        "entry", [{"toxicity": False}, {"started_at": "2026-03-02T09:00:00Z"}, {"started_at": "2026-03-04T14:00:00Z"}]
    )
    def test_an_outcome_or_a_start_outside_it_is_none(self, trial, entry):
        assert ok(trial.patch("P1", **entry))["decision"]["warnings"] == []


def test_a_start_before_the_day_of_enrollment_is_only_a_note(start):
    decision = treat(start(), ".", started_at="2026-02-01").decision
    assert (codes(decision["warnings"]), cautions(decision), decision["slots"]) == (["start_before_enrollment"], [], 2)


def test_a_cancelled_patient_comes_back_only_to_a_free_slot(start):
    trial = start("...")
    ok(trial.cancel("P3"), 201)
    treat(trial, ".")
    refused(trial.patch("P3", evaluable=True, reason="The count has recovered."), 409, "no_open_slot")
    ok(trial.cancel("P4"), 201)
    assert correct(trial, "P3", evaluable=True)["decision"]["slots"] == 0
    assert flagged(trial) == ["P4"]


class TestSentinels:
    @pytest.fixture
    def trial(self, start, clock):
        """The sentinel P1 was dosed three days ago, and P2 is enrolled and still to be dosed."""
        trial = treat(start(sentinel=SENTINEL), ".", started_at=clock().isoformat())
        clock.day += 3
        return treat(trial, ".")

    def test_a_corrected_start_flags_the_rest_until_the_wait_has_run_out(self, trial, clock):
        correct(trial, "P1", started_at=(clock() - timedelta(days=1)).isoformat())
        assert (flagged(trial), trial.decision["held_for"]) == (["P2"], "sentinel")
        clock.day += 1
        assert (flagged(trial), trial.decision["slots"]) == ([], 1)

    def test_a_sentinel_who_had_another_dose_releases_nobody(self, trial):
        correct(trial, "P1", arm=2)
        ok(trial.approve(), 201)
        assert (flagged(trial), trial.decision["slots"]) == (["P2"], 1)

    def test_a_dose_inside_the_wait_is_a_caution(self, trial, clock):
        ok(trial.patch("P2", started_at=(clock() - timedelta(days=2)).isoformat()))
        check_held(trial, ["dosed_before_release"], proposing=(10, 1))

    def test_a_sentinels_toxicity_holds_the_rest_with_no_review_set(self, trial):
        ok(trial.patch("P1", toxicity=True))
        check_held(trial, ["sentinel_toxicity"], proposing=(10, 1))
        assert flagged(trial) == ["P2"]
        assert (ok(trial.as_role("statistician").approve(), 201)["slots"], flagged(trial)) == (1, [])

    def test_a_sentinel_who_left_before_the_hours_had_passed_is_replaced_by_another(self, start, clock):
        trial = treat(start(sentinel=SENTINEL), ".", started_at=clock().isoformat())
        clock.day += 1
        correct(trial, "P1", evaluable=False)
        clock.day += 5
        assert trial.decision["slots"] == 1
        assert treat(trial, ".", started_at=clock().isoformat()).decision["held_for"] == "sentinel"

    @pytest.mark.parametrize(
        ("planned", "entered"),
        [(None, f"{TODAY}T11:00:00Z"), (f"{TODAY}T10:00:00Z", f"{TODAY}T11:00:00Z"), (TODAY, TODAY)],
        ids=["recorded", "changed", "confirmed"],
    )
    def test_a_sentinels_start_makes_earlier_decisions_stale(self, start, clock, planned, entered):
        trial = treat(start(sentinel=SENTINEL | {"needs_approval": True}), ".", started_at=planned)
        before = trial.decision["number"]
        correct(trial, "P1", started_at=entered)
        clock.day += 3
        assert "sentinel" in refused(trial.approve(decision_number=before), 409, "stale_decision")
        assert ok(trial.approve(), 201)["slots"] == 2

    def test_the_start_of_one_of_the_rest_does_not(self, trial, clock):
        ok(trial.patch("P1", toxicity=True))
        before = trial.decision["number"]
        ok(trial.patch("P2", started_at=(clock() - timedelta(hours=1)).isoformat()))
        ok(trial.approve(decision_number=before), 201)
