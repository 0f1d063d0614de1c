"""Files as people really save them."""

import io
import json
import zipfile
from datetime import UTC, date, datetime
from pathlib import Path

import pytest
import xlsxwriter
from hypothesis import given
from hypothesis import strategies as st

from decision_engines import InvalidInputError, parse_design
from decision_engines.conduct import apply, decide, start_trial
from decision_engines.conduct.events.patients import ImportRecords
from service.intake.formats.files import read_file
from service.intake.mapping import Mapping
from service.intake.sheet import EVENT, InvalidFileError
from tests.support.files import form, items, odm, read, records, workbook
from tests.support.variants import example
from tests.support.workbooks import edited

VENDOR = Path(__file__).parents[4] / "shared" / "samples" / "vendor"
needs_vendor_files = pytest.mark.skipif(not VENDOR.is_dir(), reason="The vendors' sample exports are not at hand.")

EXPECTED = [("007", 1, False, True), ("Zoë-2", 4, True, None)]
CLEAN = "patient_id,arm,toxicity,efficacy\n007,1,0,1\nZoë-2,4,1,\n"
SCORED = example("bqd", endpoint={"type": "continuous"}, doses=[1, 1000])


ORDINARY = {
    **{
        name: CLEAN.encode(name)
        for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32", "cp1252")
    },
    **{f"separator {each!r}": CLEAN.replace(",", each) for each in ";\t|"},
    **{f"line end {each!r}": CLEAN.replace("\n", each) for each in ("\r\n", "\r")},
    "sep line": "sep=;\r\n" + CLEAN.replace(",", ";"),
    "titles and gaps": "Outcome log, March;;;\nPatient;all sites;;\n;;;\nSubject ID;Dose level;DLT;Response\n\n007;1;no;YES\n;;;\nZoë-2;4;Yes;NA\n",
    "padding": ' Record ID , ARM , "Toxicity (yes/no)" ,Efficacy,\n 007\u00a0, 1.0 , FALSE ,1.0,\n\ufeffZoë-2,4,True, n/a ,\n',
    "amounts": "Patient ID;Dose (µL/kg);DLT;Response\n007;1,0;N;Y\nZoë-2;6,6 MCL/kg;Y;\n",
    "kept as text": 'patient_id,dose,arm,dlt,response\n"=""007""",1 mcL/kg,1,0,1\nZoe\u0308-2,6.60,4,1,\n',
    "amounts called levels": "Patient ID,Dose level (mcL/kg),DLT,Response,Responsible physician\n007,1,no,yes,x\nZoë-2,6.6,yes,,y",
    "a row twice, and the header too": CLEAN + CLEAN,
    "json": json.dumps(
        [
            {"patient_id": "007", "arm": 1, "toxicity": False, "efficacy": 1},
            {"patient_id": "Zoë-2", "arm": "4", "toxicity": "1", "efficacy": None},
        ]
    ),
    "workbook": workbook(
        [["Notes"]],
        [["Log"], [], ["Patient ID", "Dose", "DLT", "Response"], ["007", 1, False, "Yes"], ["Zoë-2", 6.6, 1]],
        at=(2, 1),
    ),
    "odm": odm(
        f'<SubjectData SubjectKey="007">{form(items(ARM=1, DLT=0, RESPONSE=1))}</SubjectData><SubjectData SubjectKey="Zoë-2">{form(items(ARM=4, DLT="Yes "))}</SubjectData>'
    ),
}


@pytest.mark.parametrize("name", ORDINARY)
def test_an_ordinary_file_reads_as_a_clean_one(name):
    assert read(ORDINARY[name]) == EXPECTED


def test_every_fault_is_reported_at_once_with_its_row_and_column():
    file = """Study log
patient id,dose,DLT,response,start date
1,1,3,no,
2,3,no,no,
3,2 mg,no,no,
4,1,no,no,
4,1,yes,no,
5,1,no,CR,2062-04-03
,1,no,no,
6,,no,no,
"""
    with pytest.raises(InvalidFileError) as caught:
        read(file)
    expected = [
        (3, "DLT", "grade"), (4, "dose", "no dose of this trial"), (5, "dose", "unit is mg"), (7, "DLT", "row 6"),
        (8, "response", "yes or no"), (8, "start date", "in the future"), (9, "patient id", "blank"), (10, "arm", "not on record"),
    ]  # fmt: skip
    assert [(fault.row, fault.column) for fault in caught.value.faults] == [each[:2] for each in expected]
    assert all(cause in fault.cause for fault, (*_, cause) in zip(caught.value.faults, expected, strict=True))


@pytest.mark.parametrize(
    ("content", "named"),
    [
        ("", "empty"),
        ("name,arm\nA,1", "patient's id"),
        ("patient id,subject id,arm\nA,B,1", "could be the patient's id"),
        ("patient id,dose (mg)\nA,1", "unit is mg"),
        ("patient id,arm,dose\nA,3,2", "another arm"),
        ("patient id,arm,DLT\nA,1,yes\n\npatient id,arm,DLT,Response\nB,1,no,yes", "more cells than"),
        ("patient id,dose,unit\nA,2,mg", "unit is mg"),
        ("patient id,Dose level (mg)\nA,2", "unit is mg"),
        ('patient id,arm,"DLT (0=yes, 1=no)"\nA,1,1', "other codes"),
        ("patient id,arm,Toxicity (CTCAE 0-5)\nA,1,1", "holds grades"),
        ('patient id,arm,dlt,notes\nA,1,no,"felt ok\nB,1,yes,"fever"\nC,1,no,', "row 2 has a quotation"),
        (
            odm("".join(f'<SubjectData SubjectKey="1">{form(items(ARM=1, DLT=dlt))}</SubjectData>' for dlt in (1, 0))),
            "another toxicity",
        ),
        (odm(f'<SubjectData SubjectKey="1">{form(items(ARM=1, DLT=1) + items(DLT=0))}</SubjectData>'), "given twice"),
        (odm(f'<SubjectData SubjectKey="1">{form(items(DOSE=10, DLT=0))}</SubjectData>'), "not on record"),
        (
            odm(
                '<SubjectData SubjectKey="1">'
                + form(
                    '<ItemData ItemOID="EX.DOSE" Value="2"><MeasurementUnitRef MeasurementUnitOID="MU.mg"/></ItemData>'
                )
                + "</SubjectData>"
            ),
            "unit is mg",
        ),
        ("patient id,arm,DLT,DLT\nA,1,0,1", "another toxicity"),
        ("patient id,arm,Toxicity grade\nA,1,1", "may hold toxicity"),
        ("patient id,arm,Toxicity (grade)\nA,1,1", "holds grades"),
        ("patient id,dose,DLT\nA,6,6,1", "more cells than"),
        ('patient id,arm,site\nA,1,"West\nB,1,East', "never closed"),
        ("record_id,arm,dlt___1\nA,1,0", "form never opened"),
        ('[{"patient_id": "A", "arm": 1, "arm": 2}]', "given twice"),
        ('{"patient_id": "A"}', "list of objects"),
        ('<!DOCTYPE ODM [<!ENTITY a "aaaa"><!ENTITY b "&a;&a;&a;">]><ODM>&b;</ODM>', "DTD or entities"),
        ("<!DOCTYPE ODM><ODM/>", "DTD or entities"),
        ("<ODM><Study/></ODM>", "without ODM ClinicalData"),
        (b"\xd0\xcf\x11\xe0" + bytes(100), "save it as .xlsx"),
        (workbook([["patient id", "arm"]])[:-30], "damaged"),
        (workbook(*[[["patient id", "arm"], ["A", 1]]] * 2), "set sheet"),
        (workbook([["patient id", "arm"], ["A", 1]], at=(1_000_000, 16_000)), "stray"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "bytes",
)
def test_a_file_that_could_be_misread_is_refused(content, named):
    with pytest.raises(InvalidInputError, match=named):
        read(content)


def test_a_workbook_that_unpacks_past_the_limit_is_refused():
    file = io.BytesIO(workbook([["patient id", "arm"]]))
    with zipfile.ZipFile(file, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet9.xml", bytes(50_000_001))
    assert len(file.getvalue()) < 100_000
    with pytest.raises(InvalidInputError, match="unpacks to over"):
        read(file.getvalue())


@pytest.mark.parametrize(
    ("cells", "mapping", "expected"),
    [
        (["-0,5", "1,234", "1.234,5"], {}, [-0.5, 1.234, 1234.5]),
        (["−0.5", "1,234", "2e-3"], {}, [-0.5, 1234, 0.002]),
        (["1,234"], {"decimal_mark": "comma"}, [1.234]),
        (["1,234"], {}, "1234 or 1.234"),
        (["1.234"], {}, "1.234 or 1234"),
        (["inf"], {}, "not a number"),
    ],
)
def test_a_decimal_mark_is_taken_from_the_column_or_else_asked_for(cells, mapping, expected):
    file = "patient id;dose;efficacy\n" + "".join(f"{number};placebo;{cell}\n" for number, cell in enumerate(cells))
    if isinstance(expected, str):
        with pytest.raises(InvalidFileError, match=expected):
            read(file, SCORED, **mapping)
    else:
        assert [each[3] for each in read(file, SCORED, **mapping)] == expected


def test_an_amount_that_could_be_two_doses_is_refused():
    with pytest.raises(InvalidFileError, match="could be 1 mg, 1000 mg"):
        read("patient id;dose\nA;1.000", SCORED)


@pytest.mark.parametrize(
    ("cells", "mapping"),
    [(["03/04/2026", "25/04/2026"], {}), (["4/3/2026", "4/25/2026"], {}), (["03.04.2026"], {"date_order": "day_first"}),
     (["4/3/26 12:00 AM"], {"date_order": "month_first"}), (["03-Apr-26 0:00"], {}),
     (["3 Apr 2026"], {}), (["April 3, 2026"], {}), (["2026/4/3"], {}), (["2026-04-03 02:00+02:00"], {}), ([date(2026, 4, 3)], {})],
)  # fmt: skip
def test_dates(cells, mapping):
    file = workbook([["patient id", "arm", "start date"], *([number, 1, cell] for number, cell in enumerate(cells))])
    first = records(file, **mapping).patients[0]
    assert (first.patient_id, first.started_at) == ("0", datetime(2026, 4, 3, tzinfo=UTC))


def test_a_mapping_reads_codes_grades_events_and_form_status():
    file = """rid,redcap_event_name,level,grade,ae_done,best
A,start,low,,,
A,week_1,,1,2,PD
A,week_4,,Grade 3,2,pr
B,start,high,2,2,
B,week_4,,0,2,-999
C,start,low,1,2,
C,week_4,,,0,SD
screened,start,,,,
"""
    mapping = {
        "patient_id": "RID",
        "arm": {"field": "level", "values": {"low": 1, "high": 5}},
        "toxicity": {"field": "grade", "true_from": 3, "repeats": "any", "final_when": {"field": "ae_done"}},
        "efficacy": {"field": "best", "event": "week_4", "values": {"CR": True, "PR": True, "SD": False}},
        "missing_codes": ["-999"],
    }
    assert read(file, **mapping) == [("A", 1, True, True), ("B", 5, False, None), ("C", 1, None, False)]
    assert [each.code for each in records(file, **mapping).warnings] == ["not_yet_treated", "form_unfinished"]
    with pytest.raises(InvalidFileError, match="values do not list it"):
        read(file.replace("SD", "NE"), **mapping)


def test_an_unfinished_redcap_form_is_pending_without_any_mapping():
    file = "record_id,dose_level,dosing_complete,dlt___1,toxicity_complete\nA,1,2,0,2\nB,1,2,0,0\nC,1,2,1,1\n"
    assert [each[2] for each in read(file)] == [False, None, None]


def test_openclinica_ids_sites_and_form_status():
    def subject(key, status):
        inside = form(items(ARM=2, DLT=0), f'v:Status="{status}"')
        return f'<SubjectData SubjectKey="SS_{key}" v:StudySubjectID="101-{key}">{inside}</SubjectData>'

    file = odm(
        subject(1, "data entry complete")
        + '</ClinicalData><ClinicalData StudyOID="S2">'
        + subject(2, "initial data entry")
    )
    assert read(file) == [("101-1", 2, False, None), ("101-2", 2, None, None)]
    assert read(file, patient_id="SubjectKey")[0][0] == "SS_1"


def test_a_rave_audit_feed_is_applied_in_order():
    def change(key, inside, kind=""):
        return f'<SubjectData SubjectKey="uuid-{key}" v:SubjectKeyType="SubjectUUID" v:SubjectName="{key}" {kind}>{inside}</SubjectData>'

    feed = [
        change("A", form(items(ARM=1, DLT=0, RESPONSE=1))),
        change("B", form(items(ARM=1))),
        change("A", form('<ItemDataBoolean ItemOID="F.DLT" TransactionType="Upsert">true</ItemDataBoolean>')),
        change("A", form('<ItemData ItemOID="F.RESPONSE" IsNull="Yes"/>')),
        change("B", "", 'TransactionType="Remove"'),
    ]
    assert read(odm("".join(feed), 'FileType="Transactional"')) == [("A", 1, True, None)]


def facts(path):
    """Every (subject, event, field, value) in a vendor's file."""
    sheet = read_file(path.read_bytes(), Mapping())
    key = sheet.columns[0]
    return {
        (row.cells[key], row.cells.get(EVENT), name, "".join(value.split()))
        for row in sheet.rows
        for name, value in row.cells.items()
        if name != key and not name.startswith("redcap_")
    }


@needs_vendor_files
@pytest.mark.parametrize(
    ("project", "subjects", "sample"),
    [
        ("longitudinal", {"100", "220", "304"}, ("100", "enrollment_arm_1", "dob", "1983-09-23")),
        ("vignette-repeating", {"1", "2"}, ("1", None, "sbp", "1.2")),
        ("decimal-comma", {"1", "2", "3", "4"}, ("3", None, "weight", "123,4")),
        ("checkboxes-1", {"1", "2", "3", "4"}, ("3", None, "check_one___4", "1")),
        ("blank-for-gray-status", set("123456"), ("3", None, "bmi", "24.7")),
    ],
)
def test_redcaps_csv_and_odm_of_one_project_agree(project, subjects, sample):
    table, tree = (facts(VENDOR / "redcap" / f"{project}.{kind}") for kind in ("csv", "xml"))
    assert {each[0] for each in table} == {each[0] for each in tree} == subjects
    assert sample in table & tree
    # The ODM repeats the id as an item. The CSV names uploaded files, and has zeros for forms never opened.
    assert {each for each in tree - table if each[2] not in ("record_id", "study_id")} == set()
    assert {each for each in table - tree if not each[3].endswith((".jpg", ".png")) and each[3] != "0"} == set()


@needs_vendor_files
def test_the_rave_and_plain_odm_samples():
    assert facts(VENDOR / "rave" / "snapshot.xml") == {
        ("0001-MH-01 JAN 2000", "SUBJECT", "SURGERY.DEVICE", "日本語のテスト")
    }
    plain = facts(VENDOR / "odm" / "snapshot.xml")
    assert {each[0] for each in plain} == {"SS_0001", "SS_0002"}
    assert ("SS_0001", "SE.SCREENING", "IT.AGE", "56") in plain


@given(st.sampled_from(list(ORDINARY)), st.lists(st.tuples(st.integers(0, 10**6), st.binary(max_size=3)), max_size=4))
def test_a_damaged_file_is_read_or_refused_and_never_crashes(name, edits):
    content = bytearray(ORDINARY[name].encode() if isinstance(ORDINARY[name], str) else ORDINARY[name])
    for place, replacement in edits:
        content[place % len(content) : place % len(content) + 1] = replacement
    try:
        arms = {arm for _, arm, _, _ in read(bytes(content))}
    except InvalidInputError as error:
        arms = set() if error.problem else {None}
    assert arms <= {1, 2, 3, 4, 5}


def test_new_patients_are_taken_in_the_order_of_their_dates():
    assert [each[0] for each in read("patient id,arm,start date\nA,2,2026-02-01\nB,1,2026-01-01 9:30")] == ["B", "A"]


def test_new_patients_are_taken_in_the_order_of_their_cohorts():
    """Listed newest first, these once stopped an mTPI trial whose true order goes on at the lowest dose."""
    rows = [
        f"{cohort}{n},{arm},{letter == 'T'},{cohort}"
        for cohort, (arm, *letters) in enumerate(["1NNN", "2TTN", "1TTT"], 1)
        for n, letter in enumerate(letters)
    ]
    found = records("\n".join(["patient id,arm,dlt,cohort", *reversed(rows)]), example("mtpi"))
    assert [each.cohort for each in found.patients] == [1, 1, 1, 2, 2, 2, 3, 3, 3]
    assert [each.code for each in found.warnings] == ["reordered"]
    trial = apply(start_trial(parse_design(example("mtpi"))), ImportRecords(found.patients), None)
    assert decide(trial).next_dose.arm == 1


@pytest.mark.parametrize(
    "file",
    [
        "patient id,arm,cohort\nA,2,2\nB,1,\nC,1,1",
        "patient id,arm,cohort,start date\nA,2,2,2026-01-01\nC,1,1,2026-02-01",
        "patient id,arm,cohort\n1,1,1\n2,1,1\n3,1,1\nA,2,2\nC,1,1",
    ],
    ids=["one has none", "against the dates", "a dose level returned to"],
)
def test_cohorts_whose_order_is_in_doubt_are_refused(file):
    with pytest.raises(InvalidInputError, match=r'"C", of cohort 1, .* after a later cohort'):
        read(file)
    assert read(file, example("maxed"))[-1][0] == "C"  # it has no cohorts, so there they are only labels


def test_a_stated_order_comes_first():
    file = "patient id,arm,cohort,Record order\nnew,2,3,\nC,1,1,10\nA,2,2,9"
    assert [each[0] for each in read(file)] == ["A", "C", "new"]
    with pytest.raises(InvalidFileError, match="row 4, column Record order"):
        read(file.replace("9", "ninth"))


def test_cohorts_of_two_tracks_may_overlap():
    file = "patient id,arm,cohort,track\nA,1,1,escalation\nB,0,2,randomized\nC,1,1,escalation"
    assert [each[0] for each in read(file, example("seamless"))] == ["A", "B", "C"]


@pytest.mark.parametrize("option", [{"repeats": "any"}, {"true_from": 1}])
def test_options_for_a_yes_or_no_are_refused_on_anything_else(option):
    with pytest.raises(ValueError, match="for a yes or no"):
        Mapping(arm={"field": "arm"} | option)
    with pytest.raises(InvalidInputError, match="for a yes or no"):
        read("patient id,arm,score\nA,1,2\nA,1,3", SCORED, efficacy={"field": "score"} | option)


@pytest.mark.parametrize(
    ("file", "named"),
    [
        ('[{"patient_id": "A", "arm": 1, "x\\ud800": 1}]', "half of a character"),
        (f'[{{"arm": {"9" * 5000}}}]', "400 digits"),
    ],
    ids=["surrogate", "huge number"],
)
def test_json_that_could_not_be_written_back_is_refused(file, named):
    with pytest.raises(InvalidInputError, match=named):
        read(file)


def test_an_export_with_thousands_of_other_columns():
    others = [f"some_other_field_{number}" for number in range(8000)]
    assert read(";".join(["record_id", "arm", *others]) + ("\nA;2" + ";" * 8000) * 260) == [("A", 2, None, None)]


def test_a_redcap_export_whose_columns_were_moved_is_not_judged_by_the_wrong_form():
    file = "efficacy_complete,response,toxicity_complete,dlt___1,dosing_complete,arm,record_id\n2,1,0,0,2,1,A"
    assert read(file) == [("A", 1, None, True)]
    with pytest.raises(InvalidFileError, match="not in REDCap's order"):
        read(file.replace("toxicity_complete", "day_28_complete"))


def test_an_event_that_nobody_has_is_warned_of():
    found = records("record_id,redcap_event_name,arm,dlt\nA,day_28,1,1", toxicity={"field": "dlt", "event": "day28"})
    assert [each.code for each in found.warnings] == ["event_not_found"]


def test_a_workbooks_merged_dose_formula_errors_and_unnamed_column():
    file = io.BytesIO()
    with xlsxwriter.Workbook(file) as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["patient id", "dose", None, "dlt"])
        sheet.write_column(1, 0, ["A", "B"])
        sheet.merge_range(1, 1, 2, 1, 4)
        sheet.write(1, 2, "seen by Dr Roy")
        sheet.write_formula(1, 3, "=1/0", None, "#DIV/0!")
    content = edited(file.getvalue(), ' fullCalcOnLoad="1"', "")  # as Excel saves it
    assert read(content) == [("A", 3, None, None), ("B", 3, None, None)]
    assert [each.code for each in records(content).warnings] == ["formula_errors", "columns_ignored"]
