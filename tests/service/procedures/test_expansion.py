"""The committee's choice of dose, and expansion."""

import pytest
from scipy.stats import beta

from tests.support.first_in_human import DESIGN, FORTY, TEN, TWENTY
from tests.support.server import ok, refused
from tests.support.variants import example

HISTORY = "1NNN 2NNN 3NNT"


def expanded(api, arms, patients, design=DESIGN, history=HISTORY, selected=TWENTY):
    trial = api.trial(design, history)
    ok(trial.override("select_dose", arm=selected))
    ok(trial.override("expand", arms=arms, patients=patients))
    return trial


def closed(trial):
    return [each["arm"] for each in trial.decision["arms"] if each["closed_for"] == "toxicity"]


def test_a_selection_is_of_a_tried_dose_that_is_not_too_toxic(api):
    trial = api.trial(DESIGN, "1NNN 2NNN 3TTT")
    refused(trial.override("expand", arms=[TEN], patients=3), 409, "no_dose_selected")
    refused(trial.override("select_dose", arm=FORTY), 409, "arm_closed")
    refused(api.trial(DESIGN, "1NNN").override("select_dose", arm=TWENTY), 409, "dose_untried")
    ok(trial.enroll("A"))
    refused(trial.override("select_dose", arm=TWENTY), 409, "outcomes_pending")
    decision = ok(trial.override("select_dose", arm=TEN))
    conclusion = decision["conclusion"]
    assert (decision["status"], conclusion["selected_arm"], conclusion["design_selected_arm"]) == (
        "completed",
        TEN,
        TWENTY,
    )
    assert decision["do_not_dose"] == ["A"]  # assigned 20 mg, which the committee passed over
    refused(trial.override("expand", arms=[TEN, FORTY], patients=3), 409, "arm_closed")
    assert "patients" in refused(trial.override("expand", arms=[TEN]), 422)


def test_the_committee_may_choose_otherwise_after_the_design_has_ended(api):
    trial = api.trial(DESIGN | {"max_patients": 9}, HISTORY)
    assert trial.decision["conclusion"]["selected_arm"] == FORTY
    conclusion = ok(trial.override("select_dose", arm=TWENTY))["conclusion"]
    assert (conclusion["selected_arm"], conclusion["design_selected_arm"]) == (TWENTY, FORTY)
    assert [each for each in trial.decision["warnings"] if each["severity"] == "caution"] == []


def test_two_doses_are_randomized_in_balance_with_no_waiting(api):
    trial = expanded(api, [TWENTY, FORTY], 6)
    assert trial.decision["held_by"] == ["above_selected_dose"]
    ok(trial.approve())
    given = [ok(trial.enroll(f"E{number}"), 201) for number in range(12)]
    assert {each["track"] for each in given} == {"expansion"}
    assert {(one["arm"] + other["arm"]) for one, other in zip(given[::2], given[1::2], strict=True)} == {TWENTY + FORTY}
    refused(trial.enroll("one too many"), 409, "no_open_slot")
    refused(trial.get("/seed"), 409, "trial_not_ended")
    assert trial.verification["valid"]


@pytest.mark.parametrize(
    ("design", "target"), [(DESIGN, 0.3), (example("three_plus_three"), 1 / 3)], ids=["boin", "3+3"]
)
def test_a_dose_closes_with_those_above_it_when_the_rule_says_so_and_the_selection_stands(api, design, target):
    trial = expanded(api, [TWENTY], 12, design)
    for number in range(12):
        ok(trial.enroll(f"E{number}"))
    toxicities = next(count for count in range(12) if beta.sf(target, 1 + count, 1 + 3) > 0.95)
    for number in range(toxicities):
        assert closed(trial) == []
        ok(trial.patch(f"E{number}", toxicity=True))
    decision = trial.decision
    assert closed(trial) == [each["arm"] for each in decision["arms"][1:]]
    assert decision["do_not_dose"] == [f"E{number}" for number in range(toxicities, 12)]
    assert decision["conclusion"]["selected_arm"] == TWENTY
    assert "selected_dose_closed" in [each["code"] for each in decision["warnings"] if each["severity"] == "caution"]
    assert trial.verification["valid"]


def test_the_lower_dose_goes_on_alone_once_the_higher_closes(api):
    trial = expanded(api, [TWENTY, FORTY], 4)
    for name in "AB":
        ok(trial.put(name, arm=FORTY, toxicity=True))
    assert closed(trial) == []  # 3 of 5: 0.93
    ok(trial.put("C", arm=FORTY, toxicity=True))  # 4 of 6: 0.97
    assert (closed(trial), trial.decision["next_dose"]["arm"], trial.decision["slots"]) == ([FORTY, 4], TWENTY, 4)


def test_an_expansion_is_halted_resumed_and_ended(api):
    trial = expanded(api, [TWENTY], 4)
    ok(trial.enroll("A"))
    assert ok(trial.halt())["do_not_dose"] == ["A"]
    assert ok(trial.override("resume"))["slots"] == 3
    decision = ok(trial.override("end_trial"))
    assert (decision["status"], decision["do_not_dose"], decision["conclusion"]["selected_arm"]) == (
        "completed",
        ["A"],
        TWENTY,
    )
    assert trial.verification["valid"]


def test_a_lower_dose_that_proves_toxic_closes_the_one_being_expanded(api):
    trial = expanded(api, [TWENTY], 12)
    for number in range(4):
        assert closed(trial) == []
        ok(trial.put(f"E{number}", arm=TEN, toxicity=True, track="expansion"))
    assert beta.sf(0.3, 1 + 4, 1 + 3) < 0.95 < beta.sf(0.3, 1 + 5, 1 + 3)
    assert closed(trial) == []
    ok(trial.put("E4", arm=TEN, toxicity=True, track="expansion"))
    assert (closed(trial), trial.decision["slots"]) == ([1, 2, 3, 4], 0)


def test_a_limit_that_is_set_by_placebo_uses_its_outcomes_though_no_look_has(api):
    trial = expanded(api, [2], 30, example("bqd"), "0NNNNNN 1NNE 2NEE")
    for number in range(9):
        ok(trial.put(f"E{number}", arm=2, toxicity=True))
    assert 2 in closed(trial)  # 9 of 12, against 0 of 6 and a margin of 30 points


def test_a_limit_that_rests_on_a_toxic_control_stops_at_certainty(api):
    design = example("bqd", doses=[1, 2], toxicity_margin=0.5)
    trial = expanded(api, [1], 2, design, "0TTT 1NT 2NN", selected=1)
    (reason,) = (each for each in trial.decision["reasons"] if each["code"] == "expansion_toxicity")
    assert (reason["value"], closed(trial)) == (0, [])


def test_a_retry_adds_nobody_once_the_slots_have_filled_but_a_new_request_does(api):
    trial = expanded(api, [TWENTY], 1)
    again = {"action": "expand", "arms": [TWENTY], "patients": 1, "reason": "The committee agreed."}
    ways_to_mean_it = (
        lambda: trial.post("/overrides", again | {"reason": "The second meeting."}),
        lambda: trial.post("/overrides", again | {"decision_number": trial.decision["number"]}),
        lambda: api.request("POST", f"{trial.path}/overrides", again, {"Idempotency-Key": trial.id}),
    )
    for number, send in enumerate(ways_to_mean_it):
        ok(trial.enroll(f"E{number}"), 201)
        assert "already been made" in refused(trial.post("/overrides", again), 409, "nothing_to_override")
        assert (trial.decision["slots"], ok(send())["slots"]) == (0, 1)


@pytest.mark.parametrize("paused", [False, True])
def test_a_retried_expansion_adds_nobody(api, paused):
    trial = api.trial(DESIGN, HISTORY)
    ok(trial.override("select_dose", arm=TWENTY))
    ok(trial.override("expand", arms=[TWENTY], patients=4))
    ok(trial.enroll("E1"), 201)
    if paused:
        ok(trial.override("suspend"))
    refused(trial.override("expand", arms=[TWENTY], patients=4), 409, "nothing_to_override")
    if paused:
        ok(trial.override("resume"))
    assert trial.decision["slots"] == 3
