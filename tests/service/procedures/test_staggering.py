"""Where the gap between patients holds, which dose it is counted from, and which doses have sentinels."""

import pytest

from tests.support.server import ok, refused
from tests.support.stories import day
from tests.support.variants import example

FORTNIGHT = {"hours": 336, "gap_hours": 336}


def at(number):
    return day(number).isoformat().replace("+00:00", "Z")


def trial_with(api, kind="three_plus_three", blinded=False, **sentinel):
    return api.trial(example(kind), procedures={"sentinel": sentinel}, blinded=blinded)


def state(trial):
    decision = trial.decision
    return decision["slots"], decision["opens_at"]


def codes(trial):
    return [warning["code"] for warning in trial.decision["warnings"]]


def dose_in_turn(trial, clock, letters, days_apart=14):
    """The first is dosed at noon on day 0. The clock is left at the last one's dose."""
    for number in range(len(letters)):
        clock.day = 0.5 + number * days_apart
        ok(trial.enroll(f"P{number + 1}", started_at=at(clock.day)))
    for number, letter in enumerate(letters):
        ok(trial.patch(f"P{number + 1}", toxicity=letter == "T"))


@pytest.mark.parametrize(
    ("gap_applies", "outcomes", "now", "two_weeks_later"),
    [
        ("first_cohort", "NNT", (3, None), 3),
        ("dose", "NNT", (0, at(42.5)), 1),
        ("dose", "NNN", (1, None), 1),
        ("trial", "NNT", (0, at(42.5)), 1),
        ("trial", "NNN", (0, at(42.5)), 1),
        ("after_toxicity", "NNT", (0, at(42.5)), 1),
        ("after_toxicity", "NNN", (1, None), 1),
    ],
)
def test_where_the_gap_holds_for_the_fourth_patient(api, clock, gap_applies, outcomes, now, two_weeks_later):
    trial = trial_with(api, **FORTNIGHT, gap_applies=gap_applies)
    dose_in_turn(trial, clock, outcomes)
    assert state(trial) == now
    clock.day = 42.5
    assert state(trial) == (two_weeks_later, None)
    assert trial.verification["valid"]


def test_a_dlt_spaces_those_who_are_enrolled_already(api, clock):
    trial = trial_with(api, "boin", hours=0, gap_hours=48, gap_applies="after_toxicity", arms=[2])
    clock.day = 0.5
    assert state(trial) == (3, None)
    ok(trial.enroll("A", started_at=at(0.5)))
    for name in "BC":
        ok(trial.enroll(name))
    assert trial.decision["do_not_dose"] == []
    ok(trial.patch("A", toxicity=True))
    assert trial.decision["do_not_dose"] == ["B", "C"]
    clock.day = 2.5
    assert trial.decision["do_not_dose"] == ["C"]
    ok(trial.patch("B", started_at=at(2.5)))
    assert (trial.decision["do_not_dose"], trial.decision["opens_at"]) == (["C"], at(4.5))
    assert trial.verification["valid"]


def test_a_corrected_start_flags_the_next_and_a_dose_inside_the_gap_is_a_caution(api, clock):
    trial = trial_with(api, **FORTNIGHT, gap_applies="dose")
    dose_in_turn(trial, clock, "NNT")
    clock.day = 42.5
    ok(trial.enroll("P4"))
    assert (trial.decision["do_not_dose"], state(trial)) == ([], (0, None))
    ok(trial.patch("P3", started_at=at(30.5), reason="Misread."))
    assert trial.decision["do_not_dose"] == ["P4"]
    ok(trial.patch("P4", started_at=at(42.5)))
    assert "dosed_before_release" in trial.decision["held_by"]
    assert trial.verification["valid"]


def test_a_gap_that_is_set_later_blames_nobody_who_came_before(api, clock):
    trial = trial_with(api, hours=0)
    dose_in_turn(trial, clock, "NNN", days_apart=1)
    changes = {"procedures": {"sentinel": {"gap_hours": 48, "gap_applies": "trial"}}, "reason": "Asked for."}
    ok(trial.set("procedures", changes))
    assert state(trial) == (0, at(4.5))
    assert "dosed_before_release" not in codes(trial)


def test_an_expansion_keeps_the_gap(api, clock):
    trial = api.trial(example("three_plus_three", doses=[10]), "1NNN 1NNN")
    ok(trial.override("expand", arms=[1], patients=6))
    assert trial.decision["slots"] == 6
    ok(trial.patch("P6", started_at=at(-0.5)))
    changes = {"procedures": {"sentinel": FORTNIGHT | {"gap_applies": "dose"}}, "reason": "Asked for."}
    ok(trial.set("procedures", changes))
    assert state(trial) == (0, at(13.5))
    clock.day = 13.5
    assert state(trial) == (1, None)


def test_counted_from_the_last_dose_nobody_is_released_without_one(api, clock):
    trial = trial_with(api, hours=48, gap_hours=24, counted_from="last_dose")
    clock.day = 0.5
    ok(trial.enroll("A", started_at=at(0.5)))
    clock.day = 20.5
    assert state(trial) == (0, None)
    assert "48 hours after the last dose of A" in trial.decision["summary"]
    refused(trial.patch("A", last_dose_at=at(0.25)), 422, "invalid_input")
    assert ok(trial.patch("A", last_dose_at=at(19.5)))["last_dose_at"] == at(19.5)
    assert state(trial) == (0, at(21.5))
    clock.day = 21.5
    ok(trial.enroll("B", started_at=at(21.5)))
    clock.day = 30.5
    assert state(trial) == (0, None)
    ok(trial.patch("B", last_dose_at="2026-03-31"))
    assert state(trial) == (0, at(32))  # a bare date counts from the end of its day
    ok(trial.patch("A", last_dose_at=at(20.5), reason="Misread."))
    assert "dosed_before_release" in codes(trial)
    assert trial.get("/export", format="csv").text.splitlines()[0].endswith(",last_dose_at")
    assert trial.verification["valid"]


def test_an_approval_from_before_the_last_dose_releases_nobody(api, clock):
    trial = trial_with(api, hours=0, counted_from="last_dose", needs_approval=True)
    clock.day = 0.5
    ok(trial.enroll("A", started_at=at(0.5)))
    ok(trial.approve())
    clock.day = 5.5
    ok(trial.patch("A", last_dose_at=at(5.5)))
    assert trial.decision["held_for"] == "review"
    ok(trial.approve())
    assert state(trial) == (2, None)


def test_only_the_listed_doses_have_sentinels(api, clock):
    trial = trial_with(api, hours=48, gap_hours=24, arms=[2])
    assert state(trial) == (3, None)
    dose_in_turn(trial, clock, "NNN", days_apart=0)
    assert (state(trial), trial.decision["next_dose"]["arm"]) == ((1, None), 2)
    ok(trial.enroll("P4", started_at=at(0.5)))
    assert state(trial) == (0, at(2.5))
    assert "dosed_before_release" not in codes(trial)


@pytest.mark.parametrize(
    ("kind", "sentinel", "field"),
    [
        ("boin", {"arms": [9]}, "arms"),
        ("boin", {"gap_applies": "dose"}, "gap_hours"),
        ("bqd", {"arms": [1]}, "arms"),
    ],
)
def test_a_rule_that_cannot_be_kept_is_refused(api, kind, sentinel, field):
    body = {"trial_id": "T", "title": "T", "design": example(kind)}
    reply = api.post("/v1/trials", body | {"procedures": {"sentinel": {"hours": 48} | sentinel}})
    assert reply.status_code == 422
    assert f"procedures.sentinel.{field}" in reply.text
    assert api.get("/v1/trials/T").status_code == 404


@pytest.mark.parametrize("arm_with_dlt", [0, 1])
def test_where_lots_give_the_arm_the_gap_is_the_same_for_everyone(api, clock, arm_with_dlt):
    trial = trial_with(api, "bqd", hours=0, gap_hours=48, gap_applies="after_toxicity")
    clock.day = 9.5
    for arm in range(5):
        ok(trial.put(f"P{arm}", arm=arm, toxicity=arm == arm_with_dlt, started_at=at(5.5 + arm)))
    ok(trial.approve())  # of the sentinel's DLT
    assert state(trial) == (0, at(11.5))
