"""Trials that 0.2.0 ran into its faults verify. Where the advice changes, they are held until an approval."""

import gzip
from datetime import timedelta

import pytest

from service import audit
from tests.releases.record_holds import FOLDER, RECORDED_AT
from tests.releases.test_releases import load
from tests.support import databases
from tests.support.clinic import cautions, check_held, correct, offer
from tests.support.command import run
from tests.support.server import ok, refused, serving

pytestmark = pytest.mark.slow

ORDINARY = ("ordinary", "ordinary randomized", "ordinary pause")
# The amount and the slots, which are what 0.2.0 last offered. A stored `resume` keeps the meaning that it had.
UNCHANGED = {
    "ordinary": (20, 1),
    "ordinary randomized": (None, 74),
    "ordinary pause": (20, 1),
    "ordinary expansion": (20, 7),
    "two toxicities, passed": (20, 3),
    "resumed at an arm": (10, 2),
    "restarted at an arm": (20, 2),
    "selection lifted": (80, 2),
    "two halts lifted": (10, 1),
    "two halts": (10, 1),
}
# What holds beside `rules_updated`, what is proposed, and who must not be dosed.
HELD = {
    "two toxicities": (["toxicity_since_look"], (20, 1), []),
    "late toxicities": (["lower_dose_toxic"], (40, 2), ["P7"]),
    "toxic expansion": (["toxicity_above_limit", "selected_dose_toxic"], (20, 15), []),
    "large step": (["increment_exceeded"], (16, 3), []),
    "toxic arm": (["toxicity_since_look"], (None, 30), []),
    "wrong dose in titration": (["wrong_dose_given", "assigned_above_advice", "dose_skipped"], (None, 0), ["P3"]),
    "wrong dose climbed from": (["wrong_dose_given"], (32, 3), []),
    "wrong dose below": (["wrong_dose_given", "toxicity_since_look"], (20, 1), []),
    "no follow-up": (["escalating_without_outcomes"], (40, 2), []),
    "sentinel's toxicity": (["sentinel_toxicity"], (10, 1), ["P2"]),
}
CHANGED = {*HELD, "wrong dose selected", "no starts", "due today"}


@pytest.fixture(scope="module")
def upgraded(backend, tmp_path_factory):
    """A client of the upgraded service a day later, and the trials that the check beforehand listed."""
    with databases.temporary(backend, tmp_path_factory.mktemp("holds")) as url, pytest.MonkeyPatch.context() as patch:
        load(url, gzip.decompress((FOLDER / f"0.2.0-{backend}.sql.gz").read_bytes()).decode())
        patch.setattr(audit, "now", lambda: RECORDED_AT + timedelta(days=1))
        listed = {line.partition(":")[0] for line in run("migrate", "--check", url=url).output.splitlines()[:-1]}
        with serving(url) as api:
            yield api, listed


@pytest.fixture
def trial(upgraded, name):
    """It verifies, and its patients have the arms that they were assigned, before and after it goes on."""
    trial = upgraded[0].existing(name)
    check_record(trial)
    yield trial
    check_record(trial)


def check_record(trial):
    assert trial.verification["valid"], trial.verification
    drawn = {row["patient_id"]: row["arm"] for row in trial.every("/enrollments")}
    assigned = {row["patient_id"]: row["assigned_arm"] for row in trial.every("/patients")}
    assert assigned == dict.fromkeys(assigned) | drawn


def test_the_check_before_the_upgrade_lists_just_the_trials_whose_advice_changes(upgraded):
    api, listed = upgraded
    assert listed == CHANGED
    assert {row["trial_id"] for row in api.every("/v1/trials")} == {*CHANGED, *UNCHANGED}


@pytest.mark.parametrize("name", UNCHANGED)
def test_a_trial_whose_advice_stands_goes_on_with_no_approval(trial, name):
    assert (trial.decision["held_by"], offer(trial.decision)) == ([], UNCHANGED[name])
    if name == "two halts":
        refused(trial.override("resume"), 409, "stale_decision")
    if trial.decision["status"] == "suspended":
        ok(trial.override("resume", decision_number=trial.decision["number"]))
    assert ok(trial.enroll("next"), 201)["cautions"] == []
    assert "rules_updated" not in [entry["action"] for entry in trial.every("/audit")]
    if name in ORDINARY:
        assert trial.verification["earlier_rules"] == []


@pytest.mark.parametrize("name", ["due today"])
def test_a_patient_who_escaped_a_halt_is_flagged(trial, name):
    assert (trial.decision["do_not_dose"], trial.decision["held_by"]) == (
        ["P1"],
        ["rules_updated", "start_passed_while_withdrawn"],
    )


@pytest.mark.parametrize("name", HELD)
def test_a_dose_in_doubt_is_held_from_the_upgrade_until_an_approval(trial, name):
    by, proposing, undosed = HELD[name]
    check_held(trial, ["rules_updated", *by], proposing)
    assert trial.decision["do_not_dose"] == undosed
    if name == "two toxicities":
        correct(trial, "P5", toxicity=False)
        check_held(trial, ["rules_updated"], proposing)
    if name == "wrong dose in titration":  # 0.2.0 assigned P3 the 8 mg that P2 had in error
        ok(trial.cancel("P3"), 201)
        proposing = offer(trial.decision)
        assert proposing[0] == 2
    approved = ok(trial.as_role("statistician").approve(), 201)
    assert (approved["held_by"], offer(approved), "rules_updated" in cautions(approved)) == ([], proposing, False)
    ok(trial.enroll("next"), 201)


@pytest.mark.parametrize("name", ["wrong dose selected"])
def test_a_dose_that_was_selected_after_an_error_stands_until_the_trial_is_reopened(trial):
    assert (trial.decision["conclusion"]["selected_arm"], trial.verification["earlier_rules"] != []) == (4, True)
    assert {"rules_updated", "no_longer_supported", "selected_dose_untried"} <= set(cautions(trial.decision))
    ok(trial.override("reopen_trial"))
    check_held(trial, ["rules_updated", "wrong_dose_given"], proposing=(40, 1))
    ok(trial.approve(), 201)
    assert ok(trial.enroll("next"), 201)["dose"]["amount"] == 40


@pytest.mark.parametrize("name", ["no starts"])
def test_outcomes_with_no_start_become_pending_and_the_trial_is_held_once_they_are_known(trial):
    names = [f"P{number}" for number in range(1, 10)]
    assert (trial.decision["waiting_for"], trial.decision["slots"]) == (names, 0)
    correct(trial, *names, started_at="2025-10-01")
    check_held(trial, ["rules_updated"], proposing=(80, 3))
    ok(trial.approve(), 201)
    ok(trial.enroll("next"), 201)
