"""Large and tiny amounts, as a clinician writes them."""

import csv
import io
import json
import os
import subprocess

import pytest

from decision_engines import Design, parse_design
from decision_engines.engine.plots import dose_axis
from service.intake.meaning import doses
from tests.support.server import COMMAND, ok
from tests.support.variants import example

CELLS = example("boin", doses=[6e7, 1.8e8, 1e10], dose_unit="cells")


@pytest.mark.parametrize(
    ("amount", "written"),
    [
        (1.8e8, "1.8 × 10⁸"),
        (1e12, "1 × 10¹²"),
        (123456789012.345, "1.23456789012345 × 10¹¹"),
        (999999, "9.99999 × 10⁵"),
        (1e5, "1 × 10⁵"),
        (99999.5, "99999.5"),
        (6.6, "6.6"),
        (0.1 + 0.2, "0.3"),
        (0.0001, "0.0001"),
        (2.5e-5, "2.5 × 10⁻⁵"),
    ],
)
def test_an_amount_keeps_its_digits_and_reads_back(amount, written):
    design = parse_design(example("three_plus_three", doses=[amount / 10, amount], dose_unit="cells"))
    assert (design.dose(2).label, dose_axis(design).ticks[1][1]) == (f"{written} cells", written)
    assert doses.arm_of_dose(design.dose(2).label, design, None) == 2


@pytest.mark.parametrize(
    "cell", ["1.8 x 10^8 cells", "1,8×10⁸", "1.8*10**8 cells", "18 × 10⁷ cells", "1.8e8", "180000000 cells"]
)
def test_an_import_reads_other_ways_to_write_it(cell):
    design = parse_design(CELLS)
    assert doses.arm_of_dose(cell, design, None) == doses.arm(f"Level 2 ({cell})", design, None, is_level=True) == 2


@pytest.mark.parametrize("cell", ["2 x 100 mg", "2 × 101 mg", "2 × 10? mg", "10² mg", "2 × 10¹ g"])
def test_an_import_does_not_guess_at_a_power(cell):
    with pytest.raises(ValueError, match="the unit is"):
        doses.arm_of_dose(cell, parse_design(example("boin", doses=[2, 10, 20, 102])), None)


@pytest.mark.parametrize(
    "design",
    [
        CELLS,
        CELLS | {"dose_unit": None},
        example("boin", doses=[2.5e-6, 1e-5, 0.001], dose_unit="µg/kg"),
        example("boin", doses=[50, 150, 450], dose_unit="× 10⁶ cells"),
        example("boin", doses=[50, 150, 450], dose_unit="10^6 cells"),
    ],
)
@pytest.mark.only_on("sqlite")
def test_our_own_export_imports(api, design):
    trial = api.trial(design, "1NNN 2NNN 3N")
    exported = trial.get("/export", format="csv")
    rows = list(csv.DictReader(io.StringIO(exported.text)))
    assert rows[3]["dose"] == parse_design(design).dose(2).label
    by_label = "patient_id,dose,toxicity\n" + "".join(f"{row['patient_id']},{row['dose']},no\n" for row in rows)
    for content in (exported.content, trial.get("/export").content, by_label.encode()):
        copy = api.trial(design)
        ok(copy.upload(content))
        assert [patient["arm"] for patient in copy.every("/patients")] == [1, 1, 1, 2, 2, 2, 3]


@pytest.mark.only_on("sqlite")
def test_a_trial_stored_with_the_old_label_verifies_and_its_advice_is_unchanged(api, monkeypatch):
    with monkeypatch.context() as earlier_release:
        earlier_release.setattr(Design, "with_unit", lambda design, amount: f"{amount:.12g} {design.dose_unit}")
        # With a window, every read compares the stored decision with a fresh one.
        trial = api.trial(CELLS | {"toxicity_window_days": 28}, "1NNN")
        then = trial.decision
    assert then["next_dose"]["label"] == "180000000 cells"
    assert trial.verification["valid"]
    assert trial.decision == then
    assert ok(trial.enroll("P4"))["dose"]["label"] == "1.8 × 10⁸ cells"
    assert trial.verification["valid"]


@pytest.mark.parametrize(
    ("encoding", "labels"),
    [("utf-8", ["1.8 × 10⁸ cells", "1 × 10¹⁰ cells"]), ("cp1252", ["1.8 x 10^8 cells", "1 x 10^10 cells"])],
)
@pytest.mark.slow
def test_the_command_prints_a_dose_that_its_terminal_can_show(tmp_path, encoding, labels):
    (path := tmp_path / "design.json").write_text(json.dumps(CELLS))
    environment = os.environ | {"PYTHONIOENCODING": encoding}
    printed = subprocess.run([*COMMAND, "evaluate", path, "1NNN"], env=environment, capture_output=True, check=True)
    assert all(label in printed.stdout.decode(encoding) for label in labels)
