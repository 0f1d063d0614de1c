"""Text that is not Unicode is never garbled without a caution."""

import pytest

from tests.service.intake.test_meaning import cautions, records, refusal

SITES = [
    ("cp1251", "Москва"), ("cp1251", "Уфа"), ("koi8_r", "Казань"), ("cp866", "Москва"), ("cp1253", "Αθήνα"),
    ("gbk", "北京"), ("gbk", "上海"), ("big5", "台北"), ("cp932", "東京"), ("cp932", "大阪"), ("cp949", "서울"),
]  # fmt: skip


@pytest.mark.parametrize(("encoding", "site"), SITES)
def test_another_script_gives_a_caution_until_its_encoding_is_set(encoding, site):
    file = f"Subject,arm,Site\n101,1,{site}\n".encode(encoding)
    assert ["Set encoding" in each.message for each in records(file).warnings if each.severity == "caution"] == [True]
    found = records(file, encoding=encoding)
    assert (found.patients[0].site, found.warnings) == (site, [])


@pytest.mark.parametrize("text", ["Zürich", "Conceição", "Hyvinkää", "Besançon – CHU", "Malmö-01", "Saint-Étienne"])
def test_western_text_is_read_without_a_caution(text):
    found = records(f"Subject,arm,Site\n{text},1,{text}\n".encode("cp1252"))
    assert (found.patients[0].patient_id, found.patients[0].site, cautions(found)) == (text, text, [])


def test_a_garbled_id_is_refused():
    file = "Subject,Dose level,DLT\nМСК-01,1,N\n".encode("cp1251")
    assert "set encoding" in refusal(file)
    assert records(file, encoding="cp1251").patients[0].patient_id == "МСК-01"
