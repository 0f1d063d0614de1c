"""Reservations and cancellations."""

from tests.support.first_in_human import DESIGN
from tests.support.server import ok, refused
from tests.support.variants import example


def counts(trial):
    return trial.decision["slots"], trial.decision["reserved"]


def free(trial, name):
    return trial.api.request("DELETE", f"{trial.path}/reservations/{name}")


def test_a_reservation_holds_a_slot_until_it_expires_and_makes_no_patient(api, clock):
    trial = api.trial(DESIGN)
    first = ok(trial.reserve("A", site="North"), 201)
    assert (first["expires_at"], counts(trial), trial.every("/patients")) == ("2026-03-15T00:00:00Z", (2, 1), [])
    clock.day = 13
    assert ok(trial.reserve("A"), 200) == first
    for name in "BC":
        ok(trial.enroll(name))
    refused(trial.enroll("D"), 409, "no_open_slot")
    refused(trial.reserve("D"), 409, "no_open_slot")
    refused(trial.reserve("B"), 409, "already_recorded")
    clock.day = 14
    assert (counts(trial), trial.every("/reservations")) == ((1, 0), [])
    ok(trial.enroll("D"), 201)
    refused(trial.enroll("A"), 409, "no_open_slot")
    assert trial.verification["valid"]


def test_while_the_trial_waits_the_next_cohort_is_reserved_at_whatever_dose_it_gets(api):
    trial = api.trial(DESIGN, "1NNN 2TN")
    ok(trial.enroll("last"))
    assert [trial.reserve(name, site="North").status_code for name in "ABCD"] == [201, 201, 201, 409]
    refused(trial.enroll("A"), 409, "no_open_slot")
    ok(trial.patch("last", toxicity=True))
    assert counts(trial) == (0, 3)
    assert ok(trial.enroll("A"))["arm"] == 1
    assert ok(trial.get("/patients/A"))["site"] == "North"
    assert [free(trial, name).status_code for name in "BBAZ"] == [204, 204, 404, 404]
    assert counts(trial) == (1, 1)


def test_nobody_is_reserved_for_a_cohort_that_the_trial_has_no_room_for(api):
    trial = api.trial(DESIGN | {"max_patients": 4}, "1NN")
    ok(trial.enroll("last"))
    assert [trial.reserve(name).status_code for name in "AB"] == [201, 409]


def test_a_staged_design_reserves_its_next_stage(api):
    trial = api.trial(example("bqd", stage_sizes=[10, 2]))
    for number in range(10):
        ok(trial.enroll(f"E{number}"))
    assert [trial.reserve(name).status_code for name in "ABC"] == [201, 201, 409]


def test_a_cancellation_frees_the_slot_and_keeps_the_record(api):
    trial = api.trial(DESIGN, "1NN")
    ok(trial.enroll("A"))
    cancelled = ok(trial.cancel("A"), 201)
    assert (cancelled["cancelled"], cancelled["evaluable"], cancelled["decision"]["slots"]) == (True, False, 1)
    ok(trial.cancel("A"), 200)
    refused(trial.enroll("A"), 409, "enrollment_cancelled")
    refused(trial.reserve("A"), 409, "enrollment_cancelled")
    assert ok(trial.enroll("B"))["randomization_number"] == 2
    assert ok(trial.as_role("pharmacist").get("/patients/A"))["do_not_dose"]
    refused(trial.cancel("nobody"), 404)
    assert trial.verification["valid"]


def test_a_dosed_patient_is_not_cancelled(api):
    trial = api.trial(DESIGN, "1N")
    ok(trial.enroll("A", started_at="2020-01-01"))
    for name in ("P1", "A"):
        refused(trial.cancel(name), 409, "already_dosed")


def test_one_who_was_dosed_after_all_is_recorded_like_any_fact(api):
    trial = api.trial(DESIGN, "1NN")
    ok(trial.enroll("A"))
    ok(trial.cancel("A"))
    warnings = ok(trial.patch("A", toxicity=True))["decision"]["warnings"]
    assert "toxicity_excluded" in [each["code"] for each in warnings]
    patient = ok(trial.patch("A", evaluable=True, reason="Dosed after all."))
    assert (patient["cancelled"], patient["decision"]["arms"][0]["toxicities"]) == (False, 1)
    assert trial.verification["valid"]


def test_a_file_that_repeats_a_cancelled_patient_leaves_them_cancelled(api):
    trial = api.trial(DESIGN, "1NN")
    ok(trial.enroll("A"))
    ok(trial.cancel("A"))
    ok(trial.upload(trial.get("/export", format="csv").content))
    ok(trial.upload("patient_id,arm,toxicity\nA,1,"))
    assert (ok(trial.get("/patients/A"))["cancelled"], trial.decision["slots"]) == (True, 1)
