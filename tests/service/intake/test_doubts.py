"""Columns that are not read, remarks and ids that put a file in doubt, and the ordinary ones that do not."""

from datetime import UTC, datetime

import pytest

from decision_engines import InvalidInputError, Patient
from service.conduct.blinding import HIDDEN_COLUMNS
from tests.service.intake.test_meaning import BOIN, EFFTOX, TIMED, cautions, each_of, read_for_trial, records, refusal
from tests.support.files import form, items, odm
from tests.support.variants import example

BACKFILL = BOIN | {"backfill": {}}
WAITING_TRIALS = [(TIMED, {}), (BOIN, {"sentinel": {"hours": 24}}), (BOIN, {"observation_days": 21})]


def write_log(column):
    """Return a log of three patients with no toxicity, and one more column, given as its heading and its cells."""
    heading, *cells = column.split(",")
    return f"Subject,Dose (mg),DLT,{heading}|" + "|".join(f"10{n},10,N,{cell}" for n, cell in enumerate(cells, 1))


def find_fault(file, design=BOIN, procedures=None, **options):
    with pytest.raises(InvalidInputError) as caught:
        read_for_trial(file, design, procedures, **options)
    return caught.value.faults[0]


@pytest.mark.parametrize(("design", "procedures"), WAITING_TRIALS)
@each_of("column", "Aloitus,2026-11-20,2026-11-21,2026-11-23; V2,20NOV26,21NOV26,; Date enrolled,20/11,21/11,23/11")
def test_unknown_dates_are_refused_where_starts_matter_and_the_file_has_none(column, design, procedures):
    file, heading = write_log(column), column.split(",")[0]
    fault = find_fault(file, design, procedures)
    assert (fault.column, "may hold started_at" in fault.cause) == (heading, True)
    assert cautions(read_for_trial(file, design, procedures, ignore=[heading])) == []
    assert cautions(read_for_trial(file)) == []


def test_unknown_dates_are_settled_by_a_mapping_or_by_the_starts_on_record():
    file = "Subject,Dose (mg),DLT,Aloitus|101,10,N,2026-11-20"
    start = datetime(2026, 11, 20, tzinfo=UTC)
    assert read_for_trial(file, TIMED, started_at={"field": "Aloitus"}).patients[0].started_at == start
    on_record = Patient(patient_id="101", arm=1, started_at=start)
    assert read_for_trial(file, TIMED, patients=[on_record]).patients[0].toxicity is False
    assert find_fault(file.replace("11-20", "11-27"), TIMED, patients=[on_record]).column == "Aloitus"


@each_of("heading", "Consent date; DOB; Screening date; Last contact; AESTDTC; Date of diagnosis; Einwilligung am")
def test_a_date_of_something_else_is_no_start(heading):
    assert cautions(records(write_log(f"{heading},2026-11-02,2026-11-03,2026-11-04"), TIMED)) == []


@each_of("column", "DLT window ends,2026-11-20,2026-12-18,2026-12-19; Days on study,30,9,3")
def test_an_open_window_shows_that_starts_are_missing(column):
    assert "may hold started_at" in refusal(write_log(column), TIMED)


@pytest.mark.parametrize(("design", "procedures"), WAITING_TRIALS)
def test_the_order_of_start_dates_is_asked_for_where_something_waits_for_them(design, procedures):
    file = "Subject,Dose (mg),C1D1|101,10,03/11/2026"
    assert "date_order" in find_fault(file, design, procedures).cause
    found = read_for_trial(file, design, procedures, date_order="day_first")
    assert found.patients[0].started_at == datetime(2026, 11, 3, tzinfo=UTC)


def test_the_order_of_start_dates_is_asked_for_where_a_withdrawal_turns_on_them():
    toxic = [Patient(patient_id=f"10{number}", arm=1, toxicity=True) for number in (1, 2, 3)]
    withdrawn = [*toxic, Patient(patient_id="104", arm=1)]
    assert "date_order" in find_fault("Subject,Start date|104,03/11/2026", patients=withdrawn).cause
    assert "date_order" in refusal("Subject,arm,DLT,Start date|101,1,Y,02/11/2026|102,1,,03/11/2026")


@each_of(
    "column",
    """XQZFL,Y,N,Y; XQZFL,N,Y,N; Kelpaa,1,0,1; Flag,,x,; Per-protocol set,Yes,No,Yes; DLT population,Y,N,Y;
    Counts for MTD,Y,,Y; Drop-out,N,Y,N; Analysis group,in,out,in; Withdrew before day 28,N,Y,N;
    Minimum exposure met,Y,N,Y; Disposition,Completed,Replaced,Completed; Replacement needed,N,Y,N;
    Exclusion reason,,PD on day 8,; Compliance (%),100,43,96; % planned dose received,100%,36%,100%; RDI,1.0,0.4,0.96;
    Doses taken,28,9,27; Days in DLT window,28,6,28; Days of follow-up,28,11,28;
    Disposition,Completed C1,Withdrawn,Completed C1; C1 doses taken,28/28,9/28,27/28; Doses missed in cycle 1,0,15,1;
    Exposure,Sufficient,Insufficient,Sufficient; CEC status,Agreed,Disputed,Agreed; To replace,N,Y,N; Tag,,R1,""",
)
def test_a_flag_that_singles_a_patient_out_is_refused_until_it_is_settled(column):
    file, heading = write_log(column), column.split(",")[0]
    fault = find_fault(file)
    assert (fault.column, "may hold evaluable" in fault.cause) == (heading, True)
    assert cautions(records(file, ignore=[heading])) == []


def test_a_flag_is_settled_by_a_mapping_or_by_a_column_that_says_who_counts():
    found = records(write_log("XQZFL,Y,N,Y"), evaluable={"field": "XQZFL"})
    assert [patient.evaluable for patient in found.patients] == [True, False, True]
    assert cautions(records("Subject,arm,DLT,Evaluable,XQZFL|1,1,N,Y,Y|2,1,N,Y,N|3,1,N,Y,Y")) == []


@each_of(
    "column",
    """Sex,F,M,F; ECOG,1,0,1; Prior therapy,Y,N,Y; PK evaluable,Y,N,Y; Gout,N,Y,N; Port inserted,Y,N,Y; XQZFL,Y,Y,Y;
    SAE,,Y,; AE term,Rash,,Nausea; Comments,Potassium replaced,Scan not evaluable,Not a DLT;
    Notes,Poor lung expansion on the left side,Not for backfill,Withdrew in cycle 5; Initials,NE,AB,CD; Remarks,,x,;
    Comments,Cleared DLT period,G2 rash did not meet DLT criteria,keine DLT; Compliance (%),100,82,96;
    Comments,Took 26 of 28 doses,Discontinued on cycle 4 day 8,No DLTs; Doses received,84,28,56;
    DLT period status,Completed,Completed,Completed; DLT grade,,2,; Last visit,C2D1,C4D8,C1D28;
    Dose reduction (%),0,0,25; Days in hospital in cycle 1,0,5,0; Dose intensity (mg/week),70,70,63;
    Status,Completed,Ongoing,Completed; SRC date,2026-08-12,TBC,TBC; Tissue,Received,Pending,Received; Grade,,G2,;
    Doses missed in cycle 1,0,2,1; Notes,Received 10 mg daily,Held days 4-6,Held days 2-20 of cycle 3;
    Notes,Antibiotics stopped day 5,Given 20 mg omeprazole,Took 20 mg in cycle 4; Schedule,QD,QD,QD""",
)
def test_an_ordinary_column_stops_nothing(column):
    assert cautions(records(write_log(column))) == []


def test_an_unknown_flag_is_spared_only_among_several_columns_before_the_dose():
    def write(heading):
        return f"Subject,Age,Sex,{heading},arm,DLT|1,60,F,Y,1,N|2,51,M,N,1,N|3,68,M,Y,1,N"

    assert cautions(records(write("Palenie"))) == []
    assert "may hold evaluable" in refusal(write("Palenie"), ignore=["Age"])
    assert "may hold evaluable" in refusal(write("DDSFN"))


@each_of(
    "column",
    """Adjudication,Complete,Pending,Complete; Adjudication,,Pending,; Central review,Agreed,Under review,Agreed;
    Entry,Final,Provisional,Final; Second reader,N,TBC,N; Medical monitor,No,Yes,No""",
)
def test_a_no_is_refused_while_a_second_opinion_is_awaited_or_differs(column):
    file, heading = write_log(column), column.split(",")[0]
    assert find_fault(file).column == heading
    assert cautions(records(file, ignore=[heading])) == []
    assert cautions(records(file.replace("102,10,N", "102,10,Y"))) == []


@each_of("labels", "QD BID; Q3W Q2W; D1-21 D1-14; IV SC; Monotherapy Combination")
def test_two_regimens_are_refused_only_where_they_share_a_dose(labels):
    first, second = labels.split()
    file = f"Subject,Kind,arm,DLT|1,{first},1,N|2,{first},1,N|3,{second},{{}},N"
    assert "several schedules" in refusal(file.format(1))
    assert cautions(records(file.format(1), ignore=["Kind"])) == cautions(records(file.format(2))) == []


def test_groups_that_each_escalate_are_refused_unless_they_are_the_sites():
    rows = "|1,a,X,1,N|2,a,X,2,N|3,b,{0},1,N|4,b,{0},2,N"
    assert "several schedules" in refusal("Subject,Ryhmä,Site,arm,DLT" + rows.format("X"))
    assert cautions(records("Subject,Ryhmä,Site,arm,DLT" + rows.format("Y"))) == []


def test_a_blinded_caller_cannot_learn_who_shares_a_dose():
    file = "Subject,Schedule,DLT|1,QD,N|2,BID,N"
    on_record = [Patient(patient_id=name, arm=1) for name in "12"]
    assert "several schedules" in find_fault(file, patients=on_record).cause
    assert cautions(read_for_trial(file, patients=on_record, withheld=HIDDEN_COLUMNS)) == []


def test_a_blank_in_a_datasets_flag_is_not_taken_as_yes():
    assert records(write_log("DLTEVLFL,Y,,Y")).doubted == {"102"}


@each_of("column", "Type,Escalation,Escalation,Back-fill; Backfill?,N,N,Y; Part,1,1,Expansion; Cohort,1,1,BF")
def test_a_column_that_names_another_track_is_refused(column):
    fault = find_fault(write_log(column), BACKFILL)
    assert fault.column == column.split(",")[0]


def test_a_mapped_track_is_read():
    found = records(write_log("Type,Escalation,Escalation,Backfill"), BACKFILL, track={"field": "Type"})
    assert [patient.track for patient in found.patients] == ["escalation", "escalation", "backfill"]


@pytest.mark.parametrize(
    ("comment", "code"),
    [
        ("Not evaluable", "patient_may_not_count"),
        ("Pt is non-evaluable for DLT; scan booked", "patient_may_not_count"),
        ("Withdrew consent on day 5", "patient_may_not_count"),
        ("nicht auswertbar", "patient_may_not_count"),
        ("Received 10 of 28 doses", "patient_may_not_count"),
        ("Only took 5 days of drug", "patient_may_not_count"),
        ("Died of disease in week 2", "patient_may_not_count"),
        ("Did not complete cycle 1", "patient_may_not_count"),
        ("Discontinued day 6 for PD", "patient_may_not_count"),
        ("Stopped tablets after 5 days", "patient_may_not_count"),
        ("Drug held days 4-25", "patient_may_not_count"),
        ("Last dose C1D10", "patient_may_not_count"),
        ("Treated at 20 mg throughout cycle 1", "remark_disagrees"),
        ("Awaiting adjudication", "remark_disagrees"),
        ("SRC agreed that this was a DLT", "remark_disagrees"),
        ("Requalifié en DLT", "remark_disagrees"),
        ("Dosing error: received 5 mg", "remark_disagrees"),
        ("Adjudicated as a DLT on 3 Nov", "remark_disagrees"),
        ("Enrolled as a backfill patient", "remark_disagrees"),
    ],
)
def test_a_comment_puts_its_own_patient_in_doubt(comment, code):
    found = records(write_log(f"Comments,,{comment},"))
    assert (cautions(found), found.doubted) == ([code], {"102"})


@each_of(
    "column",
    """DLT period status,Completed,Ongoing (day 9),Completed; DLT window,Closed,Open,Closed; Notes,,Day 12 of 28,;
    Form status,Submitted,In progress,Submitted; Notes,,Still in DLT period,; Notes,,No DLT so far,;
    Notes,,Possible DLT - under review,; Last visit,C2D1,C1D8,C2D1; Number of DLTs,0,1,0; DLT grade,,3,;
    Day of DLT,,12,; Query response,,Site confirms DLT should be Yes,""",
)
def test_a_no_is_in_doubt_while_another_column_says_that_it_is_too_early_or_wrong(column):
    found = records(write_log(column))
    assert (cautions(found), found.doubted) == (["remark_disagrees"], {"102"})


def test_an_open_window_is_no_cause_for_doubt_where_the_patient_is_pending_anyway():
    file = "Subject,arm,C1D1,DLT,DLT window,DLT window ends|101,1,2026-11-23,{},Open,2026-12-20"
    assert "open window" in refusal(file.format("N"))
    assert cautions(records(file.format(""))) == cautions(records(file.format("N"), TIMED)) == []


@pytest.mark.parametrize("design", [BOIN, TIMED])
@each_of("heading", "Last dose; Off treatment date; TRTEDT")
def test_a_few_days_of_treatment_put_a_no_in_doubt_unless_everyone_had_as_few(heading, design):
    file = f"Subject,arm,DLT,C1D1,{heading}|101,1,N,2026-06-15,{{}}|102,1,N,2026-06-22,2026-06-26"
    assert "may hold evaluable" in refusal(file.format("2026-09-06"), design)
    assert cautions(records(file.format("2026-06-19"), design)) == []


@each_of("heading", "Date of second dose; Dose assignment date; Date dose allocated; Date first seen; Study start date")
def test_another_day_beside_the_start_stops_nothing_and_is_never_read_as_the_start(heading):
    day = "2026-07-13" if "second" in heading else "2026-06-01"
    found = records(f"Subject,arm,C1D1,{heading}|101,1,2026-06-15,{day}", TIMED)
    assert (found.patients[0].started_at, cautions(found)) == (datetime(2026, 6, 15, tzinfo=UTC), [])
    assert heading in refusal(f"Subject,arm,{heading}|101,1,{day}", TIMED)


@each_of("heading", "Rescheduled start date; Actual first dose (delayed); C1D1 after delay")
def test_a_later_start_under_a_doubtful_heading_is_refused(heading):
    assert heading in refusal(f"Subject,arm,Start date,{heading}|101,1,2026-11-02,2026-11-23", TIMED)


@each_of("heading", "Dispensed (mg); Dose ingested")
def test_an_amount_that_differs_is_refused_even_if_it_is_no_dose_of_the_trial(heading):
    assert "may hold dose" in refusal(write_log(f"{heading},10,5,10"))


@each_of("heading", "ORR; Clinical benefit; Progression-free at 8 wk; MRD negative")
def test_efficacy_under_a_protocols_own_name_is_not_dropped(heading):
    assert "may hold efficacy" in refusal(f"Subject,arm,DLT,{heading}|101,1,N,Y", EFFTOX)


def test_a_drugs_name_in_a_heading_is_read_only_over_the_trials_doses():
    assert [patient.arm for patient in records("Subject,ZK-101 dose (mg)|1,10|2,20").patients] == [1, 2]
    assert "map its column" in refusal("Subject,Pembrolizumab dose,DLT|1,10,N|2,200,N")


def test_a_replacement_puts_the_replaced_patient_in_doubt():
    assert records(write_log("Comments,,,Replaces 101")).doubted == {"101"}


def test_a_blinded_caller_learns_nothing_from_an_unknown_column():
    on_record = [Patient(patient_id=f"10{number}", arm=1) for number in (1, 2, 3)]
    options = {"patients": on_record, "withheld": HIDDEN_COLUMNS}
    for guess in ("10 mg,Escalation", "20 mg,Backfill"):
        found = read_for_trial(f"Subject,DLT,Given,Type|101,N,{guess}", BACKFILL, **options)
        assert [warning.code for warning in found.warnings] == ["columns_ignored"]
    assert "20" not in find_fault("Subject,DLT,Status|101,N,NE (20 mg)", **options).cause


@each_of("ids", "TEST01; 101 TEST01; 101 Test-1 Test-2 Test-3; 101 102 01-DUMMY; 101 102 9999; testpatient")
def test_a_made_up_id_is_in_doubt_however_many_there_are(ids):
    found = records("Subject,arm,DLT|" + "|".join(f"{name},1,N" for name in ids.split()))
    assert (cautions(found), found.doubted) == (["unusual_id"], set(ids.split()) - {"101", "102"})


def test_an_id_on_record_or_with_test_inside_a_word_is_not_in_doubt():
    assert cautions(records("Subject,arm,DLT|TEST01,1,N|ATTEST-02,1,N", known=["TEST01"])) == []


@each_of("name", "3e+05; 3E+05; 3.0e+05; 3.00001e5; 3e5")
def test_an_id_in_scientific_form_is_no_new_patient(name):
    subject = f'<SubjectData SubjectKey="{name}">{form(items(ARM=1))}</SubjectData>'
    for file in (f"Subject,arm|{name},1", f"patient_id,arm,record_order|{name},1,1", odm(subject)):
        assert "in full" in refusal(file, known=["300000"])


@each_of("heading", "DLT (adjudicated); DLT after central review; Adjudicated; Final DLT")
@each_of("verdict", "Y; DLT")
def test_a_verdict_that_contradicts_the_toxicity_stops_the_file_even_if_that_is_mapped(heading, verdict):
    file = write_log(f"{heading},N,{verdict},N")
    assert heading in refusal(file)
    if heading in ("DLT (adjudicated)", "Final DLT"):  # these are known to hold toxicity
        assert records(file, toxicity={"field": "DLT"}).doubted == {"102"}
    else:
        assert heading in refusal(file, toxicity={"field": "DLT"})
    assert cautions(records(file, ignore=[heading])) == []


@each_of("code", "-999; -99; 9999; -888; -999.0")
def test_a_code_for_missing_is_not_taken_for_an_efficacy(code):
    file, design = f"Subject,arm,Efficacy|101,1,{code}|102,1,99", example("bqd", endpoint={"type": "continuous"})
    assert records(file, design).doubted == {"101"}
    assert [patient.efficacy for patient in records(file, design, missing_codes=[code]).patients] == [None, 99]


def test_a_flag_for_the_efficacy_analysis_matters_only_where_efficacy_does():
    file = "Subject,arm,DLT,Response,EFFFL|101,1,N,N,N"
    assert "may hold efficacy_evaluable" in refusal(file, EFFTOX)
    assert cautions(records(file)) == []


def test_a_drugs_name_may_stand_before_the_amount_if_it_is_always_the_same():
    assert [patient.arm for patient in records("Subject,TRT01A|1,ZK-101 10 mg|2,ZK-101 20 mg").patients] == [1, 2]
    for other in ("XY-200 20 mg", "Placebo 20 mg"):
        assert "column TRT01A" in refusal(f"Subject,TRT01A|1,ZK-101 10 mg|2,{other}")


def test_a_planned_dose_is_in_doubt_only_where_it_would_be_stored():
    file = "Subject,Planned dose (mg),DLT|101,10,N|102,10,N"
    assert records(file, known=["101"]).doubted == {"102"}
    assert cautions(records(file, dose={"field": "Planned dose (mg)"})) == []
