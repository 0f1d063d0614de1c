"""Text that is not Unicode never stores a garbled id or site without a caution."""

import pytest

from decision_engines import InvalidInputError, Patient
from tests.service.intake.test_meaning import read_for_trial
from tests.support.files import records

SITES = [
    ("cp1251", "Москва"), ("cp1251", "Уфа"), ("koi8_r", "Казань"), ("cp866", "Москва"), ("cp1253", "Αθήνα"),
    ("gbk", "北京"), ("gbk", "上海"), ("big5", "台北"), ("cp932", "東京"), ("cp932", "大阪"), ("cp949", "서울"),
]  # fmt: skip


def stops(file):
    """Gives the messages that keep a file from being stored unseen: its refusal, or its cautions."""
    try:
        return [warning.message for warning in records(file).warnings if warning.severity == "caution"]
    except InvalidInputError as error:
        return [error.problem]


@pytest.mark.parametrize("row", ["101,1,{}", "{}-01,1,North"], ids=["site", "id"])
@pytest.mark.parametrize(("encoding", "name"), SITES)
def test_another_script_is_not_stored_until_its_encoding_is_set(encoding, name, row):
    row = row.format(name)
    file = f"Subject,arm,Site\n{row}\n".encode(encoding)
    assert ["set encoding" in message for message in stops(file)] == [True]
    found = records(file, encoding=encoding)
    assert (f"{found.patients[0].patient_id},1,{found.patients[0].site}", found.warnings) == (row, [])


@pytest.mark.parametrize("text", ["Zürich", "Conceição", "Hyvinkää", "Besançon – CHU", "Malmö-01", "Saint-Étienne"])
def test_western_text_is_read_and_is_a_caution_only_in_an_id(text):
    file = f"Subject,arm,Site\n{text},1,{text}\n".encode("cp1252")
    patient = records(file).patients[0]
    assert (patient.patient_id, patient.site, [text in message for message in stops(file)]) == (text, text, [True])
    assert stops(f"Subject,arm,Notes\n101,1,{text}\n".encode("cp1252")) == []


@pytest.mark.parametrize("site", ["Köln", "Gießen", "Besançon", "Málaga", "Saint-Étienne", "Hyvinkää", "Genève – HUG"])
def test_an_accented_site_gives_a_note_and_stops_nothing(site):
    file = f"Subject,arm,Site\n101,1,{site}\n".encode("cp1252")
    assert (records(file).patients[0].site, stops(file)) == (site, [])
    assert [warning.code for warning in records(file).warnings] == ["encoding_guessed"]


def test_an_accented_id_is_in_doubt_only_until_it_is_on_record():
    file = "Subject,arm\nZoë-1,1\nZoë-2,1\n".encode("cp1252")
    assert read_for_trial(file, patients=[Patient(patient_id="Zoë-1", arm=1)]).doubted == {"Zoë-2"}


def test_a_stray_zero_byte_does_not_make_a_file_utf_16():
    assert records(b"Subject,arm,Notes\n101,1,well\0\n").patients[0].patient_id == "101"


def test_utf_8_with_a_damaged_byte_is_not_stored_unseen():
    file = "patient id,arm,site\nZürich-1,1,North".encode() + b"\xff"
    assert ["ZÃ¼rich" in message for message in stops(file)] == [True]


@pytest.mark.parametrize("encoding", [None, "cp1252", "gbk"])
@pytest.mark.parametrize("name", ["é", "0é中|", "±°", "МСК-01"])
def test_utf_8_is_read_as_such_whatever_encoding_is_set(name, encoding):
    assert records(f"patient_id,arm,site\n1,1,{name}\n", encoding=encoding).patients[0].site == name
