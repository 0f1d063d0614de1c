"""Whole BQD trials over HTTP."""

import random
from collections import Counter

import pytest

from decision_engines.designs.bqd.posterior import Posterior
from tests.support.designs import as_evaluated, column
from tests.support.server import ok, refused
from tests.support.variants import example

ORDINAL = {"type": "ordinal", "min": 0, "max": 4}
ENDPOINTS = {
    "binary": ({"type": "binary"}, 0.2, lambda latent: latent > 0.7),
    "ordinal": (ORDINAL, 0.8, lambda latent: min(max(round(latent + 1), 0), 4)),
    "bounded": ({"type": "bounded", "min": 0, "max": 100}, 15, lambda latent: min(max(40 + 20 * latent, 0), 100)),
    "continuous": ({"type": "continuous", "higher_is_better": False}, 0.4, lambda latent: -latent),
}
TOXICITY, EFFICACY = [0.05, 0.05, 0.1, 0.15, 0.9], [0, 0.6, 1.2, 1.3, 1.3]
STAGES = [100, 25, 25, 25, 25]


@pytest.mark.only_on("sqlite")
@pytest.mark.parametrize("name", ENDPOINTS)
@pytest.mark.slow
def test_200_patients_through_five_stages(api, name, monkeypatch):
    endpoint, difference, efficacy = ENDPOINTS[name]
    design = example("bqd", endpoint=endpoint, clinical_difference=difference, stage_sizes=STAGES)
    trial, rng, recorded, looks = api.trial(design), random.Random(3), [], []
    # Those that a look has judged. Between looks, only toxicity is checked, for a caution.
    posteriors, judge = set(), Posterior.chances
    monkeypatch.setattr(
        Posterior, "chances", lambda posterior, draws: posteriors.add(posterior) or judge(posterior, draws)
    )

    for stage, size in enumerate(STAGES):
        opening = trial.decision
        assert (opening["status"], opening["slots"]) == ("enrolling", size)
        chances = column(opening, "randomization_probability")
        assigned = [ok(trial.enroll(f"{stage}-{number}"), 201) for number in range(size)]
        refused(trial.enroll("one too many"), 409, "no_open_slot")
        arms = [each["arm"] for each in assigned]
        if stage == 0:
            assert all(sorted(arms[start : start + 5]) == [0, 1, 2, 3, 4] for start in range(0, 100, 5))
            assert len({tuple(arms[start : start + 5]) for start in range(0, 100, 5)}) > 10
        else:
            assert (column(opening, "closed_for")[4], chances[4], Counter(arms)[4]) == ("toxicity", 0, 0)
            used = {str(arm): chance for arm, chance in enumerate(chances) if chance}
            assert all(each["probabilities"] == used for each in assigned)

        stage_patients = [
            {
                "patient_id": each["patient_id"],
                "arm": arm,
                "toxicity": rng.random() < TOXICITY[arm],
                "efficacy": efficacy(rng.gauss(EFFICACY[arm])),
            }
            for each, arm in zip(assigned, arms, strict=True)
        ]
        recorded += stage_patients
        decision = opening
        for patient in rng.sample(stage_patients, size):
            assert (column(decision, "randomization_probability"), len(posteriors)) == (chances, stage)
            decision = ok(trial.patch(patient["patient_id"], **patient))["decision"]
        looks.append({"patients": len(recorded), "decision": as_evaluated(decision)})

    conclusion = decision["conclusion"]
    assert (decision["status"], conclusion["proof_of_concept"]) == ("completed", True)
    assert conclusion["selected_arm"] == conclusion["mud_arm"] != 4
    assert ok(api.post("/v1/replay", {"design": design, "patients": recorded}))["steps"] == looks
    assert trial.verification["assignments"] == 200


def test_efficacy_is_checked_against_the_endpoint(api):
    trial = api.trial(example("bqd", endpoint=ORDINAL))
    ok(trial.enroll("A"))
    for value in (7, -1, 2.5, True):
        assert "a whole number from 0 to 4" in refused(trial.as_role("coordinator").patch("A", efficacy=value), 422)
    assert ok(trial.patch("A", efficacy=1))["efficacy"] is not True
    assert "send patients" in refused(
        api.post("/v1/evaluate", {"design": example("bqd", endpoint=ORDINAL), "history": "1E"}), 422
    )


def test_a_patient_lost_from_an_earlier_stage_is_replaced_without_undoing_its_look(api):
    trial = api.trial(example("bqd", doses=[1], stage_sizes=[4, 2]), "0NN 1EE")
    decision = ok(trial.patch("P1", evaluable=False, reason="Ineligible."))["decision"]
    assert (decision["slots"], decision["estimates"]["stages_done"]) == (3, 1)


def test_a_negative_number_stays_a_number_in_the_csv(api):
    trial = api.trial(example("bqd", endpoint={"type": "continuous"}))
    ok(trial.put("-1", arm=0, efficacy=-0.5))
    assert trial.get("/export", format="csv").text.splitlines()[1].startswith("'-1,0,placebo,,-0.5,")


def test_an_amendment_cannot_redraw_a_stage_that_has_had_its_look(api):
    design = example("bqd", doses=[1], stage_sizes=[4, 2])
    trial = api.trial(design, "0NN 1EE 0N 1E")

    def amend(sizes):
        return trial.post("/amendments", {"design": design | {"stage_sizes": sizes}, "reason": "More patients."})

    assert "change only later stages" in refused(amend([6, 60]), 422)
    ok(amend([4, 2, 10]))
    assert ok(trial.override("reopen_trial"))["slots"] == 10


def test_a_reopened_dose_catches_up_unpredictably_and_stage_1_still_balances(api):
    trial = api.trial(example("bqd", doses=[1, 2], stage_sizes=[30, 10]))
    ok(trial.override("close_arm", arm=2))
    arms = [ok(trial.enroll(f"a{number}"))["arm"] for number in range(10)]
    ok(trial.override("reopen_arm", arm=2))
    later = [ok(trial.enroll(f"b{number}")) for number in range(20)]
    assert later[0]["probabilities"] == {"0": 0.25, "1": 0.25, "2": 0.5}
    assert Counter(arms + [each["arm"] for each in later]) == {0: 10, 1: 10, 2: 10}


def test_selecting_a_dose_that_was_reopened_against_the_data_is_warned_of(api):
    design = example("bqd", doses=[1, 2], stage_sizes=[30], toxicity_weight=0.1)
    trial = api.trial(design, "0NNNNNNNNNN 1EEEENNNNNN 2BBBBBBBBBB")
    ok(trial.override("reopen_arm", arm=2))
    decision = ok(trial.override("reopen_trial"))
    assert (decision["conclusion"]["selected_arm"], decision["warnings"][0]["code"]) == (2, "closure_overridden")


def test_negative_zero_is_stored_as_it_is_read_back(api):
    trial = api.trial(example("bqd", doses=[1, 2], endpoint={"type": "continuous"}, stage_sizes=[9, 6]))
    for number, value in enumerate([1, 2, 1.5, 5, 6, 7, -1, -2, -0.0]):
        ok(trial.put(f"P{number}", arm=(0, 2, 1)[number // 3], toxicity=False, efficacy=value))
    assert column(ok(trial.override("reopen_arm", arm=1)), "closed_for") == [None] * 3
    assert trial.verification["valid"]
