"""Judging columns, rows and values, kind by kind. A file's lines are written here with | between them."""

from datetime import UTC, datetime

import pytest

from decision_engines import InvalidInputError, Patient, parse_design
from decision_engines.conduct.events.patients import ImportRecords
from decision_engines.conduct.events.procedures import SetProcedures
from decision_engines.conduct.trial import apply, start_trial
from decision_engines.trial.procedures import Procedures
from service.intake.formats.files import read_file
from service.intake.mapping import Mapping
from service.intake.meaning.records import read_records
from tests.support.files import workbook
from tests.support.variants import example

NOW = datetime(2026, 12, 1, tzinfo=UTC)
BOIN = {"kind": "boin", "doses": [10, 20, 40, 60, 80], "dose_unit": "mg", "target_toxicity": 0.3, "max_patients": 30}
TIMED, EXTRA = BOIN | {"toxicity_window_days": 28}, BOIN | {"extra_doses": [15]}
EFFTOX = example("efftox")
TWO = [("101", 1, False), ("102", 2, True)]
GRADED = {"toxicity": {"field": "grade", "true_from": 3}}


def records(file, design=BOIN, known=(), **mapping):
    return read_for_trial(file, design, patients=[Patient(patient_id=name, arm=1) for name in known], **mapping)


def read_for_trial(file, design=BOIN, procedures=None, patients=(), withheld=(), **mapping):
    """Read a file for a trial that has these procedures, and these patients on record."""
    content, mapping = file.replace("|", "\n").encode() if isinstance(file, str) else file, Mapping(**mapping)
    state = start_trial(parse_design(design))
    for event in (SetProcedures(Procedures(**procedures or {})), ImportRecords(patients)):
        state = apply(state, event, NOW)
    return read_records(read_file(content, mapping), mapping, state, withheld, now=NOW)


def read(file, design=BOIN, known=(), **mapping):
    found = records(file, design, known, **mapping)
    return [(patient.patient_id, patient.arm, patient.toxicity) for patient in found.patients]


def refusal(file, design=BOIN, known=(), **mapping):
    with pytest.raises(InvalidInputError) as caught:
        records(file, design, known, **mapping)
    return str(caught.value)


def cautions(found):
    return [warning.code for warning in found.warnings if warning.severity == "caution"]


def each_of(name, text):
    return pytest.mark.parametrize(name, [case.strip() for case in text.split(";")])


@each_of(
    "header",
    """Subject #; Patient No; Pt.; Pat.-Nr.; Patientennummer; N° patient; Participant Number; SubjectID; subj_id; ID;
    Unique Subject Identifier; Study No.; Screening number; Subject.No.; ID del paciente; Patient ID (site-number);
    Patient code; 受试者编号; Study ID""",
)
def test_headers_of_the_id(header):
    assert read(f"{header},Dose level,DLT|101,1,N|102,2,Y") == TWO


@each_of(
    "header",
    """DLT?; DLT (Y/N); DLT Yes/No; DLTYN; DLTFL; Any DLT; C1 DLT; DLT in cycle 1; DLT (cycle 1); DLT observed?;
    Did the subject experience a DLT?; Dose-limiting toxicity (DLT); Dose Limiting Toxicities; DLT within 28 days;
    Toxicité dose-limitante; Dosislimitierende Toxizität; DLT ja/nein; DLT (Y/N - if yes give date); dlt_yn; DLT_E1_C1;
    "DLT (1=yes, 0=no)"; DLT status; DLT (per protocol); DLT during DLT period; DLT (days 1-28); hadDLT; tox;
    DLT (drug related); DLT (to date); DLT (evaluable patients only); DLT (Y/N/not evaluable)""",
)
def test_headers_of_toxicity(header):
    assert read(f"Subject,Dose level,{header}|101,1,0|102,2,1") == TWO


@each_of(
    "column",
    """Level,1,2; Dose Lvl,1,2; DOSELEVEL,1,2; Dosisstufe,1,2; Palier de dose,1,2; Dose level (1-5),1,2;
    Dose level no.,1,2; Current dose level,1,2; Dose (level),1,2; dose_mg,10,20; Dose [mg],10,20; Dose in mg,10,20;
    Dosis (mg),10,20; Starting dose,10,20; Dose received (mg),10,20; C1D1 dose (mg),10,20; Dose level,10,20;
    Dose level mg,10,20; Dose (actual),10,20; DL,DL 1,dl2; DL,I,II; DL,Dose Level 1,L2; DL,DL1 - 10 mg,DL2: 20mg;
    DL,10 mg (DL1),Level 2 20 mg; Dose,DL1,20 milligrams; Actual Treatment,10 mg,20 mg""",
)
def test_headers_and_values_of_the_dose(column):
    header, first, second = column.split(",")
    assert read(f"Subject,{header},DLT|101,{first},N|102,{second},Y") == TWO


@each_of("header", "Dose (mg/m²); Dose mg/m^2; dose_mg_m2; Dose (mg per m2); Dose (mg/sqm)")
def test_a_unit_is_checked_however_it_is_spelt(header):
    file = f"Subject,{header},DLT|101,10,N|102,20,Y"
    assert read(file, BOIN | {"dose_unit": "mg/m2"}) == TWO
    assert "Nothing is converted" in refusal(file)


@each_of("cell", "DL-1; DL -1; Level −1; -1; 0; 1a; 1 (20 mg); 1 (10 g); 1-2; 10 mg BID; Cohort 1; 20/10; 15 mg")
def test_a_level_in_doubt_is_refused(cell):
    assert "row 2, column Dose level" in refusal(f"Subject,Dose level,DLT|101,{cell},N|102,2,Y")


@each_of(
    "column",
    """DLT date,,2026-03-04; Dose reductions,2,1; DLT description,,Rash; DLT grade,1,0; Previous dose level,2,1;
    Next dose (mg),20,40; Prior toxicity,Y,N; Number of DLTs,0,2; Reason for dose change,1,1; Any toxicity,Y,Y;
    Toxicity,Y,Y; Skin toxicity,Y,N; Toxicity (grade),1,3; Evaluable (PK),N,N; Evaluable for response,N,N;
    Response evaluable,N,N; Arm,A,A; Treatment arm,Mono,Mono; Paracetamol dose,500,20; Dose (mg/m2),6,11;
    Patient initials,AB,CD; Patient,AB,AB; STUDYID,X-1,X-1; Hemoglobin level,4,5; Dose number,3,3; DLT,,Rash;
    Active,N,N; Status,Withdrawn,Removed; Treatment complete,N,N; Days to DLT,,12; Cohort,A,B; Response,SD,PR;
    Start date,soon,later; Track,x,y; Site name,Leeds,York; DLT-free,Y,N; Cumulative dose (mg),40,80;
    Completed,N,N; DLT reviewed,Y,Y; DLT cycle,1,1; Study arm,1,1; Dose level cycle 2,2,1; Dose cohort,1,3;
    DLT (resolved Y/N),Y,N; DLT (evaluable Y/N),Y,Y; Evaluable disease,N,N""",
)
def test_a_column_about_something_else_changes_nothing(column):
    header, first, second = column.split(",")
    found = records(f"{header},Subject No.,Dose level,DLT Y/N|{first},101,1,N|{second},102,2,Y").patients
    assert [(patient.patient_id, patient.arm, patient.toxicity, patient.evaluable) for patient in found] == [
        (*patient, True) for patient in TWO
    ]


@each_of(
    "column",
    """DLT (adjudicated),Y,Y; DLT per Dr Lee,N,N; Cycle 2 DLT,Y,N; Toxicity,N,N; Actual dose (mg),10,10; Dose mg,10,40;
    Planned dose level,1,3; Dose group,1,1; Not evaluable,N,Y; Evaluable (PP set),Y,N; Subject Number,7,8""",
)
def test_a_rival_that_disagrees_is_refused_until_it_is_ignored(column):
    header, first, second = column.split(",")
    file = f"Subject No.,Dose level,DLT,{header}|101,1,N,{first}|102,2,Y,{second}"
    assert header in refusal(file)
    assert read(file, ignore=[header]) == TWO


@each_of(
    "header",
    "No DLT; DLT-free; Cycle 2 DLT; Any toxicity; Grade 3+ toxicity; DLT assessed; DLT date; TDL grave; "
    "DLT unconfirmed; DLT assessment",
)
def test_a_doubtful_header_alone_is_not_taken_for_toxicity(header):
    assert "may hold toxicity" in refusal(f"Subject,Dose level,{header}|101,1,N|102,2,Y")


def test_values_or_a_key_may_settle_what_a_heading_leaves_open():
    assert read("Subject,Dose level,DLT assessment|101,1,No DLT|102,2,DLT") == TWO
    assert "may hold toxicity" in refusal("Subject,Dose level,Cycle 2 DLT assessment|101,1,No DLT|102,2,DLT")
    assert read("Subject,Dose level,DLT (O/N)|101,1,N|102,2,O") == TWO
    assert "write yes or no" in refusal("Subject,Dose level,DLT|101,1,N|102,2,O")


def test_a_doubtful_dose_must_agree_with_the_record():
    assert read("Subject,Dose group,DLT|101,10,N", known=["101"]) == [("101", 1, False)]
    assert "Dose group" in refusal("Subject,Dose group,DLT|101,2,N", known=["101"])


def test_which_column_is_the_id():
    assert read("record_id,Subject No.,arm,dlt|1,101,1,N", known=["101"]) == [("101", 1, False)]
    assert read("record_id,Subject No.,arm,dlt|1,101,1,N") == [("1", 1, False)]
    assert "could be the patient's id" in refusal("Record ID,Subject No.,arm,dlt|1,101,1,N|2,101,1,N")
    assert read("Screening No.,Enrollment No.,arm,dlt|S01,101,1,N") == [("101", 1, False)]
    assert "patient's id" in refusal("STUDYID,Who,arm,dlt|X-1,101,1,N|X-1,102,1,N")
    assert "SUBJID, which is missing" in refusal("Subject,arm|101,1", patient_id="SUBJID")
    rave = "studyid,subjectId,Subject,siteid,Site,RecordId,RecordActive,ARM,DLT,DLT_STD"
    rave += "|7,55,101,3,Leeds,1,1,1,No,0|7,56,102,3,Leeds,2,1,2,Yes,1|EOF"
    assert read(rave) == TWO


@each_of("name", "01-Jan; Mar-01; 1/2/2026; 2026-01-02; 1.01E+11; pt-01; PT 01; PT01")
def test_an_id_that_was_rewritten_is_refused(name):
    assert "row 3" in refusal(f"Subject,arm,DLT|PT-01,1,N|{name},1,N")


def test_ids_that_only_look_odd_are_patients():
    names = ["MAR-01", "ALL-101", "SUM01", "DL1-01", "TEST-7", "01 003", "Patient 4", "10X-1", "1001-01-01"]
    assert [patient[0] for patient in read("|".join(["Subject,arm", *(f"{name},1" for name in names)]))] == names
    assert [patient[0] for patient in read("Subject,arm,DLT|SD,1,N|NA,1,N|AB,1,")] == ["SD", "NA", "AB"]
    assert "into a date" in refusal(workbook([["Subject", "arm"], [datetime(2026, 1, 2, tzinfo=UTC).date(), 1]]))


@each_of(
    "row",
    """TOTAL:,2,1; Grand total,,1; Subtotal cohort 1,3,1; Total (n=2),,1; Gesamt,2,1; n=2,,1; Mean,1.5,; DLT rate,,50%;
    All patients,2,1; ,Total,1; Cohort 2,2,; Dose Level 2 (20 mg),,; --- Cohort 2 ---,2,; 20 mg,2,; Expansion cohort,2,;
    TBC,2,; Slot 3,2,; (open),2,; ?,2,; 10X,2,; ,2,; Reserved,2,pending; Example,1,N; * withdrew on day 3,,; EOF,,;
    Key:,1 = 10 mg,Y = yes; 103,Screen failure,; 103,not dosed,N/A; 103,,; ,(1-5),(Y/N)""",
)
def test_a_stray_row_is_skipped_and_reported(row):
    found = records(f"Subject,Dose level,DLT|101,1,N|{row}|102,2,Y")
    assert [(patient.patient_id, patient.arm, patient.toxicity) for patient in found.patients] == TWO
    assert [row.place for row in found.reading.skipped] == ["row 3"]


@each_of("row", "TBD,2,Y; Cohort 1,1,0; ,2,Y; 103,Screen fail,Y; Yhteensä,2,1; Vapaa,2,; Subject,DLT,Dose level")
def test_a_row_in_doubt_is_refused(row):
    assert "row 4" in refusal(f"Subject,Dose level,DLT|101,1,N|102,2,Y|{row}")


@each_of("column", "Archived,no,yes; is_deleted,0,1; RecordActive,True,False; Participant Status,Not Set,Archived")
def test_a_deleted_record_is_skipped_with_a_caution(column):
    header, kept, gone = column.split(",")
    found = records(f"Participant Id,{header},arm,DLT|101,{kept},1,N|102,{gone},1,Y")
    assert ([patient.patient_id for patient in found.patients], cautions(found)) == (["101"], ["records_skipped"])


def test_a_file_that_lists_people_and_yields_none_is_refused():
    assert "lists people" in refusal("Subject,Step,DLT|101,1,|102,1,")
    assert read("Subject,Dose level,DLT") == []


@each_of(
    "top",
    """Study ID,ABC-1,Dose level,2|Subject,Dose,DLT; Patient:,all,DLT:,yes|Subject,Dose,DLT;
    Patient list,Dose level|Subject,Dose,DLT;
    Subject,Dose,DLT|,mg,Y/N; Subject,Dose,DLT|(text),[mg],1=yes; Subject,Treatment,Outcome|,Dose,DLT;
    ,Treatment,DLT|Subject,Dose,Y/N; Subject number,Amount given,Any DLT?|SUBJID,DOSE,DLTYN""",
)
def test_the_header_is_found_under_titles_and_across_two_rows(top):
    assert read(f"{top}|101,10,N|102,20,Y") == TWO


def test_both_rows_of_a_header_count():
    assert "unit is g" in refusal("Subject,Dose,DLT|,(g),|101,10,N")
    assert read("Subject,Dose,DLT,|,,Evaluable,Y/N|101,10,Y,N") == [("101", 1, False)]
    found = records(",,Safety,Response|Subject,Dose,DLT,Evaluable|101,1,Y,N", EFFTOX).patients[0]
    assert (found.evaluable, found.efficacy_evaluable) == (True, False)


@pytest.mark.parametrize(
    ("cells", "meaning"),
    [
        ("Sí; OUI; wahr; 1 - Yes; Yes (grade 4 neutropenia); Y: rash; DLT; 是", (True, True)),
        ("Não; nee; FAUX; 0 = No; No DLT; No (Gr 2 rash)", (False, True)),
        ("TBC; ?; ND; not yet evaluable; in progress; ausstehend; ##USER_MISSING_99##", (None, True)),
        ("N/E; Not evaluable; non-evaluable; Inevaluable; NE (withdrew); nicht auswertbar", (None, False)),
        (
            "None; x; Y/N; Yes?; Possible; No - withdrew day 3; No (so far); "
            "Yes - not related; Yes (unconfirmed); 2; -99",
            None,
        ),
    ],
)
def test_spellings_of_an_outcome(cells, meaning):
    for cell in cells.split("; "):
        file = f"Subject,arm,DLT|101,1,{cell}"
        if meaning is None:
            assert "row 2, column DLT" in refusal(file)
        else:
            assert [(patient.toxicity, patient.evaluable) for patient in records(file).patients] == [meaning], cell


@each_of("ending", "Response|101,1,Y,NE; Evaluable (RECIST)|101,1,Y,N; Efficacy evaluable?|101,1,Y,Not evaluable")
def test_an_unevaluable_response_leaves_toxicity_counted(ending):
    found = records(f"Subject,arm,DLT,{ending}", EFFTOX).patients[0]
    assert (found.toxicity, found.evaluable, found.efficacy, found.efficacy_evaluable) == (True, True, None, False)


def test_unused_columns_may_contradict_each_other():
    assert read("Subject,arm,DLT,Response,Evaluable (RECIST)|101,1,N,NE,Y") == [("101", 1, False)]


def test_not_evaluable_must_agree_with_the_rest():
    assert "make them agree" in refusal("Subject,arm,DLT,Evaluable|101,1,NE,Y")
    assert "make them agree" in refusal("Subject,arm,DLT|101,1,NE|101,1,Y")
    assert cautions(records("Subject,arm,DLT,DLT evaluable|101,1,Y,N")) == ["outcome_not_counted"]


def test_grades():
    cells = {"0": False, "Gr.2": False, "II": False, "G3": True, "Grade IV": True, "3 - Severe": True, "5.0": True}
    for cell, is_toxic in cells.items():
        assert read(f"Subject,arm,grade|1,1,{cell}", **GRADED) == [("1", 1, is_toxic)]
    for cell in ("6", "99", "-1", "2.5", "2-3", "Grade 2/3", "II or III"):
        assert "from 0 to 5" in refusal(f"Subject,arm,grade|1,1,{cell}", **GRADED)
    assert read("Subject,arm,QTc|1,1,510", toxicity={"field": "QTc", "true_from": 500}) == [("1", 1, True)]


@each_of(
    "column",
    """First dose,3rd March 2026; Date of first dose,03MAR2026:00:00:00; Cycle 1 Day 1,3. März 2026; EXSTDTC,20260303;
    Treatment start,3 mars 26; C1D1 date,46084; Therapiebeginn,2026-Mar-03; Start date,Tue 3 Mar 2026""",
)
def test_start_dates(column):
    header, cell = column.split(",")
    file = f"Subject,arm,AE start date,Consent date,{header}|1,1,2026-05-05,2026-01-01,{cell}"
    assert records(file, TIMED).patients[0].started_at == datetime(2026, 3, 3, tzinfo=UTC)


def test_dates_in_doubt():
    assert records("Subject,arm,C1D1 (MM/DD/YY)|1,1,03/04/26", TIMED).patients[0].started_at.month == 3
    for cell in ("03/04/2026", "2028-01-01", "44622", "24168", "1900-01-05", "Mar 2026", "3 jui 2026"):
        assert "column C1D1" in refusal(f"Subject,arm,C1D1|1,1,{cell}", TIMED)
    # With no window, dates give only the order.
    found = records("Subject,arm,Start date|1,1,03/04/2026|2,1,05/04/2026")
    assert (found.warnings[0].code, cautions(found)) == ("column_set_aside", [])
    assert "date_order" in refusal("Subject,arm,Start date|1,1,03/04/2026|2,1,02/05/2026")


def test_dates_that_may_be_year_first_are_not_read_as_long_ago():
    def starts(*cells, **mapping):
        file = "Subject,arm,C1D1|" + "|".join(f"{number},1,{cell}" for number, cell in enumerate(cells, 1))
        return sorted(patient.started_at.date().isoformat() for patient in records(file, TIMED, **mapping).patients)

    for cells in (["26-01-15"], ["25.12.24", "26.01.07"], ["26/11/03 09:30"], ["26-11-23"], ["27-01-05"]):
        with pytest.raises(InvalidInputError, match="day or year first"):
            starts(*cells)
    assert starts("26-01-15", date_order="day_first") == ["2015-01-26"]
    assert starts("26-01-15", "03-02-15") == ["2015-01-26", "2015-02-03"]
    assert starts("25/03/26") == ["2026-03-25"]
    assert starts("27/03/26") == ["2026-03-27"]


def test_a_percentage_is_read_on_the_endpoints_scale():
    file = "Subject,arm,Response|1,1,35%"
    for top, expected in ((100, 35), (1, 0.35)):
        design = example("bqd", endpoint={"type": "bounded", "min": 0, "max": top}, clinical_difference=top / 10)
        assert records(file, design).patients[0].efficacy == expected
    assert "35 or 0.35" in refusal(file, example("bqd", endpoint={"type": "continuous"}))


@each_of("header", "Response (% change); Efficacy (biomarker); Response (after 2 cycles); Best overall response")
def test_headers_of_efficacy(header):
    assert records(f"Subject,arm,{header},Response date|1,1,yes,2026-01-01", EFFTOX).patients[0].efficacy is True


def test_once_a_dose_is_added_a_level_needs_its_amount():
    assert "15 mg or 20 mg" in refusal("Subject,Dose level|1,2", EXTRA).replace("20 mg or 15 mg", "15 mg or 20 mg")
    assert "doses were added" in refusal("Subject,arm|1,DL2", EXTRA)
    for file, arm in (
        ("Dose level|1,1", 1),
        ("arm|1,6", 6),
        ("DL|1,2 (15 mg)", 6),
        ("DL,Dose|1,2,20", 2),
        ("DL,Dose|1,1a,15", 6),
    ):
        assert read(f"Subject,{file}", EXTRA) == [("1", arm, None)]
    assert "another arm" in refusal("Subject,DL,Dose|1,2,60", EXTRA)
    assert read("Subject,DL|1,2", EXTRA, arm={"field": "DL", "values": {"2": 6}}) == [("1", 6, None)]


@each_of("header", "DLT period complete?; Follow-up completed; window_complete; Complete?")
def test_in_a_log_a_no_waits_for_the_window_and_a_yes_does_not(header):
    assert [patient[2] for patient in read(f"Subject,arm,DLT,{header}|1,1,N,Y|2,1,N,N|3,1,Y,N")] == [False, None, True]


def test_redcaps_labels_and_checkboxes():
    labels = "Record ID,Dose level,Complete?,DLT (choice=Yes),Complete?"
    labels += "|1,1,Incomplete,Checked,Complete|2,1,Complete,Unchecked,Incomplete"
    assert [patient[2] for patient in read(labels)] == [True, None]
    boxes = "record_id,arm,dlt___1,dlt____999,dlt___3,tox_complete|1,1,0,1,0,2|2,1,0,0,0,2"
    assert [patient[2] for patient in read(boxes)] == [None, False]
    assert "dlt___3" in refusal(boxes + "|3,1,0,0,1,2")


@pytest.mark.parametrize(
    ("window", "events", "expected"),
    [(2, [], False), (0, [], None), (2, ["1,2"], False), (0, ["1,2"], None), (2, ["1,2", "4,2"], True),
     (0, ["4,2"], True), (2, ["1,2", ",0"], None), (2, ["1,0"], None)],
)  # fmt: skip
def test_a_repeating_log_is_closed_by_a_status_on_another_form(window, events, expected):
    rows = [f"1,,,1,{window},,", *(f"1,ae,{number},,,{event}" for number, event in enumerate(events, 1))]
    file = "|".join(
        ["record_id,redcap_repeat_instrument,redcap_repeat_instance,arm,window_complete,grade,ae_complete", *rows]
    )
    source = GRADED["toxicity"] | {"repeats": "any", "final_when": {"field": "window_complete"}}
    assert read(file, toxicity=source) == [("1", 1, expected)]


def test_openclinicas_table():
    header = (
        "Study Subject ID,Subject Status,StartDate_E1,Event Status_E1,CRF Version Status_E1_C1,LEVEL_E1_C1,DLT_E1_C1"
    )
    rows = [
        "available,x,completed,locked",
        "available,x,stopped,locked",
        "available,x,completed,invalid",
        "removed,x,completed,locked",
    ]
    file = "|".join([header, *(f"{number},{row},1,0" for number, row in enumerate(rows))])
    assert read(file, TIMED) == [("0", 1, False), ("1", 1, None)]
    assert cautions(records("Study Subject ID,LEVEL_E1_C1,DLT_E1_C1|1,1,0")) == ["form_status_missing"]
