"""Sentinels, and the days of observation."""

from datetime import timedelta

import pytest

from tests.support.first_in_human import DESIGN
from tests.support.server import ok, refused
from tests.support.variants import example


def state(trial):
    decision = trial.decision
    return decision["held_for"], decision["opens_at"], decision["slots"]


def trial_with(api, history="", design=DESIGN, **sentinel):
    return api.trial(design, history, procedures={"sentinel": {"hours": 48} | sentinel}, blinded=False)


@pytest.mark.parametrize(
    ("started_at", "opens_at"),
    [
        (None, None),
        ("2026-03-20T10:00:00Z", None),
        ("2026-03-09", "2026-03-12T00:00:00Z"),
        ("2026-03-09T10:00:00-05:00", "2026-03-11T15:00:00Z"),
    ],
    ids=["missing", "future", "bare date", "another zone"],
)
def test_the_wait_counts_from_a_start_that_has_happened(api, clock, started_at, opens_at):
    clock.day = 10.5
    trial = trial_with(api)
    assert state(trial) == (None, None, 1)
    ok(trial.enroll("A", started_at=started_at))
    assert state(trial) == ("sentinel", opens_at, 0)
    refused(trial.enroll("B"), 409, "no_open_slot")


def test_two_sentinels_then_a_gap_between_the_rest(api, clock):
    trial = trial_with(api, design=DESIGN | {"cohort_size": 4}, patients=2, gap_hours=12)
    assert state(trial) == (None, None, 2)
    for clock.day, name in ((0.25, "A"), (1.25, "B")):
        ok(trial.enroll(name, started_at=clock().isoformat(), site=name))
    assert state(trial) == ("sentinel", "2026-03-04T06:00:00Z", 0)
    clock.day = 3.25
    assert state(trial) == (None, None, 1)
    ok(trial.enroll("C", started_at=clock().isoformat()))
    assert state(trial) == ("sentinel", "2026-03-04T18:00:00Z", 0)
    clock.day = 3.75
    assert state(trial) == (None, None, 1)
    assert trial.verification["valid"]


def test_an_approval_from_before_the_sentinels_dose_releases_nobody(api, clock):
    trial = trial_with(api, needs_approval=True)
    ok(trial.enroll("A"))
    ok(trial.approve())
    clock.day = 0.5
    ok(trial.patch("A", started_at=clock().isoformat()))
    clock.day = 3
    assert state(trial) == ("review", None, 0)
    assert ok(trial.approve())["slots"] == 2


def test_a_dose_that_has_been_received_has_no_sentinel(api):
    assert state(trial_with(api, "1NNN 2NNT")) == (None, None, 3)


def test_a_start_that_is_corrected_holds_the_rest_again(api, clock):
    clock.day = 5.5
    trial = trial_with(api)
    ok(trial.enroll("A", started_at=(clock() - timedelta(days=3)).isoformat()))
    assert state(trial) == (None, None, 2)
    ok(trial.patch("A", started_at=clock().isoformat(), reason="The wrong day was typed."))
    assert state(trial) == ("sentinel", "2026-03-08T12:00:00Z", 0)


def test_a_cancelled_sentinels_planned_start_releases_nobody_and_doses_nobody(api, clock):
    trial = trial_with(api)
    ok(trial.enroll("A", started_at="2026-03-02T09:00:00Z"))
    ok(trial.cancel("A"))
    clock.day = 10
    assert (state(trial), trial.decision["do_not_dose"]) == ((None, None, 1), ["A"])


def test_nor_does_a_planned_start_that_came_during_a_halt(api, clock):
    trial = trial_with(api)
    ok(trial.enroll("A", started_at="2026-03-02T09:00:00Z"))
    ok(trial.halt())
    clock.day = 5
    assert ok(trial.override("resume"))["held_by"] == ["start_passed_while_withdrawn"]
    ok(trial.approve())
    clock.day = 10
    assert state(trial) == ("sentinel", None, 0)
    ok(trial.patch("A", started_at="2026-03-08T09:00:00Z", reason="Dosed after the halt."))
    assert state(trial) == (None, None, 2)


def test_an_approval_of_one_sentinel_is_none_of_their_replacement(api, clock):
    clock.day = 10
    trial = trial_with(api, needs_approval=True)
    ok(trial.enroll("A", started_at="2026-03-02T09:00:00Z"))
    ok(trial.approve())
    ok(trial.patch("A", started_at=None, reason="Never dosed."))
    ok(trial.cancel("A"))
    ok(trial.enroll("B", started_at="2026-03-03T09:00:00Z"))
    assert state(trial) == ("review", None, 0)


def test_a_design_that_needs_no_outcome_does_not_go_up_past_its_sentinel(api, clock):
    trial = trial_with(api, design=example("crm", cohort_size=1, toxicity_window_days=60))
    ok(trial.enroll("A"))
    assert trial.decision["held_by"] == ["escalating_without_outcomes"]
    ok(trial.approve())
    assert (state(trial), trial.decision["proposal"]["next_dose"]["arm"]) == (("sentinel", None, 0), 2)
    clock.day = 0.5
    ok(trial.patch("A", started_at=clock().isoformat()))
    assert state(trial) == ("sentinel", "2026-03-03T12:00:00Z", 0)
    clock.day = 2.5
    assert state(trial) == (None, None, 1)


def test_with_no_cohorts_the_gap_holds_until_the_first_look(api, clock):
    clock.day = 10.5
    trial = trial_with(api, design=example("maxed"), gap_hours=12)
    for arm in (1, 2):
        ok(trial.put(f"S{arm}", arm=arm, started_at="2026-03-02T09:00:00Z"))
    assert state(trial) == (None, None, 1)
    ok(trial.enroll("A", started_at=clock().isoformat()))
    assert state(trial) == ("sentinel", "2026-03-12T00:00:00Z", 0)


def test_a_randomized_design_holds_after_the_first_patient_of_any_arm(api):
    trial = trial_with(api, design=example("bqd"))
    ok(trial.enroll("A"))
    assert state(trial) == ("sentinel", None, 0)


def test_no_toxicity_is_pending_until_the_observation_ends_and_a_toxicity_counts_at_once(api, clock):
    trial = api.trial(DESIGN, procedures={"observation_days": 21})
    for name in "AB":
        ok(trial.put(name, arm=1, toxicity=False, started_at="2026-03-01T08:00:00Z"))
    ok(trial.put("C", arm=1, toxicity=False))
    clock.day = 100
    assert (trial.decision["waiting_for"], trial.decision["opens_at"]) == (["C"], None)
    ok(trial.patch("C", started_at="2026-06-01T08:00:00Z"))
    assert (trial.decision["waiting_for"], trial.decision["opens_at"]) == (["C"], "2026-06-22T08:00:00Z")
    assert ok(trial.patch("C", toxicity=True, reason="Late."))["decision"]["next_dose"]["arm"] == 1
    assert trial.verification["valid"]


def test_observation_and_a_toxicity_window_are_not_both_set(api):
    windowed, procedures = DESIGN | {"toxicity_window_days": 28}, {"observation_days": 21}
    change = {"procedures": procedures, "reason": "The charter."}
    assert "observation_days" in refused(api.trial(windowed).set("procedures", change), 422)
    amendment = {"design": windowed, "reason": "Late toxicity."}
    assert "observation_days" in refused(api.trial(DESIGN, procedures=procedures).post("/amendments", amendment), 422)
