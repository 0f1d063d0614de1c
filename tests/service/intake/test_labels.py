"""A log that names its doses by their labels, or by a protocol's own level numbers."""

import pytest

from tests.support.server import ok, refused
from tests.support.variants import example

pytestmark = pytest.mark.only_on("sqlite")

LEVELS = {"doses": [], "dose_labels": ["Level -1: A 10 mg, B 5 mg", "Level 1: A 20 mg", "Level 2: A 40 mg"]}
NUMBERS = {"doses": [], "dose_labels": ["-1", "0", "1", "2a", "2b"]}
SCHEDULES = {"doses": [], "dose_labels": ["ZK-101 50 mg weekly", "ZK-101 50 mg twice a week", "TBD", "=SUM(A1)"]}
STEPS = {"doses": [], "dose_labels": ["Step 0", "Step 1", "Step 2"]}
TOTALS = {"doses": [50, 100, 200], "dose_labels": ["50 mg weekly", "50 mg twice a week", "100 mg twice a week"]}
RANKS = {"doses": [2, 3, 4, 8], "dose_labels": ["0", "1", "2", "3"]}


def send(api, doses, heading, cell, mapping=None):
    trial = api.trial(example("boin", **doses))
    if mapping:
        ok(trial.set("mapping", mapping))
    return trial, trial.upload(f'Subject,{heading},DLT\nP1,"{cell}",No', dry_run=True)


@pytest.mark.parametrize(
    ("doses", "heading", "cell", "arm"),
    [
        (LEVELS, "Dose", "level −1:  a 10 mg, B 5 mg", 1),
        (LEVELS, "Dose level", "Level 1: A 20 mg", 2),
        (LEVELS, "Dose level", "1", 2),
        (LEVELS, "Dose level", "DL-1", 1),
        (LEVELS, "Dose", "Level 2", 3),
        (LEVELS, "Arm", "1", 1),
        (NUMBERS, "Dose level", "1", 3),
        (NUMBERS, "Dose level", "DL2b", 5),
        (NUMBERS, "Dose", "0", 2),
        (SCHEDULES | {"dose_unit": None}, "Dose (mg)", "ZK-101 50 mg twice a week", 2),
        (SCHEDULES, "Dose", "TBD", 3),
        (SCHEDULES, "Dose level", "2", 2),
        (TOTALS, "Dose", "100 mg twice a week", 3),
        (TOTALS, "Dose", "50 mg", 1),
        (TOTALS, "Dose", "200", 3),
        (RANKS, "Dose (mg)", "2", 1),
    ],
)
def test_a_cell_is_read_as_the_arm_that_its_label_names(api, doses, heading, cell, arm):
    trial, preview = send(api, doses, heading, cell)
    file = f'Subject,{heading},DLT\nP1,"{cell}",No'
    ok(trial.upload(file, after_decision=ok(preview)["after_decision"]))
    assert ok(trial.get("/patients/P1"))["arm"] == arm


@pytest.mark.parametrize(
    ("doses", "heading", "cell", "cause"),
    [
        (LEVELS, "Dose level", "3", "levels are named"),
        (LEVELS, "Dose", "20 mg", "no dose of this trial"),
        (NUMBERS, "Dose (mg)", "1", "no dose of this trial"),
        (NUMBERS, "Dose level", "2", "levels are named"),
        (NUMBERS, "Arm", "1", "it could be -1 (arm 1) or 1 (arm 3)"),
        (STEPS, "Dose level", "1", "levels are named"),
        (TOTALS, "Dose", "100 mg", "it could be"),
        (RANKS, "Dose", "2", "it could be 0 (arm 1) or 2 (arm 3)"),
    ],
)
def test_a_cell_that_could_be_another_level_is_refused(api, doses, heading, cell, cause):
    assert cause in refused(send(api, doses, heading, cell)[1], 422)


@pytest.mark.parametrize(("meaning", "arm"), [(1, 1), ("2a", 4), ("1 (arm 3)", 3)])
def test_a_mapped_number_is_an_arms_and_a_mapped_text_may_be_a_label(api, meaning, arm):
    trial, preview = send(api, NUMBERS, "Kit", "X", {"arm": {"field": "Kit", "values": {"X": meaning}}})
    ok(trial.upload("Subject,Kit,DLT\nP1,X,No", after_decision=ok(preview)["after_decision"]))
    assert ok(trial.get("/patients/P1"))["arm"] == arm


@pytest.mark.parametrize("doses", [LEVELS, NUMBERS, SCHEDULES, TOTALS, RANKS])
def test_an_export_is_read_back_and_runs_no_formula(api, doses):
    design, arms = example("boin", **doses), range(1, len(doses["dose_labels"]) + 1)
    file = api.trial(design, " ".join(f"{arm}NNN" for arm in arms)).get("/export", format="csv").text
    assert ",=" not in file
    copy = api.trial(design)
    ok(copy.upload(file, after_decision=ok(copy.upload(file, dry_run=True))["after_decision"]))
    assert [patient["arm"] for patient in copy.every("/patients")] == [arm for arm in arms for _ in range(3)]


def test_a_last_dose_is_read_under_its_own_name_alone(api):
    procedures = {"sentinel": {"hours": 48, "counted_from": "last_dose"}}
    for heading, read in (("last_dose_at", "2025-01-05T00:00:00Z"), ("Latest infusion", None)):
        trial = api.trial(example("boin"), procedures=procedures)
        file = f"Subject,Dose,Start date,{heading},DLT\nP1,10,2025-01-02,2025-01-05,No"
        ok(trial.upload(file, after_decision=ok(trial.upload(file, dry_run=True))["after_decision"]))
        assert ok(trial.get("/patients/P1"))["last_dose_at"] == read
