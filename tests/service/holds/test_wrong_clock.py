"""A clock that was wrong leaves no assignment standing on follow-up that never was."""

import logging

import pytest

from tests.support.clinic import BOIN, cautions, correct, treat
from tests.support.server import ok, refused

TITE_BOIN = BOIN | {"toxicity_window_days": 28}


def assign_the_second_dose(start, clock, count):
    trial = treat(start(design=TITE_BOIN), "NNN", started_at=clock().isoformat())
    clock.day += 28.5
    treat(trial, "." * count)
    assert (trial.every("/patients")[-1]["dose"]["amount"], trial.decision["do_not_dose"]) == (20, [])
    return trial


@pytest.mark.parametrize("count", [1, 3])
def test_a_clock_that_was_a_day_fast(start, clock, caplog, count):
    trial, assigned = assign_the_second_dose(start, clock, count), ["P4", "P5", "P6"][:count]
    clock.day -= 1
    with caplog.at_level(logging.WARNING, "trialhelm"):
        assert "behind the latest entry" in trial.verification["clock_warnings"][0]
        decision = trial.decision
    assert (decision["held_by"], decision["do_not_dose"]) == (["clock_behind", "assigned_above_advice"], assigned)
    assert sum("the clock is behind" in line and trial.id in line for line in caplog.messages) == 1
    refused(trial.enroll("P9"), 409, "no_open_slot")
    (warning,) = trial.verification["clock_warnings"]
    assert f"went back before entry {len(trial.every('/audit'))}" in warning
    clock.day += 1
    assert (cautions(trial.decision), trial.decision["do_not_dose"]) == ([], [])


@pytest.mark.parametrize("count", [1, 3])
def test_a_corrected_start_takes_the_grounds_away_too(start, clock, count):
    trial = assign_the_second_dose(start, clock, count)
    decision = correct(trial, "P1", "P2", "P3", started_at="2026-03-10")["decision"]
    assert (decision["held_by"], len(decision["do_not_dose"])) == (["assigned_above_advice"], count)


def test_so_does_an_outcome_that_is_pending_again(start):
    decision = correct(start("NNT ."), "P2", toxicity=None)["decision"]
    assert (decision["held_by"], decision["do_not_dose"]) == (["assigned_above_advice"], ["P4"])


def test_a_start_that_the_clock_puts_in_the_future_is_shown_before_it_refuses_anyone(start, clock):
    trial = treat(start(), "NNN", started_at=clock().isoformat())
    clock.day -= 1
    assert (trial.decision["held_by"], trial.decision["slots"]) == (["outcome_before_start"], 0)


@pytest.mark.parametrize(
    ("design", "procedures", "days_back", "is_held"),
    [
        (TITE_BOIN, {}, 365, True),
        (BOIN, {"sentinel": {"hours": 48}}, 1, True),
        (BOIN, {"observation_days": 21}, 1, True),
        (TITE_BOIN, {}, 4 / 24 / 60, False),
        (BOIN, {}, 1, False),
    ],
)
def test_enrollment_is_held_where_time_matters_until_an_approval(start, clock, design, procedures, days_back, is_held):
    trial = start(design=design, **procedures)
    clock.day -= days_back
    assert trial.decision["held_by"] == ["clock_behind"] * is_held
    assert bool(trial.verification["clock_warnings"]) == (days_back >= 1)
    if is_held:
        refused(trial.enroll("P1"), 409, "no_open_slot")
        ok(trial.approve())
    ok(trial.enroll("P1"), 201)
