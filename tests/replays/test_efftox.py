"""Whole EffTox trials over HTTP, one outcome at a time."""

import random

import pytest

from tests.support.cases import cases
from tests.support.designs import MATCHPOINT, PROSTATE, as_evaluated, next_arm
from tests.support.server import ok

TRIALS = {
    "prostate": (PROSTATE, [0.05, 0.1, 0.15, 0.2, 0.4], [0.2, 0.4, 0.6, 0.8, 0.9], "completed"),
    "matchpoint": (MATCHPOINT, [0.05, 0.1, 0.25, 0.5], [0.2, 0.4, 0.6, 0.7], "completed"),
    "nothing works": (PROSTATE, [0.02] * 5, [0.02] * 5, "stopped"),
}


@pytest.mark.parametrize("name", TRIALS)
@pytest.mark.slow
def test_a_live_trial_gives_the_decisions_of_replay(api, name):
    design, toxicity, efficacy, status = TRIALS[name]
    trial, rng = api.trial(design).as_role("coordinator"), random.Random(5)
    decision, groups, looks = trial.decision, [], []
    while decision["status"] == "enrolling":
        arm = next_arm(decision)
        ids = [f"{len(groups)}-{slot}" for slot in range(decision["slots"])]
        assert [ok(trial.enroll(each), 201)["arm"] for each in ids] == [arm] * len(ids)
        results = {each: (rng.random() < efficacy[arm - 1], rng.random() < toxicity[arm - 1]) for each in ids}
        reports = [
            (each, {field: results[each][i]}) for each in ids for i, field in enumerate(["efficacy", "toxicity"])
        ]
        rng.shuffle(reports)
        for each, report in reports:
            assert trial.decision["status"] == "waiting"
            decision = ok(trial.patch(each, **report))["decision"]
        groups.append(f"{arm}" + "".join("NETB"[e + 2 * t] for e, t in results.values()))
        looks.append({"patients": 3 * len(groups), "decision": as_evaluated(decision)})

    assert decision["status"] == status
    assert ok(api.post("/v1/replay", {"design": design, "history": " ".join(groups)}))["steps"] == looks
    assert trial.verification["assignments"] == 3 * len(groups)


@pytest.mark.parametrize("name", ["efftox-trial-0", "efftox-trial-2", "efftox-trial-6", "efftox-trial-10"])
@pytest.mark.only_on("sqlite")
@pytest.mark.slow
def test_an_off_protocol_history_recorded_singly_gives_the_decisions_of_replay(api, name):
    request = next(case["request"] for case in cases("efftox") if case["id"] == name)
    trial = api.trial(request["design"])
    for group, step in zip(request["history"].split(), ok(api.post("/v1/replay", request))["steps"], strict=True):
        trial.record_history(group)
        if trial.decision["held_by"]:  # a replay goes on as if each caution were approved
            ok(trial.approve(), 201)
        assert as_evaluated(trial.decision) == step["decision"]


def test_the_matchpoint_pathways(api):
    """Brock et al. 2017, Table 3: what follows each outcome of the second cohort, after 3TTT."""
    published = {
        "".join(sorted(case["request"]["history"].split()[1])): case["expect"]["next_dose.arm"]
        for case in cases("efftox_published")
        if case["id"].startswith("matchpoint-3TTT-")
    }
    live = ok(api.trial(MATCHPOINT, "3TTT").get("/pathways", cohorts=1))
    found = {"".join(sorted(path["outcomes"])): next_arm(path) for path in live["pathways"]}
    assert (len(found), len(published)) == (20, 14)
    assert {outcomes: found[outcomes] for outcomes in published} == published
    assert ok(api.post("/v1/pathways", {"design": MATCHPOINT, "history": "3TTT"})) == live
