"""Workbooks that LibreOffice really saved, in each format. resaved/make.py says what each holds."""

from pathlib import Path

import pytest

from service.intake.sheet import InvalidFileError
from tests.support.files import records
from tests.support.workbooks import edited

FOLDER = Path(__file__).parent / "resaved"
in_each_format = pytest.mark.parametrize("kind", ["xlsx", "xls", "ods"])


@in_each_format
@pytest.mark.parametrize(
    ("name", "row", "column", "cause"),
    [
        ("placeholders", 2, "DLT", "Ctrl+Shift+F9"),
        ("hidden_link", 4, "DLT", "link to an empty cell"),
        ("covered_value", 4, "DLT", "a merged cell hides"),
        ("struck_id", 4, None, "struck through"),
    ],
)
def test_a_value_that_nobody_can_know_is_a_fault(kind, name, row, column, cause):
    with pytest.raises(InvalidFileError) as caught:
        records((FOLDER / f"{name}.{kind}").read_bytes())
    assert [(fault.row, fault.column, cause in fault.cause) for fault in caught.value.faults] == [(row, column, True)]


@in_each_format
@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("hidden_zero", ["hidden_values"]),
        ("hidden_text", ["hidden_values"]),
        ("striking_rule", ["struck_by_rule"]),
    ],
)
def test_a_value_that_a_person_can_vouch_for_is_a_caution(kind, name, expected):
    found = records((FOLDER / f"{name}.{kind}").read_bytes())
    assert [warning.code for warning in found.warnings if warning.severity == "caution"] == expected


@pytest.mark.parametrize("kind", ["xlsx", "ods"])
def test_results_in_words_that_may_be_wrong(kind):
    found = records((FOLDER / f"old_results.{kind}").read_bytes())
    assert [warning.code for warning in found.warnings if warning.severity == "caution"] == ["formulas_stale"]
    with pytest.raises(InvalidFileError, match=r"row 4, column DLT: .* link to an empty cell"):
        records((FOLDER / f"empty_link.{kind}").read_bytes())


@pytest.mark.parametrize("name", ["old_results", "empty_link"])
def test_words_that_libreoffice_stored_as_zeros_in_an_xls_are_a_fault(name):
    with pytest.raises(InvalidFileError, match="column DLT: every formula gives 0"):
        records((FOLDER / f"{name}.xls").read_bytes())


@in_each_format
def test_what_changes_no_stored_value_stops_nothing(kind):
    found = records((FOLDER / f"ordinary.{kind}").read_bytes())
    assert [(patient.arm, patient.toxicity) for patient in found.patients] == [(1, True), (1, True), (1, False)]
    assert [warning.code for warning in found.warnings if warning.severity == "caution"] == []


def test_formulas_are_refused_when_calculation_is_turned_off():
    xlsx, xls, ods = ((FOLDER / f"ordinary.{kind}").read_bytes() for kind in ("xlsx", "xls", "ods"))
    setting = '"AutoCalculate" config:type="boolean">'
    for content in (
        edited(xlsx, "<calcPr ", '<calcPr calcMode="manual" calcOnSave="0" '),
        xls.replace(b"\x5f\0\2\0\1\0", b"\x5e\0\2\0\0\0"),  # UNCALCED, in the place of SAVERECALC
        edited(ods, f"{setting}true", f"{setting}false"),
    ):
        with pytest.raises(InvalidFileError, match=r"row 3, column Arm: .* turn automatic calculation on"):
            records(content)
