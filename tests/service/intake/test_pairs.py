"""A pair of doses, as a file gives it."""

import pytest

from tests.support.clinic import treat
from tests.support.server import ok, refused
from tests.support.variants import example

pytestmark = pytest.mark.only_on("sqlite")
DESIGN = example("boin_combination")


def arms_of(trial):
    return [patient["arm"] for patient in ok(trial.get("/patients"))["items"]]


@pytest.mark.parametrize(
    "file",
    [
        "Subject,dose_a,dose_b,DLT\n1,10,100,N\n2,20,100,N\n3,10,300,N",
        "Subject,Drug B (mg),Drug A dose (mg),DLT\n1,100,10,N\n2,100,20 mg,N\n3,300,10,N",
        "Subject,Dose level A,Dose level B,DLT\n1,1,1,N\n2,2,1,N\n3,1,3,N",
        "Subject,Olaparib dose (mg),Adavosertib (mg),DLT\n1,100,10,N\n2,100,20,N\n3,300,10,N",
        "Subject,Arm,Drug 1 dose,Drug 2 dose,DLT\n1,1,10,100,N\n2,4,20,100,N\n3,3,10,300,N",
        "Subject,Drug A,Drug B,Drug B lot,DLT\n1,10,100,X4,N\n2,20,100,X4,N\n3,10,300,X5,N",
        "Subject,Dose level,DLT\n1,1,N\n2,4,N\n3,3,N",
    ],
)
def test_a_file_gives_a_pair_in_two_columns_or_by_its_arm(api, file):
    trial = api.trial(DESIGN)
    ok(trial.upload(file))
    assert (arms_of(trial), trial.verification["valid"]) == ([1, 4, 3], True)


@pytest.mark.parametrize(
    ("file", "words"),
    [
        ("Subject,dose_a,dose_b,DLT\n1,10,,N", "no one pair"),
        ("Subject,Dose level A,DLT\n1,2,N", "no one pair"),
        ("Subject,Dose (mg),DLT\n1,10,N", "no one pair"),
        ("Subject,dose_a,dose_b,DLT\n1,100,10,N", "no dose of this trial"),
        ("Subject,dose_a,Dose B (mg/m2),DLT\n1,10,100,N", "Nothing is converted"),
        ("Subject,Arm,dose_a,dose_b,DLT\n1,2,10,100,N", "another arm"),
        ("Subject,dose_a,dose_b,DLT\n1,10,100,N\n1,20,100,N", "no one pair"),
        ("Subject,given_amount,DLT\n1,15,N", "given_amount"),
    ],
)
def test_a_pair_in_doubt_is_refused(api, file, words):
    trial = api.trial(DESIGN)
    reply = trial.upload(file)
    refused(reply, 422, "invalid_file")
    assert (words in reply.text, arms_of(trial)) == (True, []), reply.text


def test_drugs_with_the_same_amounts_must_be_named_or_mapped(api):
    trial, file = api.trial(DESIGN | {"doses_b": [10, 20]}), "Subject,Olaparib (mg),Adavosertib (mg),DLT\n1,10,20,N"
    refused(trial.upload(file), 422, "invalid_file")
    ok(trial.set("mapping", {"dose_a": {"field": "Adavosertib (mg)"}, "dose_b": {"field": "Olaparib (mg)"}}))
    ok(trial.upload(file))
    assert arms_of(trial) == [3]


def test_its_own_export_reads_back(api):
    trial, copy = treat(api.trial(DESIGN), "NNN NNN"), api.trial(DESIGN)
    ok(copy.upload(trial.get("/export", format="csv").text))
    assert arms_of(copy) == [1, 1, 1, 2, 2, 2]


def test_a_blinded_caller_neither_sets_nor_learns_a_pair(api):
    trial = treat(api.trial(DESIGN, blinded=True), "..")
    site = trial.as_role("coordinator")
    replies = [
        ok(site.upload(f"Subject,dose_a,Drug B (mg),DLT\nP1,{pair},N", dry_run=True)) for pair in ("10,100", "20,300")
    ]
    assert replies[0]["reading"] == replies[1]["reading"]
    assert [each["field"] for each in replies[0]["reading"]["fields"]] == ["patient_id", "toxicity"]
    assert replies[0]["warnings"] == replies[1]["warnings"]
