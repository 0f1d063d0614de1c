"""Overrides and amendments."""

import pytest

from decision_engines.designs.efftox.example import ELICITED
from tests.support.designs import PROSTATE, codes, column, decide, next_arm
from tests.support.server import ok, refused
from tests.support.variants import example


def amend(trial, **changes):
    return trial.post("/amendments", {"design": PROSTATE | changes, "reason": "Protocol version 2."})


def test_a_suspended_trial_takes_outcomes_but_no_patients(api):
    trial = api.trial(history="1NN")
    ok(trial.enroll("P3"))
    assert ok(trial.override("suspend"), 201)["status"] == "suspended"
    ok(trial.patch("P3", toxicity=False, efficacy=False))
    assert "The committee agreed." in refused(trial.enroll("P4"), 409)
    assert next_arm(ok(trial.override("resume"))) == 2
    assert trial.verification["valid"]


def test_a_closed_arm_is_neither_given_nor_skipped_over(api):
    trial = api.trial(history="1NNN 2EEN")
    closed = ok(trial.override("close_arm", arm=3))
    assert (next_arm(closed), column(closed, "closed_for")[2]) == (2, "override")
    refused(trial.override("set_next_dose", arm=3), 409, "arm_closed")
    assert next_arm(ok(trial.override("reopen_arm", arm=3))) == 3


def test_a_reopened_dose_is_judged_again_at_the_next_look(api):
    trial = api.trial(history="1NNN 2ENN 3ETB")
    refused(trial.override("reopen_arm", arm=5), 409, "lower_dose_closed")
    assert column(ok(trial.override("reopen_arm", arm=4)), "closed_for")[3:] == [None, "toxicity"]
    trial.record_history("3BBB")
    assert column(trial.decision, "closed_for")[3:] == ["toxicity", "toxicity"]


def test_closing_a_cohort_brings_its_look_forward(api):
    trial = api.trial(history="1NN")
    expected = ok(api.post("/v1/evaluate", {"design": PROSTATE, "history": "1NN"}))
    decision = ok(trial.override("close_cohort"))
    assert (next_arm(decision), decision["slots"], decision["arms"]) == (2, 3, expected["arms"])


def test_a_set_dose_holds_for_one_cohort_and_is_no_deviation(api):
    trial = api.trial(history="1NNN")
    decision = ok(trial.override("set_next_dose", arm=1))
    assert "recommends 2 mcL/kg" in decision["reasons"][0]["message"]
    assert [ok(trial.enroll(name))["arm"] for name in "ABC"] == [1, 1, 1]
    refused(trial.override("set_next_dose", arm=1), 409, "no_open_slot")
    for name in "ABC":
        ok(trial.patch(name, toxicity=False, efficacy=False))
    assert (next_arm(trial.decision), trial.decision["warnings"]) == (2, [])
    assert trial.verification["valid"]


def test_a_dose_can_be_set_in_the_middle_of_a_cohort(api):
    trial = api.trial(history="1NNN 2N")
    assert ok(trial.override("set_next_dose", arm=1))["slots"] == 3
    assert [ok(trial.enroll(name))["arm"] for name in "ABC"] == [1, 1, 1]


def test_going_on_past_a_supported_stop_needs_a_dose(api):
    trial = api.trial(history="1TTT")
    refused(trial.override("reopen_trial"), 409, "ending_still_supported")
    refused(trial.override("reopen_trial", arm=2), 409, "lower_dose_closed")
    assert "toxicity_above_limit" in ok(trial.override("reopen_trial", arm=1))["held_by"]
    assert next_arm(ok(trial.approve())) == 1
    trial.record_history("1TTT")
    assert trial.decision["status"] == "stopped"
    assert trial.verification["valid"]


def test_ending_a_trial(api):
    trial = api.trial(history="1NNN")
    decision = ok(trial.override("end_trial"))
    assert (decision["status"], decision["conclusion"]["code"], decision["warnings"]) == (
        "stopped",
        "ended_by_override",
        [],
    )
    refused(trial.override("suspend"), 409, "trial_ended")


@pytest.mark.parametrize("body", [{"action": "resume"}, {"action": "close_cohort"}, {"action": "reopen_arm", "arm": 1}])
def test_an_override_that_would_do_nothing_is_refused(api, body):
    refused(api.trial().override(**body), 409, "nothing_to_override")


def test_an_amendment_is_a_new_version_and_old_decisions_keep_theirs(api):
    trial = api.trial(history="1NNN")
    assert ok(amend(trial, cohort_size=4, doses=[1, 1.5, 4, 6.6, 10, 12]), 201)["design_version"] == 2
    decision = trial.decision
    assert (decision["summary"], decision["design_version"]) == ("Treat the next 4 patients at 1.5 mcL/kg (arm 2).", 2)
    assert ok(amend(trial, cohort_size=4, doses=[1, 1.5, 4, 6.6, 10, 12]), 200)["design_version"] == 2
    assert [each["design_version"] for each in trial.every("/decisions")] == [1, 1, 1, 1, 2]
    assert trial.verification["valid"]


def test_an_amendment_cannot_change_what_a_given_arm_means(api):
    trial = api.trial(history="1NNN 2N")
    assert "must begin 1, 2" in refused(amend(trial, doses=[0.5, 1, 2, 4]), 422)
    assert "dose_unit" in refused(amend(trial, dose_unit="mg"), 422)


def test_a_completed_trial_goes_on_only_when_amended_and_reopened(api):
    trial = api.trial(PROSTATE | {"max_patients": 6}, "1NNN 2EEN")
    refused(trial.override("reopen_trial"), 409, "ending_still_supported")
    ok(amend(trial, max_patients=9))
    assert (trial.decision["status"], codes(trial.decision["warnings"])[0]) == ("completed", "no_longer_supported")
    assert next_arm(ok(trial.override("reopen_trial"))) == 3


def test_a_trial_stores_the_solved_prior_and_every_default(api):
    trial = api.trial({name: value for name, value in PROSTATE.items() if name != "prior"} | {"elicited": ELICITED})
    solved = ok(api.post("/v1/designs/efftox/prior", {"doses": PROSTATE["doses"], "elicited": ELICITED}))
    design = ok(trial.get())["design"]
    assert (design["prior"], design["toxicity_slope"], design["cohort_size"]) == (solved["prior"], "positive", 3)
    assert trial.every("/audit")[0]["new"]["submitted_design"]["elicited"] == ELICITED


def test_a_set_dose_lapses_on_toxicity_that_the_statistician_had_not_seen(api):
    trial = api.trial(history="1EEE 2EEE")
    ok(trial.override("set_next_dose", arm=3))
    for name in ("P4", "P5"):
        ok(trial.patch(name, toxicity=True, reason="Late report."))
    assert next_arm(trial.decision) == next_arm(decide(PROSTATE, "1EEE 2BBE")) < 3


def test_no_dose_can_be_set_over_a_part_filled_cohort_with_outcomes_pending(api):
    trial = api.trial(history="1NNN")
    ok(trial.enroll("A"))
    refused(trial.override("set_next_dose", arm=3), 409, "no_open_slot")
    ok(trial.override("end_trial"))
    refused(trial.override("reopen_trial", arm=3), 409, "no_open_slot")


def test_a_toxic_dose_is_never_reopened_silently(api):
    trial = api.trial(history="1EEE 2BBB 2BBB")
    ok(trial.override("end_trial"))
    refused(trial.override("reopen_trial", arm=2), 409, "arm_closed")
    ok(trial.override("reopen_trial"))
    assert "closure_overridden" in codes(ok(trial.override("reopen_arm", arm=2))["warnings"])


def test_no_stop_is_settled_on_part_of_the_data(api):
    trial = api.trial(history="1TTT")
    ok(trial.override("reopen_trial", arm=1))
    trial.record_history("1EEE")
    assert ok(trial.patch("P6", evaluable=False, reason="Withdrew."))["decision"]["status"] == "enrolling"

    trial = api.trial(history="1NNN 2NNN 3EE")
    ok(trial.enroll("P9"))
    assert ok(trial.override("close_arm", arm=3))["status"] == "waiting"


def test_replacements_are_still_offered_after_the_cohort_size_is_amended(api):
    trial = api.trial(history="1NNN 2NNN")
    ok(amend(trial, cohort_size=4))
    for name in ("P4", "P5"):
        ok(trial.patch(name, evaluable=False, reason="Withdrew."))
    assert (next_arm(trial.decision), trial.decision["slots"]) == (2, 2)


def test_correcting_a_cohort_number_reopens_the_cohort(api):
    trial = api.trial(history="1NNN 2N")
    ok(trial.put("A", arm=2, toxicity=False, efficacy=False, cohort=3))
    decision = ok(trial.patch("A", cohort=2, reason="Typing error."))["decision"]
    assert (next_arm(decision), decision["slots"], decision["warnings"]) == (2, 1, [])
    assert trial.verification["valid"]


def test_an_amendment_cannot_relabel_a_dose_that_was_assigned_or_selected(api):
    trial = api.trial(history="1NNN 2NNN")
    ok(trial.enroll("P7"))
    ok(trial.patch("P7", arm=2, reason="Dispensing error."))
    assert "must begin 1, 2, 4" in refused(amend(trial, doses=[1, 2]), 422)
    completed = api.trial(PROSTATE | {"max_patients": 6}, "1NNN 2ENN")
    assert "must begin 1, 2, 4" in refused(amend(completed, doses=[1, 2, 3], max_patients=6), 422)


def test_new_doses_under_the_old_prior_are_warned_of(api):
    assert codes(ok(amend(api.trial(), doses=[1, 2, 4, 6.6, 10, 12]))["warnings"])[0] == "prior_shifted"


def test_a_past_decision_labels_its_patients_doses_by_its_own_design_in_a_list_too(api):
    trial = api.trial(example("boin", dose_unit=None), "1N")
    ok(trial.post("/amendments", {"design": example("boin", dose_unit="mg"), "reason": "The unit is added."}), 201)
    labels = [each["patients"][0]["dose"]["label"] for each in trial.every("/decisions")[1:]]
    assert labels == ["10 units", "10 mg"]
