"""What Rave and OpenClinica mean by the ODM that they write."""

import pytest

from decision_engines import InvalidInputError
from service.intake.formats.files import read_file
from service.intake.mapping import Mapping
from tests.support.files import form, items, odm, read, records

FEED = 'FileType="Transactional"'
GRADES = {"field": "F.GRADE", "true_from": 3, "repeats": "any"}


def subject(inside, key="1", attributes=""):
    return f'<SubjectData SubjectKey="{key}" {attributes}>{inside}</SubjectData>'


def sheet(content, **mapping):
    return read_file(content.encode(), Mapping(**mapping))


def cautions(content, **mapping):
    return [each.code for each in sheet(content, **mapping).warnings if each.severity == "caution"]


@pytest.mark.parametrize(
    ("declared", "actual", "site"),
    [
        ("GBK", "gbk", "北京"),
        ("GB2312", "gb2312", "郑州"),
        ("Shift_JIS", "cp932", "東京"),
        ("EUC-KR", "euc_kr", "서울"),
        ("Big5", "big5", "臺北"),
        ("ISO-8859-2", "iso8859-2", "Łódź"),
        ("UTF-16", "utf-16", "Zürich"),
    ],
)
def test_the_declared_encoding_is_used(declared, actual, site):
    text = odm(subject(form(items(ARM=1, SITE=site)))).replace('"1.0"', f'"1.0" encoding="{declared}"')
    found = records(text.encode(actual))
    assert (found.patients[0].site, found.warnings) == (site, [])


@pytest.mark.parametrize(
    ("declared", "actual", "site"),
    [
        *((declared, "cp1252", "Zürich") for declared in ("UTF-8", "no-such", "rot13", "punycode")),
        ("GB2312", "gbk", "鄭州"),
        ("Shift_JIS", "cp932", "髙崎"),
        ("utf-16", "utf-8", "Zürich"),
    ],
)
def test_a_false_declaration_is_refused_unless_the_mapping_knows_better(declared, actual, site):
    text = odm(subject(form(items(ARM=1, SITE=site)))).replace('"1.0"', f'"1.0" encoding="{declared}"')
    with pytest.raises(InvalidInputError, match="as UTF-8, or set encoding"):
        read(text.encode(actual))
    assert records(text.encode(actual), encoding=actual).patients[0].site == site


def test_escaped_characters_are_restored():
    assert records(odm(subject(form(items(ARM=1, SITE="A&amp;E &lt;&#233;&gt;"))))).patients[0].site == "A&E <é>"


@pytest.mark.parametrize(
    ("later", "toxicity"),
    [
        ('<ItemData ItemOID="F.DLT" TransactionType="Upsert"><v:Query Value="Sure?"/></ItemData>', True),
        ('<ItemData ItemOID="F.DLT" v:Freeze="Yes"/>', True),
        ('<ItemDataString ItemOID="F.DLT"> <v:Comment Value="Seen"/></ItemDataString>', True),
        ('<ItemData ItemOID="F.DLT" Value=""/>', None),
        ('<ItemData ItemOID="F.DLT" TransactionType="Remove"/>', None),
    ],
)
def test_only_a_value_a_null_or_a_removal_changes_a_value(later, toxicity):
    assert read(odm(subject(form(items(ARM=1, DLT="Y"))) + subject(form(later)), FEED))[0][2] is toxicity


def test_a_removed_form_is_reported_until_it_is_entered_again():
    removed = subject(form(items(ARM=1, DLT="Y"))) + subject(form("", 'TransactionType="Remove"'))
    assert [each.place for each in sheet(odm(removed, FEED)).skipped] == ["subject 1, SE_1, F"]
    again = odm(removed + subject(form(items(ARM=2))), FEED)
    assert (read(again), sheet(again).skipped) == ([("1", 2, None, None)], [])


def dosed(key, definitions=""):
    unit = f'<MeasurementUnitRef MeasurementUnitOID="{key}"/>' if key else ""
    file = odm(subject(form(f'<ItemData ItemOID="EX.DOSE" Value="2">{unit}</ItemData>')))
    return file.replace("<ClinicalData", f'<Study OID="S">{definitions}</Study><ClinicalData')


def defined(key, symbol):
    inside = f"<Symbol><TranslatedText>{symbol}</TranslatedText></Symbol>"
    return (
        f'<BasicDefinitions><MeasurementUnit OID="{key}" Name="Dose unit">{inside}</MeasurementUnit></BasicDefinitions>'
    )


def test_a_unit_is_what_the_file_defines_it_to_be():
    file = dosed("MU.mg", defined("MU.mg", "mcL/kg"))
    assert (read(file), cautions(file)) == ([("1", 2, None, None)], [])
    by_default = '<ItemDef OID="EX.DOSE"><MeasurementUnitRef MeasurementUnitOID="U1"/></ItemDef>'
    for file in (dosed("U1", defined("U1", "mg")), dosed(None, defined("U1", "mg") + by_default)):
        with pytest.raises(InvalidInputError, match="unit is mg"):
            read(file)


@pytest.mark.parametrize("key", ["23.DoseUnits.1", "MU_MGM2"])
def test_a_unit_that_is_not_defined_is_said_to_be_unchecked(key):
    assert (read(dosed(key)), cautions(dosed(key))) == ([("1", 2, None, None)], ["unit_not_checked"])


def test_a_subject_keeps_its_id_across_blocks_and_a_mapped_id_must_be_there():
    blocks = [subject(form(each), "7f3a") for each in (items(SUBJID=101), items(ARM=1, DLT="Y"))]
    file = odm('</ClinicalData><ClinicalData StudyOID="S">'.join(blocks))
    assert read(file, patient_id="F.SUBJID") == [("101", 1, True, None)]
    with pytest.raises(InvalidInputError, match="which no subject has"):
        read(file, patient_id="F.NUMBER")
    with pytest.raises(InvalidInputError, match="subject 9c"):
        read(odm("".join(blocks) + subject(form(items(ARM=1)), "9c")), patient_id="F.SUBJID")


@pytest.mark.parametrize("in_blocks", [False, True])
@pytest.mark.parametrize(
    "header",
    [
        'ItemGroupOID="HEAD"',
        'ItemGroupOID="HEAD" ItemGroupRepeatKey="1"',
        'ItemGroupOID="LOG" ItemGroupRepeatKey="0"',
        'ItemGroupOID="LOG"',
    ],
)
@pytest.mark.parametrize(("done", "toxicity"), [("Y", True), ("N", None)])
def test_a_forms_header_holds_for_all_its_lines(header, in_blocks, done, toxicity):
    groups = [(header, items(ARM=1, DONE=done))]
    groups += [(f'ItemGroupOID="LOG" ItemGroupRepeatKey="{n}"', items(GRADE=grade)) for n, grade in ((1, 1), (2, 4))]
    parts = [f"<ItemGroupData {attributes}>{inside}</ItemGroupData>" for attributes, inside in groups]
    forms = [f'<FormData FormOID="F">{each}</FormData>' for each in (parts if in_blocks else ["".join(parts)])]
    source = GRADES | {"final_when": {"field": "F.DONE", "values": ["Y"]}}
    assert read(odm("".join(map(subject, forms))), toxicity=source) == [("1", 1, toxicity, None)]


def openclinica(event, own, group=""):
    inside = form(items(ARM=1, DLT=0), own and f'v:Status="{own}"', group=group)
    inside = inside.replace('"SE_1"', f'"SE_1" v:Status="{event}"') if event else inside
    return odm(subject(inside, "SS_1", 'v:StudySubjectID="1"'))


@pytest.mark.parametrize(
    ("event", "own", "toxicity", "expected"),
    [
        ("completed", "data entry complete", False, []),
        ("signed", "locked", False, []),
        ("", "", False, ["form_status_missing"]),
        ("", "locked", False, ["form_locked"]),
        ("locked", "locked", False, ["form_locked"]),
        ("stopped", "locked", None, ["event_stopped"]),
        ("skipped", "locked", None, ["event_stopped"]),
        ("stopped", "", None, ["event_stopped"]),
    ],
)
def test_openclinicas_locked_is_not_always_finished(event, own, toxicity, expected):
    file = openclinica(event, own)
    assert (read(file), cautions(file)) == ([("1", 1, toxicity, None)], expected)
    assert cautions(file, toxicity={"field": "F.DLT", "final_when": {"field": "F.DONE"}}) == []


@pytest.mark.parametrize(
    "statuses", [("", "invalid"), ("removed", "locked"), ("invalid", "locked"), ("", "signed", 'v:Removed="Yes"')]
)
def test_what_openclinica_has_deleted_is_skipped(statuses):
    found = sheet(openclinica(*statuses))
    assert (found.columns, len(found.skipped)) == (["subject_id"], 1)
