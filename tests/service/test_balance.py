"""Balanced randomization, through the API."""

import hashlib
import json
import random

import pytest

from decision_engines.engine import urn
from tests.service.test_access import CONSOLE, Browser, who_may
from tests.support.routes import operations
from tests.support.server import ok, refused
from tests.support.variants import example

FACTORS = {"stage": ["III", "IV"], "age": ["young", "old"]}
YOUNG, OLD = {"stage": "IV", "age": "young"}, {"stage": "IV", "age": "old"}
MAXED = example("maxed", balance={"max_imbalance": 1, "strata": FACTORS})
BQD = example("bqd", doses=[1, 2], balance={"strata": FACTORS})


def read_last_chances(monitor):
    return monitor.every("/enrollments")[-1]["probabilities"]


def test_every_assignment_has_the_urns_chances_and_is_verified(api):
    trial, rng, urns = api.trial(BQD), random.Random(1), {}
    monitor = trial.as_role("monitor", blinded=False)
    for number in range(30):
        strata = rng.choice([YOUNG, OLD, dict(reversed(OLD.items()))])
        counts = urns.setdefault(strata["age"], [0, 0, 0])
        top, assignment = 2 + min(counts), ok(trial.enroll(f"P{number}", strata=strata), 201)
        assert read_last_chances(monitor) == {
            str(arm): (top - count) / (3 * top - sum(counts)) for arm, count in enumerate(counts)
        }
        counts[assignment["arm"]] += 1
        assert max(counts) - min(counts) <= 2
        if number % 7 == 0:
            ok(trial.cancel(f"P{number}"))
    assert (trial.verification["valid"], trial.verification["assignments"]) == (True, 30)


def test_verification_finds_a_draw_that_ignored_the_counts(api, monkeypatch):
    trial, chances = api.trial(MAXED), urn.chances
    with monkeypatch.context() as patch:
        patch.setattr(urn, "chances", lambda assigned, *others: chances(0 * assigned, *others))
        for name in "AB":
            ok(trial.enroll(name, strata=OLD))
    assert trial.verification["problem"].endswith("Assignment 2 was not drawn with the design's chances.")


def test_a_wrong_stratum_is_named_with_the_choices_and_draws_nothing(api):
    trial = api.trial(MAXED)
    both = 'stage ("III" or "IV") and age ("young" or "old")'
    for strata, detail in [
        (None, f"strata.stage: this is required; give {both}."),
        ({"stage": "IV"}, f"strata.age: this is required; give {both}."),
        (OLD | {"sex": "f"}, f"strata.sex: no such factor; give {both}."),
        (OLD | {"stage": "iv"}, 'strata.stage: got "iv"; use "III" or "IV".'),
    ]:
        assert refused(trial.enroll("A", strata=strata), 422) == detail
        assert strata is None or refused(trial.put("A", arm=1, strata=strata), 422) == detail
    assert ok(trial.enroll("A", strata=OLD), 201)["randomization_number"] == 1
    assert "has no strata" in refused(api.trial(example("maxed")).enroll("A", strata=OLD), 422)


def test_a_correction_needs_a_reason_and_leaves_the_urn_alone(api):
    trial = api.trial(MAXED)
    first = ok(trial.enroll("A", strata=OLD))
    refused(trial.patch("A", strata=YOUNG), 422, "reason_required")
    (drawn,) = trial.every("/enrollments")
    refused(trial.patch("A", strata=None), 422, "reason_required")
    corrected = ok(trial.patch("A", strata=YOUNG, reason="The date of birth was misread."))
    assert (corrected["strata"], corrected["arm"], trial.every("/enrollments")) == (YOUNG, first["arm"], [drawn])
    monitor = trial.as_role("monitor")
    ok(trial.enroll("B", strata=YOUNG))
    assert read_last_chances(monitor) == {"1": 0.5, "2": 0.5}
    ok(trial.enroll("C", strata=OLD))
    assert read_last_chances(monitor)[str(first["arm"])] == 0
    assert trial.verification["valid"]


def test_strata_survive_whatever_does_not_mention_them(api):
    trial = api.trial(MAXED)
    ok(trial.enroll("A", strata=OLD))
    ok(trial.put("A", toxicity=False))
    assert ok(trial.upload(b"patient_id,arm,efficacy\nA,,yes\nB,1,no\n"))["changed"] == 1
    ok(trial.patch("B", strata=YOUNG))
    for form in ("csv", "json"):
        assert ok(trial.upload(trial.get("/export", format=form).content))["unchanged"] == 2
    assert [each["strata"] for each in trial.every("/patients")] == [OLD, YOUNG]
    assert trial.verification["valid"]


def test_a_blinded_coordinator_learns_the_factors_and_nothing_of_the_urn(api):
    trial = api.trial(BQD).as_role("coordinator")
    about, assignment = ok(trial.get()), ok(trial.enroll("A", strata=OLD))
    assert (about["design"], about["strata"]) == (None, FACTORS)
    assert (assignment["arm"], assignment["probabilities"]) == (None, None)
    assert ok(trial.get("/patients/A"))["strata"] == OLD
    assert not [word for word in ('"urn"', "max_imbalance", " mg") if word in json.dumps(ok(trial.get("/export")))]


def test_the_procedures_cover_an_open_arm_that_has_no_chance(api):
    design = example("maxed", balance={"max_imbalance": 1})
    trial = api.trial(design, procedures={"review": "every_cohort"})
    ok(trial.approve())
    ok(trial.enroll("A"))
    ok(trial.patch("A", toxicity=True))
    assert trial.decision["held_for"] == "review"
    ok(trial.approve())  # while only the other arm can be drawn
    assert {ok(trial.enroll(name))["arm"] for name in "BCD"} == {1, 2}

    trial = api.trial(design, procedures={"sentinel": {"patients": 1, "hours": 48}})
    ok(trial.enroll("A"))
    assert trial.decision["held_for"] == "sentinel"


def start_with_a_telling_draw(api, blinded):
    """With two arms and a limit of 4, the second draw has chances of 3/7 and 4/7, which nothing else equals."""
    trial = api.trial(example("maxed", balance={"max_imbalance": 4}), blinded=blinded)
    for name in ("P1", "P2"):
        ok(trial.enroll(name))
    return trial


def find_routes_with_chances(api, reader, trial):
    """Every read of the API and the console is tried, and so is a repeat of the enrollment."""
    replies, browser = [("repeat", trial.seen_by(reader).enroll("P2"))], Browser(reader)
    for operation in operations(api):
        if operation.method == "GET" and "{trial}" in operation.path:
            address = operation.address(trial=trial.id, patient="P2")
            replies += [(operation.path, reader.get(address, **query)) for query in operation.queries]
    pages = [route for route in who_may(CONSOLE) if route.startswith("GET /trials/")]
    replies += [(route, browser.visit(route, trial, id="P2", patient_id="P2")) for route in pages]
    forms = ("0.42857", "0.57142", "42.9%", "57.1%", "(43%)", "(57%)")
    return {route.rpartition("/")[2] for route, reply in replies if any(form in reply.text for form in forms)}


@pytest.mark.only_on("sqlite")
@pytest.mark.parametrize("blinded", [False, True])
@pytest.mark.slow
def test_no_route_shows_the_urns_chances_to_a_sites_staff(api, blinded):
    trial = start_with_a_telling_draw(api, blinded)
    for role in ("admin", "statistician", "coordinator", "investigator"):
        assert ok(trial.as_role(role).enroll(role), 201)["probabilities"] is None
        ok(trial.patch(role, toxicity=False, efficacy=False))  # each pending patient multiplies the pathways
    for role in ("coordinator", "investigator"):
        assert (role, find_routes_with_chances(api, api.as_role(role), trial)) == (role, set())
        entries = trial.as_role(role).every("/audit")
        assert {entry[name] for entry in entries for name in ("hash", "previous_hash", "decision_hash")} == {None}
    for role in ("monitor", "reviewer", "statistician"):
        assert find_routes_with_chances(api, api.as_role(role, blinded=False), trial) >= {
            "enrollments",
            "audit",
            "export",
        }


def test_the_chances_stay_hidden_after_balance_is_amended_away(api):
    trial = start_with_a_telling_draw(api, blinded=False)
    ok(trial.post("/amendments", {"design": example("maxed"), "reason": "The committee agreed."}))
    assert find_routes_with_chances(api, api.as_role("coordinator"), trial) == set()


def test_a_monitor_can_check_the_draws_against_the_hashes(api):
    monitor, previous = start_with_a_telling_draw(api, blinded=False).as_role("monitor"), None
    entries = monitor.every("/audit")
    assert sorted(entries[-1]["new"]["probabilities"].values()) == [3 / 7, 4 / 7]
    for entry in entries:
        claimed = entry.pop("hash")
        assert hashlib.sha256(json.dumps(entry, sort_keys=True, separators=(",", ":")).encode()).hexdigest() == claimed
        assert previous in (None, entry["previous_hash"])
        previous = claimed
