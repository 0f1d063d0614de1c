"""Wrong doses, amounts that are not on the list and doses cut short, as files and REDCap carry them."""

import csv

import pytest

from tests.support.clinic import BOIN, correct, treat
from tests.support.designs import codes
from tests.support.server import ok, refused
from tests.support.variants import example

pytestmark = pytest.mark.only_on("sqlite")
WHY = {"reason": "From the pharmacy's log."}


@pytest.fixture
def trial(api):
    """P4, P5 and P6 are assigned 20 mg, and have no outcome."""
    trial = treat(api.trial(BOIN), "NNN ...")
    yield trial
    assert trial.verification["valid"], trial.verification


def dose_of(trial, name):
    patient = ok(trial.get(f"/patients/{name}"))
    return patient["arm"], patient["given_amount"], patient["incomplete_dose"]


def confirm(trial, file):
    preview = ok(trial.upload(file, dry_run=True))
    return ok(trial.upload(file, after_decision=preview["after_decision"], **WHY))


def test_another_listed_dose_is_a_wrong_dose(trial):
    file = "Subject,Dose (mg),DLT\nP4,80,N"
    refused(trial.upload(file), 422, "reason_required")
    decision = ok(trial.upload(file, **WHY))["decision"]
    assert (dose_of(trial, "P4")[0], ok(trial.get("/patients/P4"))["assigned_arm"]) == (4, 2)
    assert ("wrong_dose_given" in decision["held_by"], decision["proposal"]["next_dose"]["amount"]) == (True, 20)


@pytest.mark.parametrize(
    "file",
    [
        "Subject,Dose (mg),DLT\nP4,25,N\nP5,20,N",
        "Subject,Dose received,DLT\nP4,20.5 mg,N",
        "Subject,Dose level,DLT\nP4,25,N\nP5,20,N",
        "Subject,Dose level,DLT\nP4,DL2 (25 mg),N",
        "Subject,Dose (mg),Actual dose (mg),DLT\nP4,20,25,N\nP5,20,20,N",
        "Subject,Dose (mg),DLT\nP7,25,N",
    ],
)
def test_an_amount_off_the_list_is_refused_and_the_message_names_given_amount(trial, file):
    before = trial.every("/patients")
    assert "given_amount" in refused(trial.upload(file, **WHY), 422)
    assert trial.every("/patients") == before


@pytest.mark.parametrize("dose", ["", "20", "40"], ids=["blank", "as assigned", "as it counts"])
def test_an_amount_sets_the_arm_and_the_same_file_then_changes_nothing(trial, dose):
    file = f"Subject,Dose (mg),given_amount,DLT\nP4,{dose},45.5 mg,Y\nP5,20,,N"
    assert "wrong_dose_given" in ok(trial.upload(file, **WHY))["decision"]["held_by"]
    assert (dose_of(trial, "P4"), dose_of(trial, "P5")) == ((3, 45.5, False), (2, None, False))
    assert ok(trial.upload(file))["unchanged"] == 2


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("P4,80,45", "disagrees with their given_amount"),
        ("P7,10,45", "disagrees with their given_amount"),
        ("P4,,45 mcg", "Nothing is converted"),
        ('P4,,"1,500"', "set decimal_mark"),
        ("P4,,0", "given_amount"),
        ("P4,,half", "not a number"),
    ],
)
def test_an_amount_in_doubt_is_refused(trial, row, cause):
    assert cause in refused(trial.upload(f"Subject,Dose (mg),given_amount\n{row}", **WHY), 422)


def test_a_later_log_without_the_amount_keeps_it_unless_it_has_a_third_dose(trial):
    correct(trial, "P4", given_amount=45)
    assert ok(trial.upload("Subject,Dose (mg),DLT\nP4,20,N"))["changes"][0]["new"] == {"toxicity": False}
    assert "given_amount" in refused(trial.upload("Subject,Dose (mg)\nP4,80", **WHY), 422)
    assert dose_of(trial, "P4") == (3, 45, False)


def test_a_patient_who_was_not_enrolled_needs_only_the_amount(trial):
    ok(trial.upload("Subject,given_amount\nP7,15"))
    assert dose_of(trial, "P7") == (1, 15, False)


def test_both_fields_can_be_mapped_and_a_mapped_unit_is_checked(trial):
    mapping = {"given_amount": {"field": "Infused (mg)"}, "incomplete_dose": {"field": "Stopped early"}}
    ok(trial.set("mapping", mapping))
    ok(trial.upload("Subject,Infused (mg),Stopped early,DLT\nP4,6,Y,Y\nP5,,N,N\nP6,,Y,N", **WHY))
    assert [dose_of(trial, name) for name in ("P4", "P5", "P6")] == [(2, 6, True), (2, None, False), (2, None, True)]
    assert (trial.decision["arms"][1]["patients"], trial.decision["arms"][1]["toxicities"]) == (2, 1)
    ok(trial.set("mapping", {"given_amount": {"field": "Infused (mL)"}}))
    assert "Nothing is converted" in refused(trial.upload("Subject,Infused (mL)\nP5,30", **WHY), 422)


def test_a_file_that_takes_back_a_dose_cut_short_is_a_change_with_a_caution(trial):
    correct(trial, "P4", incomplete_dose=True)
    file = "Subject,Incomplete dose\nP4,no"
    preview = ok(trial.upload(file, dry_run=True, **WHY))
    assert (preview["changes"][0]["new"], codes(preview["warnings"])) == (
        {"incomplete_dose": False},
        ["correction_undone"],
    )
    confirm(trial, file)
    assert dose_of(trial, "P4") == (2, None, False)


@pytest.mark.parametrize("window", [{}, {"toxicity_window_days": 28}], ids=["no window", "a window"])
@pytest.mark.parametrize("file_format", ["csv", "json"])
def test_our_own_export_imports_unchanged_and_into_a_copy(api, file_format, window):
    design = BOIN | window | {"cohort_size": 4}
    trial = treat(api.trial(design), "....")
    correct(trial, "P1", arm=3, toxicity=True)
    correct(trial, "P2", given_amount=27.125, toxicity=False)
    correct(trial, "P3", given_amount=3, incomplete_dose=True, toxicity=True)
    file = trial.get("/export", format=file_format).text
    if file_format == "csv":
        rows = [
            [row[name] for name in ("arm", "assigned_arm", "given_amount", "incomplete_dose")]
            for row in csv.DictReader(file.splitlines())
        ]
        assert rows[:3] == [["3", "1", "", "false"], ["2", "1", "27.125", "false"], ["1", "1", "3.0", "true"]]
    copy, names = api.trial(design), ("P1", "P2", "P3", "P4")
    ok(copy.upload(file))
    assert [dose_of(copy, name) for name in names] == [dose_of(trial, name) for name in names]
    # A dose that is added below the amount does not move the patient who had it.
    ok(trial.post("/amendments", {"design": design | {"extra_doses": [25]}, "reason": "Exposure."}))
    assert ok(trial.upload(file))["unchanged"] == 4


class TestABlindedCaller:
    @pytest.fixture
    def trial(self, api):
        """B was given a little more than the highest dose."""
        trial = api.trial(example("bqd"))
        for name in "AB":
            ok(trial.enroll(name))
        correct(trial, "B", given_amount=4.625)
        return trial

    @pytest.mark.parametrize("column", ["given_amount", "Infused"])
    def test_cannot_set_the_amount_or_test_a_guess(self, trial, column):
        ok(trial.set("mapping", {"given_amount": {"field": "Infused"}}))
        coordinator, replies = trial.as_role("coordinator"), []
        for guess in ("4.625", "2.5", "nonsense"):
            file = f"Subject,{column},DLT,Response\nA,{guess},N,N\nB,{guess},N,N"
            replies.append(ok(coordinator.upload(file, dry_run=True)))
        assert replies[0] == replies[1] == replies[2]
        assert "4.625" not in str([replies, ok(coordinator.upload(file))])
        assert (dose_of(trial, "A")[1], dose_of(trial, "B")[1]) == (None, 4.625)

    def test_can_record_a_dose_cut_short_and_learns_of_no_amount(self, trial):
        while (enrolled := ok(trial.enroll(f"P{len(trial.every('/patients'))}")))["arm"] < 2:
            pass
        name, coordinator = enrolled["patient_id"], trial.as_role("coordinator")
        correct(trial, name, given_amount=1.5)
        file = f"Subject,incomplete_dose\n{name},yes"
        assert f"the recorded incomplete_dose of {name}." in refused(coordinator.upload(file), 422, "reason_required")
        result = ok(coordinator.upload(file, **WHY))
        assert (result["changes"][0]["new"], result["warnings"]) == ({"incomplete_dose": True}, [])
        assert dose_of(trial, name) == (enrolled["arm"], 1.5, True)

    @pytest.mark.parametrize("file_format", ["csv", "json"])
    def test_imports_their_own_export_unchanged(self, trial, file_format):
        coordinator = trial.as_role("coordinator")
        file = coordinator.get("/export", format=file_format).text
        assert ("4.625" in file, ok(coordinator.upload(file))["unchanged"]) == (False, 2)
