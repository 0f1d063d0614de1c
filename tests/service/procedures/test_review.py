"""Review: nobody enrolls until the committee has approved what it saw."""

import json

import pytest

from decision_engines import ENGINES
from service.jobs import follow_up
from tests.service.test_webhooks import hook, receiver, serve, settled  # noqa: F401 (a fixture)
from tests.support.databases import on_alternate_databases
from tests.support.first_in_human import DESIGN, FORTY, TEN, TWENTY
from tests.support.server import ok, refused, wait_until
from tests.support.variants import example

EVERY = {"review": "every_cohort"}


def offer(trial):
    decision = trial.decision
    return decision["held_for"] or (decision["next_dose"] and decision["next_dose"]["arm"], decision["slots"])


def test_with_no_procedures_nothing_is_held_and_nothing_can_be_approved(api):
    trial = api.trial(DESIGN, "1NNN")
    decision = trial.decision
    assert [decision[name] for name in ("slots", "held_for", "opens_at", "proposal", "reserved")] == [
        3,
        None,
        None,
        None,
        0,
    ]
    refused(trial.approve(), 409, "not_applicable")


@pytest.mark.parametrize(
    "change",
    [
        lambda trial: trial.patch("P1", toxicity=True, reason="Late."),
        lambda trial: trial.patch("P1", efficacy=True, reason="Read again."),
        lambda trial: trial.patch("P1", arm=2, reason="Dispensing error."),
        lambda trial: trial.patch("P1", evaluable=False, reason="Missed doses."),
        lambda trial: trial.put("new", arm=1, toxicity=False),
        lambda trial: trial.upload("patient_id,toxicity\nP1,yes", reason="Late."),
        lambda trial: trial.post("/amendments", {"design": DESIGN | {"max_patients": 33}, "reason": "More."}),
        lambda trial: trial.override("close_arm", arm=4),
        lambda trial: trial.halt(),
    ],
    ids=["toxicity", "efficacy", "arm", "evaluable", "new patient", "import", "design", "override", "halt"],
)
@pytest.mark.only_on("sqlite")
def test_an_approval_of_what_has_since_changed_is_refused(api, change):
    trial = api.trial(DESIGN, "1NNN 2NNN", procedures=EVERY)
    seen = trial.decision["number"]
    ok(change(trial))
    refused(trial.approve(decision_number=seen), 409, "stale_decision")
    refused(trial.enroll("A"), 409, "no_open_slot")


def test_a_corrected_site_or_a_reservation_outdates_nothing_and_a_repeat_approves_nothing_more(api):
    trial = api.trial(DESIGN, "1NNN", procedures=EVERY)
    seen = trial.decision["number"]
    ok(trial.patch("P1", site="West"))
    ok(trial.reserve("A"))
    assert ok(trial.approve(decision_number=seen), 201)["next_dose"]["arm"] == TWENTY
    for name in "ABC":
        ok(trial.enroll(name))
    for name in "ABC":
        ok(trial.patch(name, toxicity=False))
    assert ok(trial.approve(decision_number=seen), 200)["held_for"] == "review"
    assert len(trial.every("/approvals")) == 1


def test_only_the_proposal_or_an_open_dose_below_it_is_approved(api):
    trial = api.trial(DESIGN, "1NNN 2NNN", procedures=EVERY)
    refused(trial.approve(arm=4), 409, "not_proposed")
    assert "arm" in refused(trial.approve(arm=9), 422)
    assert [trial.approve(size=size).status_code for size in (2, 7)] == [422, 422]
    ok(trial.override("set_next_dose", arm=TWENTY))
    assert (offer(trial), trial.decision["proposal"]["next_dose"]["arm"]) == ("review", TWENTY)
    refused(trial.approve(arm=FORTY), 409, "not_proposed")
    ok(trial.approve(arm=TEN, size=6))
    assert offer(trial) == (TEN, 6)


def test_a_size_keeps_within_the_caps_and_three_plus_three_keeps_its_own(api):
    trial = api.trial(DESIGN | {"max_patients": 7}, "1NNN", procedures=EVERY)
    assert "allow 4" in refused(trial.approve(size=5), 422)
    assert ok(trial.approve(size=4))["slots"] == 4
    assert "size" in refused(api.trial(example("three_plus_three"), procedures=EVERY).approve(size=4), 422)


@pytest.mark.parametrize(("patient", "outcome"), [("A", {"toxicity": True}), ("P1", {"efficacy": True})])
def test_a_new_toxicity_or_a_correction_voids_the_unused_slots(api, patient, outcome):
    trial = api.trial(DESIGN, "1NNN", procedures=EVERY)
    ok(trial.approve())
    for name in "AB":
        ok(trial.enroll(name))
    ok(trial.patch("B", toxicity=False))
    assert offer(trial) == (TWENTY, 1)
    ok(trial.patch(patient, **outcome, reason="Read again."))
    assert offer(trial) == "review"
    ok(trial.approve())
    assert offer(trial) == (TWENTY, 1)
    assert trial.verification["valid"]


def test_resuming_after_a_correction_opens_no_dose_that_the_committee_has_not_seen(api):
    trial = api.trial(DESIGN, "1NNN 2NNT", procedures=EVERY)
    assert ok(trial.approve())["next_dose"]["arm"] == TWENTY
    assert ok(trial.halt())["proposal"]["next_dose"]["arm"] == TWENTY
    ok(trial.patch("P6", toxicity=False, reason="Not related."))
    ok(trial.override("resume"))
    assert (offer(trial), trial.decision["proposal"]["next_dose"]["arm"]) == ("review", FORTY)


def test_an_amendment_that_moves_the_dose_needs_a_new_approval(api):
    trial = api.trial(DESIGN, "1NNN 2NNT", procedures=EVERY)
    ok(trial.approve())
    ok(trial.post("/amendments", {"design": DESIGN | {"target_toxicity": 0.45}, "reason": "A new target."}))
    assert (offer(trial), trial.decision["proposal"]["next_dose"]["arm"]) == ("review", FORTY)


def test_on_caution_holds_for_each_caution_once(api):
    trial = api.trial(DESIGN, "1NNN", procedures={"review": "on_caution"})
    assert offer(trial) == (TWENTY, 3)
    ok(trial.put("X", arm=1, toxicity=True, evaluable=False, cohort=1))
    assert offer(trial) == "review"
    ok(trial.approve())
    trial.record_history("2NN")
    assert offer(trial) == (TWENTY, 1)
    trial.record_history("2N")
    assert trial.decision["held_by"] == ["toxicity_excluded"]  # this caution alone comes back, before a rise
    ok(trial.approve())
    assert offer(trial) == (FORTY, 3)
    ok(trial.put("Y", arm=1, toxicity=True, evaluable=False, cohort=1))
    assert offer(trial) == "review"


def test_on_caution_a_correction_voids_an_approval_too(api):
    trial = api.trial(DESIGN, "1NNN 2NTT", procedures={"review": "on_caution"})
    ok(trial.put("X", arm=1, toxicity=True, evaluable=False, cohort=1))
    assert ok(trial.approve())["next_dose"]["arm"] == TEN
    correction = "patient_id,toxicity\nP5,no\nP6,no"
    preview = ok(trial.upload(correction, reason="Not related.", dry_run=True))
    ok(trial.upload(correction, reason="Not related.", after_decision=preview["after_decision"]))
    assert (offer(trial), trial.decision["proposal"]["next_dose"]["arm"]) == ("review", FORTY)


def test_an_amendment_carries_no_approval_over_to_another_unit_or_stage(api):
    def amended(trial, design):
        ok(trial.post("/amendments", {"design": design, "reason": "Version 2."}))
        return offer(trial)

    trial = api.trial(DESIGN, procedures=EVERY)
    ok(trial.approve())
    assert amended(trial, DESIGN | {"max_patients": 36}) == (TEN, 3)
    assert amended(trial, DESIGN | {"dose_unit": "mg/kg"}) == "review"
    trial = api.trial(example("bqd", stage_sizes=[15, 8]), procedures=EVERY)
    ok(trial.approve())
    trial.record_history("0NN 1EE 2EE 3EE 4EE")
    assert amended(trial, example("bqd", stage_sizes=[10, 8])) == "review"


def test_no_approval_outlasts_an_ending(api):
    trial = api.trial(DESIGN, "1NNN", procedures=EVERY)
    ok(trial.approve())
    ok(trial.override("select_dose", arm=TEN))
    assert ok(trial.override("reopen_trial"))["held_for"] == "review"


def test_closures_and_stops_wait_for_nobody(api):
    decision = api.trial(DESIGN, "1TTT", procedures=EVERY).decision
    assert (decision["status"], decision["held_for"], decision["proposal"]) == ("stopped", None, None)


def test_each_stage_of_a_staged_design_is_approved_and_a_blinded_reader_sees_no_dose(api):
    trial = api.trial(example("bqd", stage_sizes=[10, 5]), procedures=EVERY)
    ok(trial.approve())
    for number in range(10):
        ok(trial.enroll(f"E{number}"))
    for each in trial.every("/patients"):
        ok(trial.patch(each["patient_id"], toxicity=False, efficacy=each["arm"] > 0))
    blind = trial.as_role("coordinator")
    assert (blind.decision["held_for"], blind.decision["proposal"]) == ("review", {"next_dose": None, "slots": 5})
    assert [each["reference"] for each in blind.every("/approvals")] == [None]


def test_a_reviewer_steers_in_the_committees_name_and_sets_no_dose(api):
    trial = api.trial(DESIGN, "1NNN", procedures=EVERY)
    reviewer = trial.as_role("reviewer")
    for action, fields in [("set_next_dose", {"arm": 1}), ("close_arm", {"arm": 4}), ("reopen_trial", {"arm": 1})]:
        refused(reviewer.override(action, **fields), 403, "forbidden")
    assert ok(reviewer.override("suspend"))["summary"].startswith("The committee suspended")
    refused(trial.as_role("coordinator").override("resume"), 403)
    assert ok(reviewer.override("end_trial"))["summary"].startswith("A halt is still in force. The committee ended")
    assert trial.verification["valid"]


def test_a_second_halt_is_heard_and_a_repeat_changes_nothing(api):
    trial = api.trial(DESIGN)
    assert [trial.halt(why).status_code for why in ("A death.", "A death.", "A fridge.", "A death.")] == [
        201,
        200,
        201,
        200,
    ]
    assert trial.decision["summary"] == "Enrollment is halted: A death. Halted again: A fridge."


@pytest.mark.parametrize("kind", on_alternate_databases(ENGINES))
@pytest.mark.parametrize("review", ["never", "on_caution", "every_cohort"])
@pytest.mark.slow
def test_every_design_runs_to_its_end(api, kind, review):
    sizes = {"stage_sizes": [10, 5, 5]} if kind == "bqd" else {}
    sizes |= {"max_patients": 24} if "max_patients" in ENGINES[kind].about.document.model_fields else {}
    trial = api.trial(example(kind, **sizes), procedures={"review": review}, blinded=False)
    decision, enrolled, holds = trial.decision, [], 0
    while not decision["conclusion"]:
        if decision["held_for"]:
            refused(trial.enroll("too soon"), 409, "no_open_slot")
            decision, holds = ok(trial.approve(), 201), holds + 1
            assert decision["status"] == "enrolling"
        elif decision["status"] == "enrolling":
            enrolled.append(ok(trial.enroll(f"E{len(enrolled)}", started_at="2026-01-05"), 201))
            decision = trial.decision
        else:
            arms = {each["patient_id"]: each["arm"] for each in enrolled}
            name = decision["waiting_for"][0]
            decision = ok(trial.patch(name, toxicity=arms[name] > 3 or name == "E4", efficacy=arms[name] > 0))[
                "decision"
            ]
    assert len(enrolled) >= 12
    assert {"never": holds == 0, "on_caution": holds < len(enrolled) / 3, "every_cohort": holds >= 1}[review]
    if review == "every_cohort" and kind not in ("maxed", "bqd", "seamless"):
        cohorts = {each["cohort"] for each in trial.every("/patients")}
        assert {each["cohort"] for each in trial.every("/approvals")} == cohorts
    assert trial.verification["valid"]


def test_webhooks_announce_a_review_a_lifted_hold_and_a_halt(database_url, receiver, clock, monkeypatch):  # noqa: F811
    monkeypatch.setattr(follow_up, "_WHILE_HELD_S", 0)
    with serve(database_url, receiver) as api:
        trial = api.trial(DESIGN, "1NN", procedures=EVERY | {"sentinel": {"hours": 24}})
        hook(trial, receiver)
        trial.record_history("1N")
        ok(trial.approve())
        clock.day = 0.5
        ok(trial.enroll("A", started_at=clock().isoformat()))
        clock.day = 1.5
        wait_until(lambda: len(receiver.requests) == 4)  # with no request to prompt it
        ok(trial.halt())
        settled(trial)
        sent = sorted((json.loads(body)["data"] for *_, body in receiver.requests), key=lambda data: data["number"])
        assert [data.get("events") for data in sent] == [
            ["review_due"],
            ["hold_lifted"],
            None,
            ["hold_lifted"],
            ["halted"],
        ]
        assert sent[2]["opens_at"] == "2026-03-02T12:00:00Z"


def test_a_dose_that_the_committee_lowered_keeps_its_caution_above_a_closed_one(api):
    trial = api.trial(example("boin"), "1NNN 2NNN 3NNN")
    ok(trial.set("procedures", {"procedures": EVERY, "reason": "The charter is signed."}))
    ok(trial.override("close_arm", arm=1))
    ok(trial.approve(arm=2))
    assert offer(trial) == (2, 3)
    assert [each["code"] for each in trial.decision["warnings"] if each["severity"] == "caution"] == [
        "above_closed_dose"
    ]
