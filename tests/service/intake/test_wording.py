"""Keys to codes, remarks, counts and other wording that changes what a log means."""

import pytest

from tests.service.intake.test_meaning import TWO, cautions, each_of, read, records, refusal
from tests.support.workbooks import Tab, xlsx


@each_of(
    "header",
    """PID,DL,DLT event; TNO,DL,Protocol-defined DLT; Study Subject,DL,Met DLT criteria?;
    Subject Label,DL,DLT indicator;
    Subject,Dose escalation level,DLT declared; Subject,DL,DLT (Yes=1 No=0); Subject,DL,DLT cycle 1 Y/N""",
)
def test_usual_headers(header):
    assert read(f"{header}|101,1,0|102,2,1") == TWO


@each_of("cells", "No (0),Yes (1); Absent,Present; no.,YES!; No DLT,DLT: G3 colitis; No DLT occurred,DLT observed")
def test_usual_answers(cells):
    no, yes = cells.split(",")
    assert read(f"Subject,DL,DLT|101,1,{no}|102,2,{yes}") == TWO


@each_of("cell", "Yes (to be confirmed); Yes (provisional); Yes - overruled; Yes - SAE only; DLT: none; DLT: G3 rash?")
def test_a_hedged_yes_is_refused(cell):
    assert "row 2, column DLT" in refusal(f"Subject,DL,DLT|101,1,{cell}")


def test_a_route_or_once_a_day_leaves_the_amount():
    assert read("Subject,IMP dose,DLT|101,10 mg PO QD,N|102,Level 2: 20 mg daily,Y") == TWO
    assert "Nothing is converted" in refusal("Subject,Dose,DLT|101,20 mg twice daily,N")


def test_a_share_of_the_dose_and_a_lesser_toxicity_are_no_rivals():
    assert read("Subject,DL,DLT,Dose (% of planned),Non-DLT toxicity|101,1,N,100,N|102,2,Y,40,Y") == TWO


@each_of("key", "(No=1 Yes=2); (Yes=0 No=1); [1-No 2-Yes]; (1 No / 2 Yes); (nein: 1 ja: 2); (No=1)")
def test_numbers_under_another_key_must_be_mapped(key):
    file = f"Subject,DL,DLT {key}|101,1,1"
    assert "other codes" in refusal(file)
    assert read(file, toxicity={"field": f"DLT {key}", "values": {"1": False}}) == [("101", 1, False)]


@each_of("name", "102*; 102 (replaced); 102 & 103; 102 and 103")
def test_an_id_with_more_in_its_cell_is_refused(name):
    assert "write one id alone" in refusal(f"Subject,DL,DLT|101,1,N|{name},1,N")


def test_a_numbered_word_is_not_taken_for_a_patient_unnoticed():
    log = "Subject,DL,DLT|101,1,N|102,2,Y|"
    for row in ("Slot 2.1,2,", "2nd cohort,2,"):
        assert read(log + row) == TWO
    for row in ("TBD-1,2,", "Pending 1,2,", "Total3,3,1"):
        assert "unlike the other ids" in refusal(log + row)
    assert cautions(records(log + "TEST01,1,N")) == ["unusual_id"]
    assert records("Subject,DL,DLT|TEST01,1,N|TEST02,1,").doubted == {"TEST01", "TEST02"}


def test_ids_that_all_have_brackets_are_kept():
    assert [each[0] for each in read("Subject,DL|101 (AB),1|102 (CD),1")] == ["101 (AB)", "102 (CD)"]


@each_of("header", "Patients; No. of patients; Number of subjects")
def test_a_count_of_patients_is_no_id(header):
    assert "patient's id" in refusal(f"Dose level,{header},DLTs|1,3,0|2,6,1")
    summary = Tab([["Dose level", header, "DLTs"], [1, 3, 0]], "Summary")
    assert read(xlsx(summary, Tab([["Subject", "DL", "DLT"], [101, 1, "N"], [102, 2, "Y"]]))) == TWO


@each_of("column", "Status,Not evaluable; Replaced?,Y; NE,yes; In dose-determining set,N; Dosed (Y/N),N")
def test_a_patient_who_may_not_count_is_not_taken_as_free_of_toxicity(column):
    header, cell = column.split(",")
    file = f"Subject,DL,DLT,{header}|101,1,N,{cell}|102,2,Y,"
    assert "may not count" in refusal(file)
    assert read(file, ignore=[header]) == TWO
    assert read(f"Subject,DL,DLT,Evaluable,{header}|101,1,N,Y,{cell}|102,2,Y,Y,") == TWO
    assert cautions(records(f"Subject,DL,DLT,{header}|101,1,,{cell}")) == ["patient_may_not_count"]


def test_a_comment_on_evaluability_gives_a_caution():
    file = "Subject,DL,DLT,Comments|101,1,N,Not evaluable for "
    assert cautions(records(file + "DLT")) == ["patient_may_not_count"]
    assert cautions(records(file + "response")) == []


def test_a_flagged_screen_failure_is_skipped():
    assert read("Subject,DL,DLT,Screen failure?|101,1,N,N|102,2,Y,N|103,2,,Y") == TWO


def test_a_checkbox_with_neither_answer_ticked_is_pending():
    file = "record_id,arm,dlt___1,dlt___0,tox_complete|1,1,0,1,2|2,1,0,0,2|3,1,1,0,2"
    assert [each[2] for each in read(file)] == [False, None, True]


def coded(item, labels, **values):
    entries = "".join(
        f'<CodeListItem CodedValue="{code}"><Decode><TranslatedText>{label}</TranslatedText></Decode></CodeListItem>'
        for code, label in enumerate(labels, 1)
    )
    items = "".join(f'<ItemData ItemOID="{name}" Value="{value}"/>' for name, value in values.items())
    return (
        f'<ODM><Study OID="S"><MetaDataVersion><ItemDef OID="{item}"><CodeListRef CodeListOID="L"/></ItemDef>'
        f'<CodeList OID="L">{entries}</CodeList></MetaDataVersion></Study><ClinicalData><SubjectData SubjectKey="1">'
        f'<FormData FormOID="F"><ItemGroupData ItemGroupOID="G">{items}</ItemGroupData></FormData></SubjectData>'
        "</ClinicalData></ODM>"
    )


@pytest.mark.parametrize(("code", "meaning"), [(1, False), (2, True), (3, None)])
def test_an_odm_code_is_read_by_its_label(code, meaning):
    assert read(coded("DLT", ["No", "Yes", "Unknown"], ARM=1, DLT=code)) == [("1", 1, meaning)]


def test_an_odm_level_must_agree_with_its_label():
    for code in (1, 2):
        file = coded("ARM", ["Level -1", "Level 1"], ARM=code)
        assert "code list" in refusal(file)
        assert read(file, arm={"field": "ARM", "values": {str(code): 1}}) == [("1", 1, None)]
    for label in ("Low", "Level 1", "10 mg"):
        assert read(coded("ARM", [label], ARM=1)) == [("1", 1, None)]
