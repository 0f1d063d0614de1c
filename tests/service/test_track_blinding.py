"""Escalation never gets placebo, so a blinded reader of a seamless trial is not told its cohorts."""

import json
import re

import pytest

from tests.service.test_access import Browser
from tests.support.server import ok, refused, serving, wait_until
from tests.support.stand_in import stand_in
from tests.support.variants import example

pytestmark = pytest.mark.only_on("sqlite")

SEAMLESS = example("seamless")
COUNT = re.compile(r"(\d+) patients?(?: more)? may be enrolled|not to be given yet: (\d+)")


def read_counts(trial, role):
    """Every count of slots in the decisions, past and present, in the API and the console."""
    reader = trial.as_role(role)
    browser = Browser(reader.api)
    texts = [reader.get(path).text for path in ("", "/decision", "/decisions", "/export", "/report")]
    texts += [browser.visit(f"GET /trials/{{trial}}{page}", trial).text for page in ("", "/history", "/report")]
    in_words = {"".join(found) for text in texts for found in COUNT.findall(text)}
    return in_words | {found for text in texts for found in re.findall(r'"slots": ?(\d+)', text)}


def test_the_slots_do_not_show_where_a_cohort_begins(api):
    trial, seen = api.trial(SEAMLESS), []
    assert trial.as_role("coordinator").decision["slots"] == 1
    trial.record_history("1NNN")
    for name in "ABCDEF":
        seen.append((trial.decision["slots"], trial.as_role("coordinator").decision["slots"]))
        ok(trial.as_role("coordinator").enroll(name), 201)
    assert seen == [(3, 1), (2, 1), (1, 1)] * 2
    for role in ("coordinator", "investigator", "monitor"):
        assert read_counts(trial, role) == {"0", "1"}
    assert read_counts(trial, "statistician") >= {"2", "3"}
    assert trial.as_role("coordinator").decision["waiting_for"] == list("ABCDEF")
    assert trial.as_role("coordinator").verification["valid"]


def test_nor_do_they_beside_a_reservation(api):
    trial = api.trial(SEAMLESS, "1NNN")
    ok(trial.reserve("A"))
    assert (trial.decision["slots"], read_counts(trial, "coordinator")) == (2, {"1"})


def test_a_hold_shows_neither_the_next_cohort_nor_who_shares_a_track(api):
    trial = api.trial(SEAMLESS, "1NNN")
    for name in "ABC":
        ok(trial.enroll(name, track="randomized"))
    ok(trial.set("procedures", {"procedures": {"review": "every_cohort"}, "reason": "The committee agreed."}))
    full, coordinator = trial.decision, trial.as_role("coordinator")
    assert (full["held_for"], full["waiting_for"], full["proposal"]["slots"]) == ("review", list("ABC"), 3)
    for decision in (
        coordinator.decision,
        coordinator.every("/decisions")[-1],
        ok(coordinator.get("/export"))["decision"],
    ):
        assert (decision["held_for"], decision["waiting_for"], decision["proposal"]) == ("review", [], None)
    assert read_counts(trial, "coordinator") == {"0", "1"}
    assert refused(coordinator.enroll("D"), 409) == (
        "No slot is open. Enrollment is held until the committee has reviewed the data."
    )


def test_no_webhook_is_sent_as_the_turn_passes_between_the_tracks(database_url):
    with stand_in() as receiver, serving(database_url, outbound_hosts=receiver.host) as api:
        trial = api.trial(SEAMLESS, "1NNN")
        ok(trial.post("/webhooks", {"url": f"http://{receiver.host}/hook"}), 201)
        for name in "ABCDEF":
            ok(trial.enroll(name), 201)
        wait_until(lambda: not trial.every("/webhooks")[0]["deliveries"]["pending"])
        assert [json.loads(body)["data"]["status"] for _, _, body in receiver.requests] == ["waiting"]


def test_a_trial_that_is_not_blinded_still_counts_its_slots(api):
    assert api.trial(SEAMLESS, blinded=False).as_role("coordinator").decision["slots"] == 3


def test_no_approval_gives_the_size_of_an_escalation_cohort(api):
    trial = api.trial(SEAMLESS, procedures={"review": "every_cohort"})
    ok(trial.approve(size=5))
    assert [approval["approved"]["slots"] for approval in trial.every("/approvals")] == [5]
    assert trial.as_role("coordinator").every("/approvals") == []
    assert read_counts(trial, "coordinator") == {"0", "1"}
