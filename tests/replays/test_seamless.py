"""The seamless design over HTTP, with both tracks running."""

import random

import pytest

from tests.support.designs import as_evaluated, codes, column, next_arm
from tests.support.server import ok, refused
from tests.support.variants import example

DESIGN = example("seamless")


def enroll(trial, names, **fields):
    return [ok(trial.enroll(name, **fields), 201) for name in names]


def report(trial, names, letters):
    for name, letter in zip(names, letters, strict=True):
        decision = ok(trial.patch(name, toxicity=letter in "TB", efficacy=letter in "EB"))["decision"]
    return decision


def pool(decision):
    return [arm["arm"] for arm in decision["arms"] if arm["randomization_probability"]]


def test_the_tracks_take_turns_and_then_both_wait(api):
    trial = api.trial(DESIGN, "1NNE")
    assert (trial.decision["next_track"], next_arm(trial.decision), pool(trial.decision)) == ("randomized", 2, [0, 1])
    randomized, escalation = enroll(trial, "abc"), enroll(trial, "xyz")
    assert {(each["track"], each["arm"]) for each in escalation} == {("escalation", 2)}
    assert len({(each["track"], each["arm"]) for each in randomized}) == 1
    assert (trial.decision["status"], trial.decision["waiting_for"]) == ("waiting", list("abcxyz"))
    refused(trial.enroll("d"), 409, "no_open_slot")

    # Outcomes of the two come interleaved, and each track goes on when its own are in.
    assert report(trial, "axby", "NNNE")["status"] == "waiting"
    decision = report(trial, "z", "N")
    assert (decision["next_track"], next_arm(decision), decision["waiting_for"]) == ("escalation", 3, ["c"])
    assert "randomized track has no slot" in refused(trial.enroll("d", track="randomized"), 409)
    enroll(trial, "uvw")
    decision = report(trial, "c", "E")
    assert (decision["next_track"], decision["next_dose"], pool(decision)) == ("randomized", None, [0, 1, 2])
    assert trial.verification["valid"]


def test_a_caller_may_name_the_track_and_a_begun_cohort_is_filled_first(api):
    trial = api.trial(DESIGN, "1NNE")
    enroll(trial, "x", track="escalation")
    assert [each["track"] for each in enroll(trial, "yza")] == ["escalation", "escalation", "randomized"]


def test_de_escalation_takes_an_expanded_dose_out_of_the_pool(api):
    trial = api.trial(DESIGN, "1NNE 2NEN")
    assert pool(trial.decision) == [0, 1, 2]
    trial.record_history("3TTN")
    decision = trial.decision
    assert (next_arm(decision), pool(decision), column(decision, "stage")[2]) == (2, [0, 1], "expansion")
    assert "deescalate" in codes(decision["reasons"])


def test_a_randomized_cohorts_toxicity_closes_the_dose_that_escalation_is_using(api):
    trial = api.trial(DESIGN | {"exclusion_cutoff": 0.9}, "1NNE 2NEN")
    enroll(trial, "x", track="escalation")
    trial.record_history("2TTT")
    decision = trial.decision
    assert column(decision, "closed_for") == [None, None] + ["toxicity"] * 4
    assert (decision["status"], decision["waiting_for"]) == ("waiting", ["x"])
    decision = report(trial, "x", "N")
    assert (next_arm(decision), decision["slots"], decision["warnings"]) == (1, 3, [])
    assert trial.verification["valid"]


def test_graduation_and_futility(api):
    graduating = api.trial(DESIGN, "1EEE")
    assert column(graduating.decision, "stage")[1] == "expansion"
    graduating.record_history("0NNN")
    assert (column(graduating.decision, "stage")[1], pool(graduating.decision)) == ("graduated", [0, 1])

    futile = api.trial(DESIGN, "1NNN 0EEE").decision
    assert (column(futile, "closed_for")[1], pool(futile), futile["next_track"]) == ("futility", [], "escalation")


@pytest.mark.parametrize(
    ("changes", "history", "status", "code", "selected"),
    [
        ({}, "1TTT", "stopped", "too_toxic", None),
        ({"doses": [10]}, "1NNN 1NNN 1NNN 0EEE", "stopped", "no_effective_dose", None),
        ({"max_patients": 12}, "1EEN 0NNN 2EEE 1EEN", "completed", "dose_selected", 2),
        ({"max_patients": 9}, "1NNE 0NEN 2NNE", "completed", "no_effective_dose", None),
        ({"max_patients_per_arm": 6}, "1EEE 0NNN 1EEN", "completed", "dose_selected", 1),
        (
            {"max_patients_per_arm": 6, "end_when_arm_full": False, "doses": [10]},
            "1EEE 1EEE",
            "completed",
            "no_effective_dose",
            None,
        ),
    ],
    ids=["too toxic", "no dose left", "trial full", "none graduated", "arm full", "every dose full"],
)
def test_each_way_of_ending(api, changes, history, status, code, selected):
    decision = api.trial(DESIGN | changes, history).decision
    assert (decision["status"], decision["conclusion"]["code"]) == (status, code)
    assert (decision["conclusion"]["selected_arm"], decision["warnings"]) == (selected, [])
    assert as_evaluated(decision) == ok(api.post("/v1/evaluate", {"design": DESIGN | changes, "history": history}))


def test_a_full_arm_can_just_close(api):
    decision = api.trial(DESIGN | {"max_patients_per_arm": 6, "end_when_arm_full": False}, "1EEE 0NNN 1EEN").decision
    assert (decision["status"], column(decision, "closed_for")[1], pool(decision)) == ("enrolling", "full", [])


def test_a_patient_who_is_not_evaluable_is_replaced_on_the_same_arm(api):
    trial = api.trial(DESIGN, "1NNE")
    arm = enroll(trial, "abcxyz")[0]["arm"]
    decision = ok(trial.patch("b", evaluable=False, reason="Withdrew before dosing."))["decision"]
    assert (decision["next_track"], decision["slots"]) == ("randomized", 1)
    assert enroll(trial, "d")[0]["arm"] == arm
    decision = report(trial, "acd", "NEN")
    assert (sum(column(decision, "patients")), decision["slots"], decision["waiting_for"]) == (9, 3, list("xyz"))


def test_a_correction_takes_back_an_escalation_and_its_expansion(api):
    trial = api.trial(DESIGN, "1NNE")
    decision = ok(trial.patch("P1", toxicity=True, reason="Late report."))["decision"]
    assert (next_arm(decision), pool(decision), column(decision, "stage")[1:3]) == (1, [], ["escalation", "untried"])


def test_a_set_dose_holds_though_a_randomized_cohort_comes_between(api):
    trial = api.trial(DESIGN, "1NNE 2NNE")
    assert pool(ok(trial.override("set_next_dose", arm=2))) == [0, 1]
    assert [each["arm"] for each in enroll(trial, "abcxyz")[3:]] == [2, 2, 2]
    assert next_arm(report(trial, "xyz", "NNN")) == 3


@pytest.mark.only_on("postgresql")
def test_a_blinded_trial_from_start_to_end(api):
    design = DESIGN | {"max_patients_per_arm": 15}
    trial, rng = api.trial(design), random.Random(2)
    coordinator, pharmacist, pending = trial.as_role("coordinator"), trial.as_role("pharmacist"), []
    while (decision := coordinator.decision)["status"] in ("enrolling", "waiting"):
        assert (decision["next_dose"], decision["next_track"], decision["arms"]) == (None, None, [])
        if decision["slots"] and (not pending or rng.random() < 0.6):
            pending.append(f"P{rng.random()}")
            assert ok(coordinator.enroll(pending[-1]), 201)["arm"] is None
        else:
            name = pending.pop(rng.randrange(len(pending)))
            arm = ok(pharmacist.get(f"/patients/{name}"))["arm"]
            ok(coordinator.patch(name, toxicity=rng.random() < 0.04 * arm, efficacy=rng.random() < 0.1 + 0.2 * arm))
    assert (decision["status"], decision["conclusion"]) == ("completed", None)
    assert max(column(trial.decision, "patients")[1:]) == 15
    assert "protocol_deviation" not in codes(trial.decision["warnings"])
    assert trial.verification["valid"]


def correct_to_toxic(trial, *names):
    return [ok(trial.patch(name, toxicity=True, reason="Late report."))["decision"] for name in names][-1]


def test_a_randomized_cohort_is_never_filled_at_a_dose_that_is_not_cleared(api):
    trial = api.trial(DESIGN)
    ok(trial.put("X", arm=5))
    ok(trial.approve())
    assert enroll(trial, "a")[0]["arm"] == 1

    trial = api.trial(DESIGN, "1NNN 2NNN 2N")
    decision = correct_to_toxic(trial, "P4", "P5")
    assert (decision["next_track"], next_arm(decision), pool(decision)) == ("escalation", 1, [])


@pytest.mark.parametrize("names", ["x", "xyz"])
def test_escalation_does_not_climb_from_a_set_dose_that_has_lapsed(api, names):
    trial = api.trial(DESIGN, "1NNN")
    ok(trial.override("set_next_dose", arm=3))
    ok(trial.approve())
    enroll(trial, names, track="escalation")
    correct_to_toxic(trial, "P1")
    decision = report(trial, names, "N" * len(names))
    assert (next_arm(decision), pool(decision)) == (1, [])
    assert trial.verification["valid"]


def test_a_set_dose_lapses_on_the_other_tracks_toxicity_unless_it_is_the_lower(api):
    for chosen, expected in ((5, 3), (2, 2)):
        trial = api.trial(DESIGN, "1NNN 2NNN")
        ok(trial.override("set_next_dose", arm=chosen))
        trial.record_history("1TNN")
        assert next_arm(trial.decision) == expected


def test_a_second_correction_takes_the_move_again_too(api):
    trial = api.trial(DESIGN, "1NNN 2NNN 3N")
    assert [next_arm(correct_to_toxic(trial, name)) for name in ("P4", "P5")] == [2, 1]


def test_the_mtd_is_never_a_dose_that_escalation_rejected_or_did_not_reach(api):
    decision = ok(api.trial(DESIGN, "1NNN 2TTN").override("close_arm", arm=1))
    assert (decision["status"], decision["estimates"]["mtd_arm"]) == ("stopped", None)
    decision = api.trial(DESIGN, "5NNN 1TNN 1TNN 1NNN").decision
    assert (decision["estimates"]["mtd_arm"], pool(decision)) == (1, [0, 1])


def test_an_amendment_takes_the_last_move_again(api):
    trial = api.trial(DESIGN | {"target_toxicity": 0.5}, "1NNN 2TTN")
    assert next_arm(trial.decision) == 2
    ok(trial.post("/amendments", {"design": DESIGN, "reason": "A lower target."}))
    assert next_arm(trial.decision) == 1


def test_a_stop_entered_by_mistake_can_be_lifted(api):
    trial = api.trial(DESIGN, "1TTT")
    for name in ("P1", "P2"):
        ok(trial.patch(name, toxicity=False, reason="Wrong column."))
    decision = ok(trial.override("reopen_trial"))
    assert (next_arm(decision), column(decision, "closed_for"), decision["warnings"]) == (1, [None] * 6, [])


def test_the_tracks_never_share_a_cohort_number(api):
    trial = api.trial(DESIGN, "1NNN")
    enroll(trial, "a", track="randomized")
    ok(trial.patch("a", evaluable=False, reason="Withdrew."))
    enroll(trial, "x", track="escalation")
    assert [patient["cohort"] for patient in trial.every("/patients")] == [1, 1, 1, 2, 3]


def test_a_cohort_left_behind_for_a_set_dose_stays_ended_when_that_dose_lapses(api):
    trial = api.trial(DESIGN, "1NNN 2N")
    ok(trial.override("set_next_dose", arm=4))
    trial.record_history("1T")
    assert (next_arm(trial.decision), column(trial.decision, "patients")[1:3]) == (3, [4, 1])
    assert trial.verification["valid"]


def test_a_cohort_cannot_hold_both_tracks(api):
    trial = api.trial(DESIGN, "1NNN 0N 2N")
    assert "escalation track" in refused(trial.patch("P4", cohort=3, reason="Typing error."), 422)
    assert "randomized track" in refused(trial.put("X", arm=2, cohort=2, track="escalation"), 422)
