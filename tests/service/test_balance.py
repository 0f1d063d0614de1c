"""Balanced randomization, through the API."""

import json
import random

from decision_engines.engine import urn
from tests.support.server import ok, refused
from tests.support.variants import example

FACTORS = {"stage": ["III", "IV"], "age": ["young", "old"]}
YOUNG, OLD = {"stage": "IV", "age": "young"}, {"stage": "IV", "age": "old"}
MAXED = example("maxed", balance={"max_imbalance": 1, "strata": FACTORS})
BQD = example("bqd", doses=[1, 2], balance={"strata": FACTORS})


def test_every_assignment_has_the_urns_chances_and_is_verified(api):
    trial, rng, urns = api.trial(BQD), random.Random(1), {}
    for number in range(30):
        strata = rng.choice([YOUNG, OLD, dict(reversed(OLD.items()))])
        counts = urns.setdefault(strata["age"], [0, 0, 0])
        top, assignment = 2 + min(counts), ok(trial.enroll(f"P{number}", strata=strata), 201)
        assert assignment["probabilities"] == {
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
    refused(trial.patch("A", strata=None), 422, "reason_required")
    corrected = ok(trial.patch("A", strata=YOUNG, reason="The date of birth was misread."))
    assert (corrected["strata"], corrected["arm"], trial.every("/enrollments")) == (YOUNG, first["arm"], [first])
    assert ok(trial.enroll("B", strata=YOUNG))["probabilities"] == {"1": 0.5, "2": 0.5}
    assert ok(trial.enroll("C", strata=OLD))["probabilities"][str(first["arm"])] == 0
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
