"""A file never silently undoes a person's entry, and a confirmation is for one preview alone."""

import pytest

from tests.support.designs import codes, next_arm
from tests.support.files import workbook
from tests.support.server import ok, refused
from tests.support.variants import example

WEEK_ONE = "patient id,arm,dlt\nP1,1,no\nP2,1,no\nP3,1,no"
WHY = {"reason": "Monitoring visit."}


def confirm(trial, file, **options):
    preview = ok(trial.upload(file, dry_run=True, **options))
    return trial.upload(file, after_decision=preview["after_decision"], **options)


def record_of(trial, patient_id, *fields):
    record = ok(trial.get(f"/patients/{patient_id}"))
    return [record[field] for field in fields]


@pytest.mark.parametrize(
    ("field", "first", "corrected"),
    [
        ("toxicity", "no", True),
        ("toxicity", "yes", False),
        ("toxicity", "no", None),
        ("efficacy", "no", True),
        ("arm", "1", 2),
        ("evaluable", "yes", False),
        ("started_at", "2026-01-05", "2026-01-09T00:00:00Z"),
        ("site", "North", "South"),
    ],
)
def test_last_weeks_file_cannot_undo_a_correction_unseen(api, field, first, corrected):
    trial = api.trial(example("boin12"))
    cells = {"patient_id": "P1", "arm": "1", field: first}
    file = f"{','.join(cells)}\n{','.join(cells.values())}"
    ok(trial.upload(file))
    original = record_of(trial, "P1", field)
    ok(trial.patch("P1", **{field: corrected}, **WHY))
    assert f"the {field} of P1" in refused(trial.upload(file, **WHY), 422, "confirmation_required")
    assert record_of(trial, "P1", field) == [corrected]
    assert "correction_undone" in codes(ok(trial.upload(file, dry_run=True, **WHY))["warnings"])
    ok(confirm(trial, file, **WHY))
    assert record_of(trial, "P1", field) == original
    assert (trial.every("/audit")[-1]["new"]["confirmed"], trial.verification["valid"]) == (["correction_undone"], True)


def test_an_older_file_cannot_undo_a_newer_files_correction(api):
    trial = api.trial(example("boin"))
    ok(trial.upload(WEEK_ONE))
    ok(trial.upload(WEEK_ONE.replace("P3,1,no", "P3,1,yes"), **WHY))
    refused(trial.upload(WEEK_ONE, **WHY), 422, "confirmation_required")
    assert next_arm(trial.decision) == 1


def test_a_file_cannot_erase_a_toxicity_that_filled_in_a_pending_outcome(api):
    trial = api.trial(example("boin"), "1NN")
    ok(trial.enroll("P3"))
    ok(trial.patch("P3", toxicity=True))
    refused(trial.upload(WEEK_ONE, **WHY), 422, "confirmation_required")


def test_a_confirmation_is_for_one_file_mapping_and_trial(api):
    trial, other = api.trial(example("boin")), api.trial(example("boin"))
    file = "patient id,arm,worst\nP1,1,3"
    for one in (trial, other):
        ok(one.set("mapping", {"toxicity": {"field": "worst", "true_from": 3}}))
    previewed = {"after_decision": ok(trial.upload(file, dry_run=True))["after_decision"]}
    refused(other.upload(file, **previewed), 412)
    refused(trial.upload(file.replace(",3", ",2"), **previewed), 412)
    refused(trial.upload(file, date_order="day_first", **previewed), 412)
    refused(trial.upload(file, after_decision=trial.decision["number"]), 412)
    ok(trial.set("mapping", {"toxicity": {"field": "worst", "true_from": 4}}))
    refused(trial.upload(file, **previewed), 412)
    assert trial.every("/patients") == []


def test_a_mappings_sheet_does_not_hide_next_weeks_tab(api):
    trial, header = api.trial(example("boin")), ["patient id", "arm", "dlt"]
    ok(trial.set("mapping", {"sheet": "Sheet1"}))
    file = workbook([header, ["P1", 1, "no"]], [header, ["P1", 1, "yes"]])
    assert "Sheet2" in trial.upload(file).json()["detail"]
    assert trial.every("/patients") == []
    assert ok(trial.upload(file, dry_run=True))["reading"]["settings"] == {"sheet": "Sheet1"}


@pytest.mark.parametrize(("answer", "toxicities"), [("yes", 1), ("no", 0)])
def test_an_outcome_that_replaces_not_evaluable_counts(api, answer, toxicities):
    trial = api.trial(example("boin"), "1NN")
    ok(trial.enroll("P3"))
    ok(trial.upload("patient id,dlt\nP3,NE", **WHY))
    arm = ok(trial.upload(f"patient id,dlt\nP3,{answer}", **WHY))["decision"]["arms"][0]
    assert (arm["patients"], arm["toxicities"]) == (3, toxicities)


def test_a_file_does_not_put_back_a_patient_whom_a_person_left_out(api):
    trial = api.trial(example("boin"), "1NN")
    ok(trial.enroll("P3"))
    ok(trial.patch("P3", evaluable=False, reason="Missed half of the doses."))
    assert "evaluable of P3" in refused(trial.upload(WEEK_ONE, **WHY), 422, "confirmation_required")


@pytest.mark.parametrize("settle", ["by a file", "by hand"])
def test_an_outcome_that_goes_back_to_pending_leaves_a_caution_until_it_is_settled(api, settle):
    trial = api.trial(example("boin"), "1NNN")
    result = ok(trial.upload(WEEK_ONE.replace("P3,1,no", "P3,1,pending")))
    conflict = {"patient_id": "P3", "field": "toxicity", "recorded": False, "in_source": None}
    assert (result["unchanged"], result["conflicts"]) == (2, [conflict | {"code": "source_conflict"}])
    ok(trial.upload("patient id,dlt\nP1,no\nP3,"))
    ok(trial.patch("P3", toxicity=False))
    assert [(each["code"], each["severity"]) for each in trial.decision["warnings"]] == [("source_conflict", "caution")]
    ok(trial.upload(WEEK_ONE) if settle == "by a file" else trial.patch("P3", toxicity=False, **WHY))
    assert (trial.decision["warnings"], trial.verification["valid"]) == ([], True)


@pytest.mark.parametrize("on_record", [None, False])
def test_a_toxicity_on_an_unfinished_form_stays_in_sight(api, on_record):
    trial = api.trial(example("boin"), "1NN", blinded=True)
    ok(trial.put("P3", arm=1, toxicity=on_record, site="South"))
    file = "record_id,dlt,dlt_form_complete\nP3,1,{}"
    ok(trial.upload(file.format(0)))
    assert record_of(trial, "P3", "toxicity") == [on_record]
    for reader in (trial, trial.as_role("coordinator")):
        (warning,) = reader.decision["warnings"]
        assert (warning["code"], "P3" in warning["message"]) == ("toxicity_unconfirmed", True)
    elsewhere = trial.as_role("statistician", sites=["North"])
    assert "P3" not in elsewhere.get("/export").text
    ok(trial.upload(file.format(2), **WHY))
    assert (trial.decision["warnings"], next_arm(trial.decision), trial.verification["valid"]) == ([], 1, True)


@pytest.mark.parametrize("field", ["started_at", "followed_until"])
def test_a_bare_date_keeps_the_time_of_that_day(api, field):
    trial = api.trial(example("boin", toxicity_window_days=28))
    ok(trial.put("P1", arm=1, **{field: "2026-03-04T14:30:00Z"}))
    assert ok(trial.upload(f"patient_id,{field}\nP1,2026-03-04", **WHY))["unchanged"] == 1
    assert record_of(trial, "P1", field) == ["2026-03-04T14:30:00Z"]
    assert ok(trial.upload(f"patient_id,{field}\nP1,2026-03-05", **WHY))["changed"] == 1


def test_columns_can_be_ignored_for_one_import(api):
    trial = api.trial(example("boin"))
    file = "patient id,arm,dlt,DLT (adjudicated),Dose mg\nP1,1,no,yes,999"
    refused(trial.upload(file), 422, "invalid_file")
    ok(trial.upload(file, ignore=["dlt", "Dose mg"]))
    assert (record_of(trial, "P1", "toxicity"), ok(trial.get("/mapping"))["ignore"]) == ([True], [])


def test_a_token_for_some_sites_cannot_replace_the_mapping(api):
    trial = api.trial(example("boin"))
    refused(trial.as_role("statistician", sites=["North"]).set("mapping", {"ignore": ["dlt"]}), 403)
