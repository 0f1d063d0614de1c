"""Doubts that a file's own values settle. Each rule stands beside the nearest files that it must not read."""

import json

import pytest

from decision_engines import InvalidInputError, Patient
from tests.service.intake.test_meaning import BOIN, EFFTOX, TIMED, cautions, each_of, read_for_trial, records, refusal
from tests.service.intake.test_workbooks import LOG, in_each_format, struck
from tests.support.server import ok, refused
from tests.support.variants import example
from tests.support.workbooks import Tab, xlsx

FOUR = [("101", 1, False), ("102", 1, False), ("103", 2, True), ("104", 2, False)]
DAYS = "2026-06-01,2026-06-02,2026-07-06,2026-07-07"
SCORED = example("bqd", endpoint={"type": "continuous"})


def write_log(*others, dose="Dose level,1,1,2,2", toxicity="DLT,N,N,Y,N"):
    """Return a log of four patients. Each column is given as its heading and its cells."""
    columns = [column.split(",") for column in ("Subject,101,102,103,104", dose, toxicity, *others) if column]
    return "|".join(map(",".join, zip(*columns, strict=True)))


def write_doses(form, amounts=(10, 10, 20, 20), heading="Dose"):
    cells = (form.format(amount, level=BOIN["doses"].index(amount) + 1) for amount in amounts)
    return write_log(dose=",".join([heading, *cells]))


def read(file, design=BOIN, **options):
    found = read_for_trial(file, design, **options)
    assert cautions(found) == []
    return [(patient.patient_id, patient.arm, patient.toxicity) for patient in found.patients]


@pytest.mark.parametrize(
    ("dose", "start_arm", "expected"),
    [
        ("Dose level,1,1,2,2", 2, ["levels_in_doubt"]),
        ("Dose,DL1,DL1,DL2,DL2", 2, ["levels_in_doubt"]),
        ("Dose level,2,2,1,1", 2, []),
        ("Dose level,1,1,2,2", 1, []),
        ("Arm,1,1,2,2", 2, []),
    ],
)
def test_levels_that_may_be_counted_from_the_starting_dose(dose, start_arm, expected):
    assert cautions(records(write_log(dose=dose), BOIN | {"start_arm": start_arm})) == expected


def list_values(file, field, design):
    found = records(file, design)
    assert cautions(found) == []
    return [getattr(patient, field) for patient in found.patients]


@each_of(
    "form",
    """{} mg BID; {}mg/day; {} mg IV Q3W; {} mg D1-14; DL{level} ({} mg BID); Cohort {level}: {} mg; Selinexor {} mg;
    ZK-101 {} mg + pembrolizumab 200 mg; {} mg bd (DL{level})""",
)
def test_the_same_words_around_every_amount_change_nothing(form):
    assert read(write_doses(form)) == FOUR


def test_a_schedule_may_be_in_the_heading_or_in_the_design():
    assert read(write_doses("{}", heading="Dose (mg BID)")) == FOUR
    assert read(write_doses("{} mg"), BOIN | {"dose_unit": "mg/day"}) == FOUR
    assert "Nothing is converted" in refusal(write_doses("{} mg BID"), BOIN | {"dose_unit": "mg/day"})
    assert "Nothing is converted" in refusal(write_doses("{} mg BID", heading="Dose (mg/day)"))


@each_of(
    "form", "{} mg/kg BID; {} mg per lb; {} mg m-2 Q3W; {} mg/day/kg; {} mg or placebo; {} mg then 40 mg; {} g BID"
)
def test_words_that_make_it_another_dose_are_refused(form):
    assert "column Dose" in refusal(write_doses(form))


@each_of("cells", "10 mg QD,10 mg BID,20 mg BID,20 mg BID; 10 mg,10 mg,20 mg BID,20 mg BID; 5 mg BID,10 mg BID,,")
def test_two_schedules_or_an_amount_off_the_list_are_refused(cells):
    assert "column Dose" in refusal(write_log(dose=f"Dose,{cells}"))


def test_double_or_half_of_each_dose_is_refused_though_it_is_on_the_list():
    assert "column Dose" in refusal(write_doses("{} mg/day", (20, 20, 40, 40)))
    from_20 = BOIN | {"start_arm": 2}
    assert "column Dose" in refusal(write_doses("{} mg BID"), from_20)
    assert "column Dose" in refusal(write_doses("{} mg/day", (40, 40, 20, 20)), from_20)
    assert [arm for _, arm, _ in read(write_doses("{} mg BID", (20, 20, 10, 10)), from_20)] == [2, 2, 1, 1]


def test_in_a_trial_under_way_a_schedule_must_agree_with_the_record():
    later = write_doses("{} mg BID", (20, 20, 40, 40))
    assert [arm for _, arm, _ in read(later, patients=[Patient(patient_id="101", arm=2)])] == [2, 2, 3, 3]
    for on_record in (Patient(patient_id="101", arm=2), Patient(patient_id="001", arm=1)):
        with pytest.raises(InvalidInputError, match="column Dose"):
            read(write_doses("{} mg BID"), patients=[on_record])


@each_of("levels", "1,1,-1,-1; DL1,DL1,DL0,DL0; 0,0,-1,-1")
def test_levels_may_count_from_the_starting_dose_beside_their_amounts(levels):
    file = write_log("Dose (mg),20,20,10,10", dose=f"Dose level,{levels}")
    assert [arm for _, arm, _ in read(file, BOIN | {"start_arm": 2})] == [2, 2, 1, 1]
    assert "column Dose" in refusal(file, BOIN | {"start_arm": 3})


@pytest.mark.parametrize(
    ("levels", "amounts", "start"),
    [("1,1,2,2", "20,20,40,40", 1), ("2,2,3,3", "10,10,20,20", 1), ("1,1,2,2", "20,20,40,20", 2),
     ("1,1,2,2", "20,20,40,", 2), ("2,2,3,3", "40,40,60,60", 2)],
)  # fmt: skip
def test_levels_that_disagree_with_their_amounts_in_any_other_way_are_refused(levels, amounts, start):
    file = write_log(f"Dose (mg),{amounts}", dose=f"Dose level,{levels}")
    assert "another arm" in refusal(file, BOIN | {"start_arm": start})


def test_a_million_cells_however_it_is_spelt():
    design = BOIN | {"dose_unit": "million cells"}
    assert read(write_doses("{} x 10^6 CAR-T cells"), design) == FOUR
    assert read(write_doses("{}", heading="Dose (x10^6 cells)"), design) == FOUR
    for form in ("{} x 10^7 cells", "{} x 10^6 cells/kg", "{} x 10^60 cells"):
        assert "column Dose" in refusal(write_doses(form), design)


@pytest.mark.only_on("sqlite")
def test_a_sites_first_file_is_not_taken_for_the_start_of_the_trial(api):
    trial = api.trial(BOIN)
    ok(trial.upload(b"Subject,Site,Dose,DLT\n001,Leeds,10 mg,N"))
    york = trial.as_role("coordinator", sites=["York"])
    assert "column Dose" in refused(york.upload(b"Subject,Site,Dose,DLT\n101,York,10 mg BID,N"), 422)


@each_of(
    "dose",
    """Selinexor (mg),10,10,20,20; Total dose (mg),10,10,20,20; Dawka (mg),10,10,20,20; RT dose level,1,1,2,2;
    剂量组 Dose Group,10 mg,10 mg,20 mg,20 mg; Randomization Group,10 mg,10 mg,20 mg,20 mg; Dose cohort,DL1,DL1,DL2,DL2;
    Cohort,10 mg,10 mg,20 mg,20 mg; TRT01P,10 mg,10 mg,20 mg,20 mg""",
)
def test_the_only_column_with_the_trials_doses_is_the_dose(dose):
    assert read(write_log(dose=dose)) == FOUR


@each_of(
    "dose",
    """Dexamethasone (mg),10,10,10,10; Dexamethasone (mg),20,20,40,40; Selinexor (mg/kg),10,10,20,20; Group,10,10,20,20;
    Max dose (mg),10,10,20,20; Cycle 2 dose (mg),10,10,20,20; Reduced dose (mg),10,10,20,20; Dose cohort,1,1,2,2;
    Next dose (mg),10,10,20,20; Final dose (mg),10,10,20,20; Dose dispensed (mg),10,10,20,20""",
)
def test_a_column_that_may_hold_other_amounts_is_not_the_dose(dose):
    assert "dose" in refusal(write_log(dose=dose))


def test_two_columns_that_fit_the_dose_must_agree():
    assert "Annos" in refusal(write_log("Annos,10,20,40,40", dose="Dexamethasone (mg),10,10,20,20"))
    assert "another arm" in refusal(write_log("TRT01A,10 mg,20 mg,20 mg,20 mg", dose="TRT01P,10 mg,10 mg,20 mg,20 mg"))


@each_of("heading", "Dose-limiting AE; Acute DLT; DLT 발생 여부; DLT durante el primer ciclo")
def test_a_dlt_among_other_words(heading):
    assert read(write_log(toxicity=f"{heading},N,N,Y,N")) == FOUR


@each_of(
    "toxicity",
    """DLT 평가 가능,Y,Y,N,Y; DLT 평가 완료,N,N,N,N; DLT cleared,Y,N,N,N; Possible DLT,N,N,Y,N; DLT-frei,Y,N,N,N;
    DLT suspected,N,N,Y,N; Neuro toxicity,N,N,Y,N; Acute DLT,0,0,3,1; DLT exclusion,N,N,Y,N""",
)
def test_a_column_that_may_say_something_else_of_a_dlt_is_refused(toxicity):
    assert "may hold toxicity" in refusal(write_log(toxicity=toxicity))


def test_one_of_two_kinds_of_dlt_is_not_read():
    assert "may hold toxicity" in refusal(write_log("Late DLT,Y,N,N,N", toxicity="Acute DLT,N,N,Y,N"))


def test_evaluable_among_other_words():
    assert list_values(write_log("DLT evaluable 평가 가능,Y,N,Y,Y"), "evaluable", BOIN) == [True, False, True, True]
    assert "may hold evaluable" in refusal(write_log("DLT evaluable 제외,N,N,N,Y"))


@each_of("heading", "Efficacy - cure at Day 30 (Yes/No); ACR20 response; Haematological response; Complete response")
def test_efficacy_among_other_words(heading):
    assert list_values(write_log(f"{heading},Y,N,N,"), "efficacy", EFFTOX) == [True, False, False, None]


@each_of("heading", "Lack of efficacy; Loss of response; Response evaluated; Efficacy population; Early response")
def test_words_that_turn_efficacy_are_refused(heading):
    assert "may hold efficacy" in refusal(write_log(f"{heading},Y,N,N,"), EFFTOX)


def test_efficacy_is_not_chosen_from_two_columns_that_fit():
    scores = "response_womac_wk12,4.2,11.5,-3,"
    assert list_values(write_log(scores), "efficacy", SCORED) == [4.2, 11.5, -3, None]
    assert "column VAS" in refusal(write_log(scores, "VAS,1,5,3,"), SCORED)
    assert "column Cure" in refusal(write_log("Antibody response,Y,N,N,", "Cure,N,N,Y,"), EFFTOX)
    assert "may hold efficacy" in refusal(write_log("WOMAC responder,1,0,0,"), SCORED)


@each_of("heading", "RT start date; CAR-T infusion date; Date of first ZK-101 dose; 첫 투여일 First dose date; FDOSEDT")
def test_a_start_among_other_words(heading):
    starts = list_values(write_log(f"{heading},{DAYS}"), "started_at", TIMED)
    assert [start.date().isoformat() for start in starts] == DAYS.split(",")


@each_of(
    "heading",
    """Lymphodepletion start date; Bridging therapy start; Symptom start date; Run-in treatment start; First visit date;
    Drug delivery date; Date of first dose ordered; PDOSEDT""",
)
def test_the_start_of_something_else_is_refused(heading):
    assert "may hold started_at" in refusal(write_log(f"{heading},{DAYS}"), TIMED)


def test_a_start_is_not_chosen_while_another_column_has_later_days():
    assert "column Aloitus" in refusal(write_log(f"RT start,{DAYS}", f"Aloitus,{DAYS.replace('06-0', '06-1')}"), TIMED)


@in_each_format
def test_a_column_that_is_read_for_its_values_is_checked_as_the_sheet_shows_it(write):
    rows = [["Subject", "Arm", "Acute DLT"], [101, 1, "N"], [102, 1, "N"], [103, 2, "Y"], [104, 2, "N"]]
    assert read(write(Tab(rows))) == FOUR
    assert cautions(records(write(Tab([*rows, [105, 2, struck("N")]])))) == ["struck_cells"]


def test_the_id_in_two_scripts_or_under_raves_label():
    for heading in ("대상자번호 Subject No.", "Subject Name"):
        assert read(write_log().replace("Subject", heading)) == FOUR
    assert "patient's id" in refusal("Subject Name,arm,DLT|Ann Lee,1,N")


def test_a_dash_is_a_no_only_beside_a_plus():
    assert read(write_log(toxicity="DLT,-,-,+,-")) == FOUR
    assert list_values(write_log(toxicity="DLT,-,-,Y,-"), "toxicity", BOIN) == [None, None, True, None]
    for cells in ("No,-,+,-", ",,+,", "-,±,+,-"):
        assert "write yes or no" in refusal(write_log(toxicity=f"DLT,{cells}"))


@each_of("cell", "In DLT period; Still in DLT window; Pending (D28 on 18 Dec); Under evaluation; Too early to assess")
def test_an_outcome_that_says_when_it_is_due_is_pending(cell):
    assert read(write_log(toxicity=f"DLT,N,N,Y,{cell}"))[-1] == ("104", 2, None)


@each_of("cell", "Pending - G3 rash; Pending DLT; In cycle 1; Ongoing neutropenia; TBC (likely yes)")
def test_a_pending_outcome_that_tells_of_an_event_is_refused(cell):
    assert "write yes or no" in refusal(write_log(toxicity=f"DLT,N,N,Y,{cell}"))


@pytest.mark.parametrize(
    ("heading", "note", "expected"),
    [
        ("Best response", "Responder = CR or PR (Lugano 2014)", [True, True, False, False]),
        ("Best response", "Efficacy = CR or PR or SD", [True, True, True, False]),
        ("Response (CR/PR)", "", [True, True, False, False]),
        ("Response (CR/CRi)", "", [True, False, False, False]),
        ("Response (CR/PR/SD)", "", None),
        ("Response (CR/PR/SD/PD)", "", None),
        ("Best response", "Responder = confirmed CR or PR", None),
        ("Best response", "Responder = CR or PR lasting 6 months", None),
        ("Best response", "Responder = CR or PR; efficacy = CR or PR or SD", None),
    ],
)
def test_categories_of_response_are_read_only_as_the_file_defines_them(heading, note, expected):
    file = f"{write_log(f'{heading},CR,PR,SD,PD')}|{note}"
    if expected:
        assert list_values(file, "efficacy", EFFTOX) == expected
    else:
        assert "write yes or no" in refusal(file, EFFTOX)


@pytest.mark.parametrize(
    ("name", "rows", "expected"),
    [
        ("SF", [["Screen #", "Reason"], ["S-04", "Brain mets"]], []),
        ("Screening", [["Patient ID", "Eligible"], [103, "No"]], []),
        ("Screen failures", [["Patient ID", "Planned dose"], [103, 10]], []),
        ("AEs", [["Patient ID", "AE term", "Start date"], [101, "Rash", "2026-06-03"]], []),
        ("Screening", [["Patient ID", "Start date"], [103, "2026-06-03"]], ["sheet_not_read"]),
        ("Screen failures", [["Patient ID", "Acute DLT"], [103, "Y"]], ["sheet_not_read"]),
        ("Part B", [["Patient ID", "Annos", "Haitta"], ["B-01", 10, "Y"]], ["sheet_not_read"]),
    ],
)
def test_a_sheet_of_people_who_were_never_treated_stops_nothing(name, rows, expected):
    assert cautions(records(xlsx(Tab(LOG), Tab(rows, name)))) == expected


def test_json_rows_under_another_name_or_with_parts():
    rows = [{"id": name, "dose": {"level": arm}, "dlt": {"occurred": toxicity}} for name, arm, toxicity in FOUR]
    assert read(json.dumps({"study": "X", "subjects": rows})) == FOUR
    for document in ({"escalation": rows, "expansion": rows}, {"screenFailures": rows}, {"subjects": []}):
        assert "list of objects" in refusal(json.dumps(document))


def test_an_adam_dataset_has_a_row_for_each_parameter():
    file = "USUBJID,TRTA,PARAMCD,PARAM,AVALC,ANL01FL,AVISIT,DTYPE"
    file += "|1,10 mg,DLT,Dose Limiting Toxicity,N,Y,Cycle 1,|1,10 mg,DLTEVAL,DLT Evaluable,N,Y,,"
    file += "|2,20 mg,DLT,Dose Limiting Toxicity,Y,Y,Cycle 1,"
    assert read(file) == [("1", 1, False), ("2", 2, True)]
    assert list_values(file, "evaluable", BOIN) == [False, True]
    for ending in ("Y,,Cycle 1,", "Y,Y,Cycle 2,", "Y,Y,Cycle 1,LOCF"):
        assert "AVALC" in refusal(file.replace("Y,Y,Cycle 1,", ending))


def test_openclinicas_completed_visit_stands_for_its_forms():
    file = "Study Subject ID,Event Status_E1,LEVEL_E1_C1,DLT_E1_C1|1,completed,1,0|2,data entry started,1,"
    assert read(file) == [("1", 1, False), ("2", 1, None)]
    assert cautions(records(f"{file}0")) == ["form_status_missing"]
