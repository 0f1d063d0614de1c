"""Time-to-event trials over HTTP, on a clock that the test sets."""

import pytest

from models.database import Database
from service.jobs.follow_up import FollowUp
from tests.support.server import ok, refused
from tests.support.variants import example


def start(trial, clock, names):
    return {ok(trial.enroll(name, started_at=clock().isoformat()))["arm"] for name in names}


def outcomes(trial, **toxicities):
    for name, toxicity in toxicities.items():
        ok(trial.patch(name, toxicity=toxicity))


def codes(decision):
    return [each["code"] for each in decision["warnings"]]


def test_tite_boin_waits_moves_on_with_time_and_steps_down(own_api, clock):
    trial = own_api.trial(example("boin", toxicity_window_days=100))
    assert start(trial, clock, "ABC") == {1}
    clock.day = 60
    assert (trial.decision["status"], trial.decision["waiting_for"]) == ("waiting", ["A", "B", "C"])
    assert "over half" in trial.decision["reasons"][1]["message"]
    refused(trial.enroll("D"), 409, "no_open_slot")

    clock.day = 100
    assert "overdue" in codes(trial.decision)
    assert trial.decision["status"] == "waiting"
    outcomes(trial, A=True, B=False, C=False)
    assert start(trial, clock, "DEF") == {1}

    # Yuan et al., Table S1: with 1 of 6 toxic and 3 pending, escalate once follow-up sums to 1.96 windows.
    clock.day = 165
    before = trial.decision
    assert before["next_dose"]["arm"] == 1
    clock.day = 165.2
    assert trial.decision == before
    clock.day = 165.5
    assert start(trial, clock, "GHI") == {2}
    assert [each["action"] for each in trial.every("/audit")][-4:] == ["time_passed", *["patient_enrolled"] * 3]

    clock.day = 240
    outcomes(trial, D=False, E=False, F=False, G=True)
    assert trial.decision["status"] == "waiting"
    clock.day = 260
    outcomes(trial, H=True)
    assert trial.decision["next_dose"]["arm"] == 1

    clock.day = 900
    stored = len(trial.every("/decisions"))
    assert (trial.verification["valid"], trial.verification["decisions"]) == (True, stored)
    assert ok(trial.get(f"/decisions/{before['number']}"))["estimates"] == before["estimates"]


def test_tite_crm_has_cheungs_estimates_from_start_dates_alone(own_api, clock):
    trial = own_api.trial(example("crm", toxicity_window_days=126, start_arm=3, cohort_size=1))
    for name, clock.day in zip("ABCD", (0, 7, 38, 45), strict=True):
        ok(trial.put(name, arm=3, started_at=clock().isoformat()))
    clock.day = 73
    database = Database(own_api.database_url)
    FollowUp(database).sweep()
    database.close()
    assert "arm 4" in own_api.every("/v1/trials")[0]["summary"]
    # Cheung 2011, page 124, as computed by dfcrm.
    assert trial.decision["estimates"]["beta_mean"] == pytest.approx(0.4907791, abs=1e-4)
    assert "escalating_without_outcomes" in codes(trial.decision)

    outcomes(trial, A=True, B=True)
    assert trial.decision["next_dose"]["arm"] < 3
    clock.day = 500
    assert trial.verification["valid"]


def test_follow_up_is_not_guessed(api):
    trial = api.trial(example("boin", toxicity_window_days=28))
    ok(trial.enroll("A"))
    assert "follow_up_unknown" in codes(trial.decision)
    assert "follow_up_days" in refused(trial.patch("A", follow_up_days=20), 422)
    assert "follow_up_unknown" not in codes(ok(trial.patch("A", started_at="2026-01-01"))["decision"])


def test_time_alone_does_not_undo_a_statisticians_override(own_api, clock):
    trial = own_api.trial(example("boin", toxicity_window_days=100, start_arm=2, cohort_size=4))
    start(trial, clock, "ABCD")
    outcomes(trial, A=True, B=True, C=True)
    assert trial.decision["arms"][1]["closed_for"] == "toxicity"
    ok(trial.override("reopen_arm", arm=2))
    clock.day = 30
    assert trial.decision["arms"][1]["closed_for"] is None
    assert trial.verification["valid"]


def test_an_import_needs_no_efficacy(api):
    trial = api.trial(example("mtpi2"))
    result = ok(trial.upload("patient_id,arm,toxicity\nA,1,no\nB,1,no\nC,1,no\n"))
    assert (result["decision"]["next_dose"]["arm"], result["warnings"]) == (2, [])
