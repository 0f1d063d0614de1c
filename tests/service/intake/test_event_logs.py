"""Adverse-event logs, and measures in a patient log."""

import json
import re
from pathlib import Path

import pytest

from tests.support.command import run
from tests.support.files import workbook
from tests.support.server import ok, refused
from tests.support.variants import example

pytestmark = pytest.mark.only_on("sqlite")

DEATH = {"name": "Death", "events": {"min_grade": 5, "within_days": 28}, "at_least": 1}
EXPOSURE = {"name": "Exposure", "measure": "AUC", "above": 5000, "scope": "dose", "then": "no_escalation"}
FIELDS = ("term", "grade", "related", "serious", "onset")
HEAD = "Subject,Adverse event,Grade,Onset\n"


def start(api, *rules):
    trial = api.trial(example("boin"), procedures={"stopping_rules": [DEATH, *rules]})
    for name, site in (("101", "North"), ("102", "South")):
        ok(trial.put(name, arm=1, started_at="2026-03-02", site=site))
    return trial


@pytest.fixture
def trial(api):
    return start(api)


@pytest.fixture(scope="module")
def previewed(api):
    return start(api)


def send(trial, content, to="events/imports", **params):
    return trial.api.request("POST", f"{trial.path}/{to}", content=content, params=params)


def confirm(trial, content, **params):
    return ok(send(trial, content, after_decision=ok(send(trial, content, dry_run=True))["after_decision"], **params))


def change(trial, patient, event, **fields):
    path = f"{trial.path}/patients/{patient}/events/{event}"
    ok(trial.api.request("PATCH", path, json=fields | {"reason": "Reviewed."}))


def list_events(trial, *fields):
    return [tuple(event[name] for name in fields) for event in trial.every("/events")]


def list_cautions(trial, content):
    return [
        each["code"] for each in ok(send(trial, content, dry_run=True))["warnings"] if each["severity"] == "caution"
    ]


def test_the_manuals_example_halts_the_trial_and_changes_nothing_a_second_time(trial):
    log = re.search(r"```csv\n(.*?)```", Path("docs/event-logs.md").read_text(), re.DOTALL)[1]
    assert (ok(send(trial, log, dry_run=True))["decision"]["status"], trial.every("/events")) == ("suspended", [])
    first = ok(send(trial, log))
    assert list_events(trial, "patient_id", "event_id", *FIELDS) == [
        ("101", "1", "Nausea", 1, False, False, "2026-03-04T00:00:00Z"),
        ("102", "1", "Cytokine release syndrome", 5, True, True, None),
    ]
    again = ok(send(trial, log))
    assert (again["unchanged"], again["decision"]["number"]) == (2, first["decision"]["number"])
    assert (trial.decision["status"], trial.verification["valid"]) == ("suspended", True)


@pytest.mark.parametrize(
    ("headings", "cells", "expected"),
    [
        ("AESEV", "Moderate", {"grade": 2}),
        ("AESEV,AETOXGR", "SEVERE,4.0", {"grade": 4}),
        ("AESEV,AESLIFE,AESER", "SEVERE,Y,N", {"grade": 4, "serious": True}),
        ("AETOXGR,AESDTH", ",Y", {"grade": 5}),
        ("Severity", "Life-threatening", {"grade": 4}),
        ("CTCAE v5.0 grade", "Grade 3 - severe", {"grade": 3}),
        ("Grade,Outcome", ",Not recovered", {"grade": None}),
        ("Grade,AESER,AESHOSP", "2,N,Y", {"serious": True}),
        ("Grade,Causality (investigator),Causality (sponsor)", "2,Unlikely,Probable", {"related": True}),
        ("Grade,Causality (investigator),Causality (sponsor)", "2,Unlikely,", {"related": None}),
        ("Grade,Related to disease", "2,No", {"related": None}),
        (
            "Standard Toxicity Grade,Related (chemotherapy),Date (end)",
            "2,No,2026-06-01",
            {"related": None, "onset": None},
        ),
        ("Grade (1-5),Onset (dd/mm/yyyy)", "2,03/04/2026", {"grade": 2, "onset": "2026-04-03T00:00:00Z"}),
        ("Grade,Withdrawn", "2,Yes", {"withdrawn": False}),
        ("Grade,AESTDTC", "2,2026-03-05T14", {"onset": "2026-03-05T00:00:00Z"}),
        *(("Grade,AESTDTC", f"2,{day}", {"onset": None}) for day in ("2026", "2026---15", "UN-MAR-2026", "UNMAR2026")),
    ],
)
def test_a_row_is_read_on_the_safe_side(previewed, headings, cells, expected):
    (added,) = ok(send(previewed, f"USUBJID,AETERM,{headings}\n101,Rash,{cells}", dry_run=True))["changes"]
    assert {name: added["new"].get(name) for name in expected} == expected


@pytest.mark.parametrize(
    ("column", "row"),
    [
        ("USUBJID", "999,2,Rash,2,,,,"),
        ("USUBJID", ",2,Rash,2,,,,"),
        ("AESEQ", "101,1,Fever,2,,,,"),
        ("AETERM", "101,2,,5,,,,"),
        *(("AETOXGR", f"101,2,Rash,{grade},,,,") for grade in ("6", "0", "2.5", "3-4", "3 - life-threatening")),
        ("AETOXGR", "101,2,Rash,3,,,,FATAL"),
        ("AESEV", "101,2,Rash,3,MILD,,,"),
        ("AEREL", "101,2,Rash,2,,perhaps not,,"),
        ("AESTDTC", "101,2,Rash,2,,,03/04/2026,"),
        ("AEOUT", "101,2,Rash,2,,,,5"),
    ],
)
def test_a_row_in_doubt_is_refused_by_its_place_and_nothing_is_stored(previewed, column, row):
    reply = send(previewed, f"USUBJID,AESEQ,AETERM,AETOXGR,AESEV,AEREL,AESTDTC,AEOUT\n101,1,Rash,1,,,,\n{row}")
    refused(reply, 422, "invalid_file")
    assert [(each["row"], each["column"]) for each in reply.json()["errors"]] == [(3, column)]
    assert previewed.every("/events") == []


@pytest.mark.parametrize(
    ("heading", "cell", "cautions"),
    [
        ("Comments", "Patient died on day 9", ["remark_disagrees"]),
        ("Date of death", "2026-03-11", ["remark_disagrees"]),
        ("Grade at follow-up", "4", ["remark_disagrees"]),
        ("Related to ZK-101", "Probable", ["remark_disagrees"]),
        ("Death", "No", []),
    ],
)
def test_a_graver_word_in_a_column_that_is_not_read_needs_a_confirmation(previewed, heading, cell, cautions):
    assert list_cautions(previewed, f"Subject,AE,Grade,Related,{heading}\n101,Sepsis,3,No,{cell}") == cautions


def test_the_term_that_a_rule_lists_is_the_one_that_is_stored(api):
    def rule(term):
        return {"name": term, "events": {"terms": [term]}, "at_least": 2}

    trial, head = start(api, rule("CRS"), rule("Pyrexia")), "USUBJID,AETERM,AEDECOD,AETOXGR\n"
    assert "lists only its other term" in refused(send(trial, f"{head}101,CRS,Pyrexia,2"), 422)
    ok(send(trial, f"{head}101,crs,Cytokine release syndrome,4\n102,Fever,Pyrexia,2"))
    assert list_events(trial, "term") == [("crs",), ("Pyrexia",)]


def test_a_log_with_no_numbers_is_matched_in_any_order(trial):
    rows = ["101,Rash,1,2026-03-04", "101,Rash,2,2026-03-20", "101,CRS,2,", "101,CRS,4,", "101,CRS,4,"]
    assert ok(send(trial, HEAD + "\n".join(rows)))["added"] == 5
    assert ok(send(trial, HEAD + "\n".join(reversed(rows))))["unchanged"] == 5
    later = HEAD + "101,RASH,3,2026-03-20\n101,CRS,4,\n102,Rash,1,"
    refused(send(trial, later), 422, "reason_required")
    result = ok(send(trial, later, reason="Regraded."))
    assert [each["code"] for each in result["warnings"]] == ["events_not_listed"]
    assert sorted(list_events(trial, "term", "grade")) == [
        *(("CRS", 2), ("CRS", 4), ("CRS", 4)),
        *(("Rash", 1), ("Rash", 1), ("Rash", 3)),
    ]


def test_a_later_file_undoes_no_correction_or_withdrawal_unasked(trial):
    log = HEAD + "101,Sepsis,5,2026-03-04\n102,Rahs,3,2026-03-05"
    ok(send(trial, log))
    change(trial, "101", "log-1", withdrawn=True)
    assert ok(send(trial, log))["unchanged"] == 2
    assert list_cautions(trial, log.replace("03-04", "03-06")) == ["event_may_differ"]
    change(trial, "102", "log-1", term="Rash", grade=4)
    assert "from 4 to 3" in refused(send(trial, log, reason="Weekly."), 422, "confirmation_required")
    assert list_events(trial, "grade", "withdrawn") == [(5, True), (4, False)]
    confirm(trial, log, reason="The log is right.")
    assert list_events(trial, "grade", "withdrawn") == [(5, True), (3, False)]
    assert trial.verification["valid"]


def test_a_row_that_may_be_another_event_needs_a_confirmation(trial):
    ok(send(trial, "USUBJID,AESEQ,AETERM,AETOXGR\n101,1,CRS,4"))
    for number in ("1.0", "1E+00", "\uff11"):
        assert ok(send(trial, f"USUBJID,AESEQ,AETERM,AETOXGR\n101,{number},CRS,4E+00"))["unchanged"] == 1
    assert list_cautions(trial, "USUBJID,AESEQ,AETERM,AETOXGR\n101,1,Anaemia,4") == ["event_may_differ"]
    assert list_cautions(trial, "USUBJID,AETERM,AETOXGR\n101,CRS,1") == ["event_may_differ"]


def test_each_kind_of_log_is_refused_by_name_as_the_other(previewed):
    events = (HEAD, "Subject,AE,Grade,Start date\n")
    for log in (
        *(f"{head}101,Rash,2,2026-03-09" for head in events),
        "Subject,AE,Grade,DLT\n101,Rash,2,N\n101,Cough,1,N",
    ):
        assert "it is an adverse-event log" in refused(send(previewed, log, to="imports"), 422)
    for log in ("Subject,Dose level,DLT\n101,1,No", "Subject,Dose level,DLT,AE,Grade\n101,1,No,,\n102,1,Yes,Rash,3"):
        assert "it is a patient log" in refused(send(previewed, log), 422)


def test_a_site_is_told_the_same_of_another_sites_patient_as_of_nobody(trial):
    north = trial.as_role("coordinator", sites=["North"])
    hidden, unknown = (refused(send(north, f"{HEAD}{name},Rash,2,"), 422) for name in ("102", "103"))
    assert hidden.replace("102", "103") == unknown
    assert ok(send(north, f"{HEAD}101,Rash,2,"))["added"] == 1


def test_a_mapping_gives_the_columns_and_their_codes(trial):
    related = {"field": "attr", "values": {"1": False, "4": True}}
    mapping = {
        "patient_id": "record_id",
        "ignore": ["Grade"],
        "events": {"term": {"field": "what"}, "related": related},
    }
    ok(trial.set("mapping", mapping))
    ok(send(trial, "Subject,what,Grade,attr\n101,Rash,2,1\n102,Rash,3,4"))
    assert list_events(trial, "grade", "related") == [(2, False), (3, True)]


def test_a_workbook_odm_and_our_own_export_give_the_same_events(api, trial):
    patients = [["Subject", "Dose level", "DLT"], ["101", 1, "No"], ["102", 1, "No"]]
    book = workbook(
        patients, [["Study ZK-101"], ["Subject", "AE term", "Grade"], ["101", "Rash", 2], ["101", "Cough", 1]]
    )
    lines = "".join(
        f'<ItemGroupData ItemGroupOID="AE" ItemGroupRepeatKey="{grade}"><ItemData ItemOID="AE.AETERM" Value="{term}"/>'
        f'<ItemData ItemOID="AE.AETOXGR" Value="{grade}"/></ItemGroupData>'
        for term, grade in (("Cough", 1), ("Rash", 2))
    )
    subject = f'<SubjectData SubjectKey="101"><FormData FormOID="AE">{lines}</FormData></SubjectData>'
    assert ok(send(trial, book))["added"] == 2
    assert ok(send(trial, f'<ODM><ClinicalData StudyOID="S">{subject}</ClinicalData></ODM>'))["unchanged"] == 2
    change(trial, "101", "log-1", withdrawn=True, related=False, onset="2026-03-04T10:00:00Z")
    ok(send(trial, f"{HEAD}102,Unknown,,\n102,=1+1;x,4,"))
    fields = ("event_id", "withdrawn", *FIELDS)
    for form in ("json", "events.csv"):
        copy, exported = start(api), trial.get(f"/export?format={form}").content
        assert (ok(send(copy, exported))["added"], ok(send(trial, exported))["unchanged"]) == (4, 4)
        assert list_events(copy, *fields) == list_events(trial, *fields)


def test_the_command_imports_events(api, trial, tmp_path):
    (log := tmp_path / "ae.csv").write_text(f"{HEAD}101,Rash,2,")
    assert (
        'add    101, event log-1: term "Rash", grade 2'
        in run("import", trial.id, log, "--events", url=api.database_url).output
    )


def test_measures_are_imported_one_by_one_and_exported(api):
    trial, copy = (start(api, EXPOSURE, EXPOSURE | {"name": "Peak", "measure": "Cmax"}) for _ in range(2))
    ok(trial.patch("101", measures={"Cmax": 40}))
    ok(trial.set("mapping", {"measures": {"AUC": {"field": "AUC 0-24"}}}))
    ok(send(trial, "Subject,AUC 0-24,Cmax\n101,2950.5,\n102,NA,61", to="imports"))
    ok(send(copy, trial.get("/export?format=csv").content, to="imports"))
    assert [each["measures"] for each in copy.every("/patients")] == [{"AUC": 2950.5, "Cmax": 40}, {"Cmax": 61}]
    assert "column measures.AUK" in refused(send(copy, "Subject,DLT,measures.AUK\n101,no,1", to="imports"), 422)
    assert "column AUC" in refused(send(copy, "Subject,AUC\n102,<5", to="imports"), 422)


def test_a_blinded_caller_imports_events_and_measures_and_cannot_guess_a_measure(api):
    trial = api.trial(example("bqd"), procedures={"stopping_rules": [EXPOSURE]})
    ok(trial.enroll("101"))
    site = trial.as_role("coordinator")
    preview = ok(send(site, f"{HEAD}101,Rash,2,", dry_run=True))
    assert (preview["decision"], preview["changes"][0]["new"]["grade"]) == (None, 2)
    ok(send(site, "Subject,AUC\n101,2950", to="imports"))
    assert ok(trial.get("/patients/101"))["measures"] == {"AUC": 2950}
    right, wrong = (ok(send(site, f"Subject,AUC\n101,{guess}", to="imports", dry_run=True)) for guess in (2950, 7))
    own = {"after_decision": None, "reading": None}  # these two come from the caller's own file
    assert right | own == wrong | own
    assert "2950" not in json.dumps(right | own) + site.get("/export?format=csv").text
