"""Whole MaxED trials over HTTP, with many patients pending and outcomes out of order."""

import hmac
import itertools
import random

import pytest
from scipy.stats import chisquare

from tests.support.designs import as_evaluated, codes, column
from tests.support.server import ok, refused
from tests.support.variants import example

DESIGN = example("maxed")


def run(trial, patterns, backlog=6):
    """Each arm's patients take its pattern's letters in turn. Returns the patients left pending, and those known."""
    letters = {arm: itertools.cycle(pattern) for arm, pattern in enumerate(patterns, 1)}
    rng, pending, known, decision = random.Random(1), [], [], trial.decision
    while decision["conclusion"] is None:
        if decision["held_by"]:  # the design's own rule is to close the dose
            decision = ok(trial.approve())
        if decision["slots"] and len(pending) < backlog:
            pending.append(ok(trial.enroll(f"P{len(pending) + len(known)}"), 201))
            decision = trial.decision
            continue
        patient = pending.pop(rng.randrange(len(pending)))
        letter = next(letters[patient["arm"]])
        outcomes = {"toxicity": letter in "TB", "efficacy": letter in "EB"}
        decision = ok(trial.patch(patient["patient_id"], **outcomes))["decision"]
        known.append({"patient_id": patient["patient_id"], "arm": patient["arm"], **outcomes})
    return pending, known


CAPPED = DESIGN | {"min_patients": 36, "max_patients": 44, "max_patients_per_arm": 22}


@pytest.mark.parametrize(
    ("patterns", "hypothesis", "selected"),
    [(["N", "N"], "H0", None), (["N", "EEN"], "H1", 2), (["EN", "NEN"], "H2", 1), (["EN", "E"], "H3", 2)],
)
@pytest.mark.only_on("sqlite")
@pytest.mark.slow
def test_a_trial_reaches_each_hypothesis(api, patterns, hypothesis, selected):
    trial = api.trial(CAPPED)
    _, known = run(trial, patterns)
    decision = trial.decision
    assert (decision["status"], decision["conclusion"]["hypothesis"]) == ("stopped", hypothesis)
    assert decision["conclusion"]["selected_arm"] == selected
    evaluated = ok(api.post("/v1/evaluate", {"design": CAPPED, "patients": known}))
    assert (evaluated["conclusion"], evaluated["estimates"]) == (decision["conclusion"], decision["estimates"])
    assert trial.verification["valid"]


def test_a_trial_that_runs_out_of_patients_is_inconclusive(api):
    design = DESIGN | {"max_patients": 30, "max_patients_per_arm": 15, "stop_cutoff": 0.9}
    trial = api.trial(design)
    _, known = run(trial, ["NNNNE", "NNNNE"], backlog=30)
    decision = trial.decision
    assert (decision["status"], decision["conclusion"]["code"], len(known)) == ("completed", "inconclusive", 30)
    assert as_evaluated(decision) == ok(api.post("/v1/evaluate", {"design": design, "patients": known}))


@pytest.mark.only_on("postgresql")
def test_the_higher_dose_closes_for_toxicity_and_the_lower_goes_on(api):
    trial = api.trial(DESIGN | {"min_patients": 50, "max_patients": 60})
    run(trial, ["EN", "TB"], backlog=2)
    decisions = trial.every("/decisions")
    closing = next(each for each in decisions if column(each, "closed_for")[1])
    assert (closing["status"], column(closing, "randomization_probability")) == ("enrolling", [1, 0])
    assert column(decisions[-1], "patients")[1] == column(closing, "patients")[1]
    assert decisions[-1]["conclusion"]["selected_arm"] == 1


@pytest.mark.only_on("postgresql")
def test_a_stop_for_toxicity_stands_when_late_outcomes_arrive(api):
    trial = api.trial(DESIGN | {"min_patients": 54})
    pending, known = run(trial, ["T", "T"], backlog=25)
    conclusion = trial.decision["conclusion"]
    assert (conclusion["code"], column(trial.decision, "closed_for")) == ("too_toxic", ["toxicity"] * 2)
    refused(trial.enroll("late"), 409, "no_open_slot")
    for patient in pending:
        ok(trial.patch(patient["patient_id"], toxicity=False, efficacy=True))
    decision = trial.decision
    assert (decision["status"], decision["conclusion"], column(decision, "pending")) == ("stopped", conclusion, [0, 0])
    assert sum(column(decision, "patients")) == len(pending) + len(known) > len(known)


def test_a_closure_outlives_a_correction_until_it_is_overridden(api):
    trial = api.trial(DESIGN, "1N 2T " * 6)
    for name in ("P2", "P4"):
        decision = ok(trial.patch(name, toxicity=False, reason="Not related to the drug."))["decision"]
    assert (column(decision, "closed_for")[1], codes(decision["warnings"])) == ("toxicity", ["no_longer_supported"])
    reopened = ok(trial.override("reopen_arm", arm=2))
    assert (column(reopened, "held"), codes(reopened["warnings"])) == ([False, True], ["toxicity_above_limit"])
    assert column(ok(trial.approve()), "randomization_probability") == [0.5, 0.5]
    refused(trial.override("set_next_dose", arm=1), 409, "not_applicable")


@pytest.mark.only_on("sqlite")
@pytest.mark.slow
def test_assignments_follow_their_probabilities_and_the_seed(api):
    trial = api.trial(DESIGN | {"doses": [1, 2, 3], "toxicity_priors": [[1, 9]] * 3, "max_patients": 400})
    first = [ok(trial.enroll(f"P{number}"), 201) for number in range(180)]
    assert [ok(trial.enroll(each["patient_id"]), 200) for each in first[:20]] == first[:20]
    assert ok(trial.override("close_arm", arm=2))["held_by"] == ["above_closed_dose"]
    ok(trial.approve(), 201)
    second = [ok(trial.enroll(f"Q{number}"), 201) for number in range(60)]
    assert second[0]["probabilities"] == {"1": 0.5, "3": 0.5}
    for assignments, arms in ((first, (1, 2, 3)), (second, (1, 3))):
        counts = [sum(each["arm"] == arm for each in assignments) for arm in arms]
        assert sum(counts) == len(assignments)
        assert chisquare(counts).pvalue > 0.01

    ok(trial.override("end_trial"))
    seed = bytes.fromhex(ok(trial.get("/seed"))["seeds"][0]["seed"])
    for number, assignment in enumerate(first + second, 1):
        uniform = int(hmac.new(seed, str(number).encode(), "sha256").hexdigest(), 16) / 2**256
        arms = sorted(map(int, assignment["probabilities"]))
        assert (assignment["randomization_number"], assignment["arm"]) == (number, arms[int(uniform * len(arms))])
    assert (trial.verification["valid"], trial.verification["assignments"]) == (True, 240)


def stopped_for_toxicity(api):
    trial = api.trial(DESIGN | {"min_patients": 40})  # or the lack of responses would end it too
    while trial.decision["status"] == "enrolling":
        trial.record_history("1T")
    return trial


def test_a_toxicity_stop_can_be_lifted_once_its_data_are_corrected(api):
    trial = stopped_for_toxicity(api)
    for patient in trial.every("/patients"):
        ok(trial.patch(patient["patient_id"], toxicity=False, reason="Wrong column."))
    assert (trial.decision["status"], codes(trial.decision["warnings"])[0]) == ("stopped", "no_longer_supported")
    assert column(ok(trial.override("reopen_trial")), "closed_for")[0] is None


def test_a_toxicity_stop_can_be_overridden_by_reopening_the_dose(api):
    trial = stopped_for_toxicity(api)
    refused(trial.override("reopen_trial"), 409, "ending_still_supported")
    ok(trial.override("reopen_arm", arm=1))
    decision = ok(trial.override("reopen_trial"))
    assert (decision["slots"], codes(decision["warnings"])) == (0, ["closure_overridden", "toxicity_above_limit"])
    decision = ok(trial.approve())
    assert (decision["status"], column(decision, "randomization_probability")) == ("enrolling", [1, 0])


def test_a_dose_added_above_a_toxic_one_is_closed_too(api):
    design = DESIGN | {"toxicity_priors": [[0.5, 4.5], [0.5, 2.5]]}
    trial = api.trial(design, "1NNNN 2TTTT 2NNNNNNNN")
    wider = design | {"doses": [200, 700, 1400], "toxicity_priors": [[0.5, 4.5], [0.5, 2.5], [0.5, 2.5]]}
    ok(trial.post("/amendments", {"design": wider, "reason": "A new strength."}))
    assert column(trial.decision, "closed_for") == [None, "toxicity", "toxicity"]
