"""Imports into a stored trial."""

from pathlib import Path

import pytest
from typer.testing import CliRunner

from service.cli.app import app
from tests.support.designs import PROSTATE, as_evaluated, codes, column, next_arm, outcomes
from tests.support.server import ok, refused
from tests.support.variants import example

SAMPLES = Path(__file__).parents[4] / "shared" / "samples"


def table(history):
    rows = (
        f"P{number},{arm},{toxic},{responded}\n" for number, (arm, responded, toxic) in enumerate(outcomes(history), 1)
    )
    return "patient_id,arm,toxicity,efficacy\n" + "".join(rows)


def counts(reply):
    return [ok(reply)[name] for name in ("added", "changed", "unchanged")]


@pytest.mark.skipif(not SAMPLES.is_dir(), reason="The sample files are not at hand.")
@pytest.mark.parametrize(("name", "pending"), [("prostate", 0), ("prostate_spreadsheet", 0), ("prostate_redcap", 1)])
def test_the_prostate_samples(api, name, pending):
    decision = ok(api.trial().upload((SAMPLES / f"{name}.csv").read_bytes()))["decision"]
    expected = ok(api.post("/v1/evaluate", {"design": PROSTATE, "history": "1NNN 2ENN 3ETB"}))
    assert (next_arm(decision), column(decision, "pending")[2], decision["slots"]) == (3, pending, 3 - pending)
    assert column(decision, "estimates") == column(expected, "estimates")


@pytest.mark.parametrize(
    ("kind", "history"),
    [
        ("efftox", "1NNN 2ENN 3ETB 3E"),
        ("efftox", "1TTT 1EEE 2N 1NN"),
        ("maxed", "1N 2T " * 6 + "2N 2N 2N"),
        ("seamless", "1NNN 0EEE 2NEE 0EEN 3T"),
    ],
)
def test_a_file_gives_the_decision_that_single_calls_do(api, kind, history):
    imported, singly = api.trial(example(kind)), api.trial(example(kind), history)
    assert as_evaluated(ok(imported.upload(table(history)))["decision"]) == as_evaluated(singly.decision)
    assert (imported.decision["number"], imported.verification["valid"]) == (2, True)
    assert ok(imported.get("/decisions/2"))["patients"] == singly.every("/patients")


def test_a_dry_run_shows_what_an_import_then_does_once(api):
    trial, file = api.trial(history="1NN"), table("1NNN 2E")
    before = ok(trial.get("/export"))
    preview = ok(trial.upload(file, dry_run=True))
    assert ok(trial.get("/export")) == before
    done = ok(trial.upload(file, after_decision=preview["after_decision"]))
    assert (done["changes"], as_evaluated(done["decision"])) == (preview["changes"], as_evaluated(preview["decision"]))
    assert [(each["patient_id"], each["new"]["arm"]) for each in done["changes"]] == [("P3", 1), ("P4", 2)]

    after = ok(trial.get("/export"))
    assert counts(trial.upload(file)) == [0, 0, 4]
    assert ok(trial.get("/export")) == after
    refused(trial.upload(file, after_decision=preview["after_decision"]), 412)


def test_a_blank_erases_nothing_and_a_change_needs_a_reason(api):
    trial = api.trial(history="1NE")
    ok(trial.enroll("P3"))
    assert counts(trial.upload("patient id,dlt,response\nP1,,\nP2,NA,\nP3,no,")) == [0, 1, 2]
    changing = "patient id,dlt,response\nP1,yes,\nP3,,yes"
    assert "toxicity of P1" in refused(trial.upload(changing), 422, "reason_required")
    assert ok(trial.get("/patients/P3"))["efficacy"] is None
    assert codes(ok(trial.upload(changing, dry_run=True))["warnings"]) == ["reason_required"]
    form = {"files": {"file": ("log.csv", changing)}, "data": {"reason": "Monitoring visit."}}
    assert counts(api.request("POST", f"{trial.path}/imports", **form)) == [0, 2, 0]
    *_, first, _, whole = trial.every("/audit")
    assert (first["old"]["toxicity"], first["reason"], whole["action"]) == (
        False,
        "Monitoring visit.",
        "import_applied",
    )
    assert trial.verification["valid"]


def test_corrections_are_judged_together(api):
    trial = api.trial(example("seamless"), "1TTN")
    file, why = "patient id,dlt\nP3,yes\nP1,no", "Two patients were swapped."
    preview = ok(trial.upload(file, dry_run=True))
    decision = ok(trial.upload(file, reason=why, after_decision=preview["after_decision"]))["decision"]
    assert (decision["status"], decision["warnings"]) == ("enrolling", [])


def test_one_bad_row_refuses_the_whole_file(api):
    trial = api.trial()
    reply = trial.upload(table("1NNN") + "P4,9,no,no\nP5,1,2,no\n")
    assert "row 5, column arm" in refused(reply, 422, "invalid_file")
    assert [(each["row"], each["column"]) for each in reply.json()["errors"]] == [(5, "arm"), (6, "toxicity")]
    assert trial.every("/patients") == []


def test_a_dry_run_sent_in_the_form_is_not_taken_for_a_real_one(api):
    trial = api.trial()
    form = {"files": {"file": table("1N")}, "data": {"dry_run": "true"}}
    assert "dry_run" in refused(api.request("POST", f"{trial.path}/imports", **form), 422)


def test_an_id_that_a_spreadsheet_has_shortened_is_not_a_new_patient(api):
    trial = api.trial()
    ok(trial.enroll("007"))
    assert '"007"' in refused(trial.upload("patient id,arm,dlt\n7,1,no"), 422)
    ok(trial.enroll("P-001"))
    assert '"P-001"' in refused(trial.upload("patient id,arm,dlt\np-1,1,no"), 422)
    assert counts(trial.upload("patient id,arm\n007,1\n7,1")) == [1, 0, 1]


@pytest.mark.parametrize("kind", ["csv", "json"])
@pytest.mark.parametrize(
    ("design", "values"),
    [
        (example("bqd", endpoint={"type": "continuous"}, dose_unit=None), [-0.5, 1.234, 1e-9, None]),
        (example("seamless"), [True, False, None, True]),
    ],
)
def test_an_export_imports_into_a_new_trial_unchanged(api, kind, design, values):
    source, copy = api.trial(design), api.trial(design)
    for number, (name, value) in enumerate(zip(["=1+1", "'007", '@x, "y"', "-3"], values, strict=True)):
        fields = {
            "site": "+NA" if number else "NA",
            "started_at": "2026-03-01T10:00:00.5+01:00",
            "evaluable": number != 1,
        }
        ok(source.put(name, arm=min(number, 1), efficacy=value, toxicity=bool(number % 2), **fields))
    ok(copy.upload(source.get("/export", format=kind).content))
    assert copy.every("/patients") == source.every("/patients")
    assert as_evaluated(copy.decision) == as_evaluated(source.decision)


def test_a_stored_mapping_is_used_and_audited(api):
    trial = api.trial()
    mapping = {"toxicity": {"field": "worst grade", "true_from": 3}}
    refused(trial.as_role("coordinator").set("mapping", mapping), 403)
    assert ok(trial.set("mapping", mapping)) == ok(trial.get("/mapping")) == trial.every("/audit")[-1]["new"]
    ok(trial.upload("patient id,arm,Worst Grade\nA,1,1\nB,1,3"))
    assert [patient["toxicity"] for patient in trial.every("/patients")] == [False, True]


def test_a_blinded_coordinators_file_cannot_set_or_test_an_arm(api):
    trial = api.trial(example("bqd"))
    arm = ok(trial.enroll("A"))["arm"]
    coordinator = trial.as_role("coordinator")
    previews = [ok(coordinator.upload(f"patient id,arm,dlt\nA,{guess},no", dry_run=True)) for guess in range(5)]
    assert all(each == previews[0] and each["decision"] is None for each in previews)
    ok(coordinator.upload(f"patient id,arm,dlt\nA,{(arm + 1) % 5},no"))
    assert ok(trial.get("/patients/A"))["arm"] == arm
    assert "enroll them first" in refused(coordinator.upload("patient id,arm,dlt\nB,1,no"), 422)


def test_the_import_command(api, tmp_path):
    trial, file = api.trial(), tmp_path / "log.csv"
    file.write_text(table("1NNN"))

    def run(*options):
        return CliRunner().invoke(
            app, ["import", trial.id, str(file), *options], env={"TRIALHELM_DATABASE_URL": api.database_url}
        )

    assert ("nothing was saved" in run("--dry-run").output, trial.every("/patients")) == (True, [])
    assert run().output.endswith("3 added, 0 changed, 0 unchanged.\nTreat the next 3 patients at 2 mcL/kg (arm 2).\n")
    assert "date_order" in run("--date-order", "dmy").stderr


@pytest.mark.parametrize("form", ["csv", "json"])
def test_an_export_keeps_the_order_of_a_patient_who_was_recorded_late(api, form):
    """4 toxicities in 5 stop the trial. Taken with their own cohort, the late patient would change the looks."""
    trial, copy = api.trial(example("boin"), "1TNT 1TT"), api.trial(example("boin"))
    ok(trial.put("late", arm=1, toxicity=False, cohort=1))
    ok(copy.upload(trial.get("/export", format=form).content))
    assert copy.decision["status"] == trial.decision["status"] == "stopped"
    assert copy.every("/patients") == trial.every("/patients")


def test_a_reply_says_how_the_file_was_read(api):
    trial, file = api.trial(), "Pt ID,Dose Level,DLT Y/N,Age\n1,DL2,N,50\n2,DL2,{},61\nTotal,2,1,"
    reading = ok(trial.upload(file.format("TBD"), dry_run=True))["reading"]
    assert [(each["field"], each["column"]) for each in reading["fields"]] == [
        ("patient_id", "Pt ID"),
        ("arm", "Dose Level"),
        ("toxicity", "DLT Y/N"),
    ]
    assert reading["fields"][1]["values"] == [{"value": "DL2", "rows": 2, "meaning": "2 mcL/kg (arm 2)"}]
    assert [each["meaning"] for each in reading["fields"][2]["values"]] == ["no", "pending"]
    assert ([each["place"] for each in reading["unread"]], reading["skipped"]) == (
        ["Age"],
        [{"place": "row 4", "why": "a total"}],
    )
    assert ok(trial.upload(file.format("TBD")))["reading"] == reading
    assert trial.upload(file.format("Maybe")).json()["reading"]["fields"][2]["values"][0]["meaning"] is None
    assert trial.upload(file.replace("DL2", "DL3").format("N")).json()["reading"]["fields"]  # it needs a reason
    assert trial.upload("Who;What\nA;1").json()["reading"]["columns"] == ["Who", "What"]


def test_a_blinded_coordinators_reading_and_choices_tell_no_arm(api):
    trial = api.trial(example("bqd"))
    ok(trial.enroll("A"))
    ok(trial.set("mapping", {"arm": {"field": "kit", "values": {"K1": 0, "K2": 1}}}))
    coordinator = trial.as_role("coordinator")
    for outcome in ("no", "maybe"):
        replies = [
            coordinator.upload(f"patient id,kit,Actual dose,dlt\nA,{guess},{outcome}", dry_run=True).json()
            for guess in ("K1,placebo", "K2,10", "K9,77")
        ]
        assert all(each | {"request_id": ""} == replies[0] | {"request_id": ""} for each in replies)
        assert [each["field"] for each in replies[0]["reading"]["fields"]] == ["patient_id", "toxicity"]


def test_an_export_keeps_an_added_dose(api):
    design = example("boin", extra_doses=[0.001])
    trial, copy = api.trial(design, "1NNN 2N"), api.trial(design)
    ok(trial.put("X", arm=len(design["doses"]) + 1))
    ok(copy.upload(trial.get("/export", format="csv").content))
    assert copy.every("/patients") == trial.every("/patients")


def test_a_track_column_keeps_backfill_from_moving_escalation(api):
    rows = [f"{arm}-{n},{arm},escalation,N,Y" for arm in (1, 2, 3) for n in range(3)] + ["1-9,1,backfill,N,N"]
    trial = api.trial(example("boin", backfill={}))
    ok(trial.upload("\n".join(["Subject,Dose level,Track,DLT,Response", *rows])))
    assert ok(trial.get("/patients/1-9"))["track"] == "backfill"
    assert (trial.decision["next_dose"]["arm"], trial.verification["valid"]) == (4, True)
