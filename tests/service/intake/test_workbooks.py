"""Workbooks are read as a spreadsheet shows them, in each format alike."""

import io
import struct
import zipfile
from datetime import datetime

import pytest
import xlsxwriter
import xlwt
from hypothesis import given
from hypothesis import strategies as st
from python_calamine import CalamineWorkbook
from xlwt.CompoundDoc import XlsDoc

from decision_engines import InvalidInputError
from service.intake.formats.files import read_file
from service.intake.mapping import Mapping
from service.intake.sheet import InvalidFileError
from tests.support.files import read
from tests.support.workbooks import Styled, Tab, edited, ods, ods_of, xls, xlsx, zipped

HEADER = ["Patient ID", "Arm", "DLT", "Notes"]
LOG = [HEADER, [101, 1, "N"], [102, 1, "Y"]]
PATIENTS = [("101", 1, False, None), ("102", 1, True, None)]
DAY = datetime.fromisoformat("2026-03-09T14:30")
in_each_format = pytest.mark.parametrize("write", [xlsx, xls, ods])


def sheet(content, **mapping):
    return read_file(content, Mapping(**mapping))


def cautions(content, **mapping):
    return [each.code for each in sheet(content, **mapping).warnings if each.severity == "caution"]


def struck(value):
    return Styled(value, is_struck=True)


@in_each_format
def test_an_ordinary_workbook_is_read_without_a_caution(write):
    help_ = Tab([["Column", "Meaning"], ["Patient ID", "As on the form"], ["DLT", "Y or N"]], "Help")
    content = write(help_, Tab([["Trial log"], [], *LOG]), Tab([HEADER], "Template"))
    assert (read(content), sheet(content).warnings) == (PATIENTS, [])
    assert [each.place for each in sheet(content).skipped] == ["row 1", "sheet Help", "sheet Template"]


@in_each_format
def test_numbers_are_given_as_they_are_shown_but_never_rounded(write):
    cases = [
        ("Patient ID", Styled(7, "000", "007"), "007"),
        ("Patient ID", Styled(1002, "00\\-000", "01-002"), "01-002"),
        ("Patient ID", Styled(12, '"P-"000', "P-012"), "P-012"),
        ("Patient ID", Styled(1.1, "0.00", "1.10"), "1.10"),
        ("Patient ID", Styled(1001, "#,##0", "1,001"), 1001),
        ("Dose", Styled(6.6, '0" mg"', "7 mg"), "6.6 mg"),
        ("Dose", Styled(2.5, "0.000", "2.500"), 2.5),
        ("Dose", Styled(6.6, "0", "7"), 6.6),
        ("Dose", Styled(2e6, "0.0E+00", "2.0E+06"), 2e6),
        ("Response", Styled(0.35, "0%", "35%"), "35%"),
        ("Response", Styled(-0.0725, "0%", "-7%"), "-7.25%"),
        ("Response", Styled(12.5, '0.0" mm"', "12.5 mm"), 12.5),
        ("Response", Styled(-3, "0;(0)", "(3)"), -3),
        ("DLT", Styled(0, '0;-0;"-"', "-"), 0),
        ("DLT", Styled(0, '"Yes";;"No"', "No"), "No"),
        ("DLT", Styled(2, '[=1]"Yes";[=2]"No"', "No"), "No"),
        ("Start date", Styled(DAY, "[$-409]d\\-mmm\\-yy;@"), DAY),
    ]
    columns = ["Patient ID", "Dose", "Response", "DLT", "Start date"]
    rows = [[cell if name == each else None for each in columns] for name, cell, _ in cases]
    found = sheet(write(Tab([columns, *rows])))
    assert [row.cells for row in found.rows] == [{name: expected} for name, _, expected in cases]


@pytest.mark.parametrize("write", [xlsx, xls])
@pytest.mark.parametrize("code", ["[h]:mm", "dd/mm/yyyy"])
def test_a_phone_number_in_a_date_cell_does_not_stop_the_import(write, code):
    assert read(write(Tab([*LOG[:2], [102, 1, "Y", Styled(4155551234, code)]]))) == PATIENTS


@in_each_format
@pytest.mark.parametrize(
    ("tab", "named"),
    [
        (Tab(LOG, hidden_rows=[2]), "row 3: it is hidden"),
        (Tab([*LOG, [struck(103), 1, "Y"]]), "row 4: it is struck through"),
        (Tab([HEADER, [101, 1, "=IF(D2>2,1,0)", 4]]), "row 2, column DLT: its formulas were never calculated"),
        (Tab(LOG, merged_across={(2, 1): 2}), "row 3, column DLT: a merged cell hides"),
        (Tab(LOG, merged={(1, 2): 2}), "row 3, column DLT: a merged cell hides"),
        (Tab([*LOG, [Styled(3e5, "0E+00", "3E+05"), 1, "N"]]), "row 4, column Patient ID: the id is a number"),
        (Tab([*LOG, [Styled(3e5, "0.00E+00", "3.00E+05"), 1, "N"]]), "row 4, column Patient ID: the id is a number"),
    ],
    ids=["hidden", "struck", "uncalculated", "merged across", "merged down", "exponent", "built-in exponent"],
)
def test_what_only_the_author_can_settle_is_refused(write, tab, named):
    with pytest.raises(InvalidInputError, match=named):
        read(write(tab))


@in_each_format
@pytest.mark.parametrize(
    ("tabs", "toxicities", "expected"),
    [
        ([Tab([*LOG, [], [None, None, None, "x"]], hidden_rows=[3, 4], hidden_columns=[3])], [False, True], []),
        ([Tab([*LOG[:2], [102, 1, "Y", struck("fever")], [None, None, None, "=1+1"]])], [False, True], []),
        ([Tab([*LOG, [None, None, "=SUM(C2:C3)"]])], [False, True], []),
        ([Tab(LOG, hidden_columns=[2])], [False, True], ["hidden_columns"]),
        ([Tab([*LOG[:2], [102, 1, struck("N")]])], [False, None], ["struck_cells"]),
        ([Tab([["Patient ID", "Arm", struck("DLT")], *LOG[1:]])], [None, None], ["struck_cells"]),
        ([Tab([HEADER, [101, 1, Styled(0, "0;;", "")]])], [False], ["hidden_values"]),
        ([Tab([HEADER, [101, 1, "N"], [102, None, "Y"]], merged={(1, 1): 2})], [False, True], []),
        ([Tab([HEADER, [101, 1, 1], [102, 1]], merged={(1, 2): 2})], [True, True], ["merged_outcomes"]),
        ([Tab(LOG), Tab([HEADER, [101, 1, "Y"]], "Old", is_hidden=True)], [False, True], ["sheet_not_read"]),
        ([Tab([["Notes"]], "Cover"), Tab(LOG, is_hidden=True)], [False, True], ["hidden_sheet"]),
        ([Tab(LOG), Tab([["Who", "Arm", "DLT"], ["X", 2, "Y"]], "More")], [False, True], ["sheet_not_read"]),
        ([Tab(LOG), Tab([["Dose", "Treated", "DLT"], [100, 3, 0], [200, 3, 1]], "Summary")], [False, True], []),
        ([Tab(LOG), Tab([["Arm", "Who", "DLT"], [2, 103, 1]], "More")], [False, True], ["sheet_not_read"]),
        ([Tab(LOG), Tab([[103, 2, "Y"]], "No header")], [False, True], ["sheet_not_read"]),
        ([Tab(LOG), Tab([["Patient ID", "Phone"], [101, "555"]], "Calls")], [False, True], []),
        ([Tab(LOG), Tab([["Patient ID", "Phone"], [103, "555"]], "Calls")], [False, True], ["sheet_not_read"]),
        ([Tab([*LOG[:2], [102, 1, "Y", "a", "b"]], merged_across={(2, 3): 2})], [False, True], []),
        ([Tab([HEADER, [101, 1, "N"], [102, 1, "Y"]], merged={(1, 1): 2})], [False, True], []),
    ],
)
def test_what_is_read_despite_its_appearance_is_cautioned_about(write, tabs, toxicities, expected):
    content = write(*tabs)
    assert ([each[2] for each in read(content)], cautions(content)) == (toxicities, expected)


@in_each_format
def test_of_two_logs_one_must_be_named_and_the_other_is_not_forgotten(write):
    content = write(Tab([HEADER, [201, 2, "N"]], "Part B"), Tab(LOG))
    with pytest.raises(InvalidInputError, match="set sheet"):
        read(content)
    assert (read(content, sheet="log"), cautions(content, sheet="log")) == (PATIENTS, ["sheet_not_read"])


def written(change, **options):
    file = io.BytesIO()
    with xlsxwriter.Workbook(file, {"in_memory": True} | options) as book:
        page = book.add_worksheet()
        for number, row in enumerate(LOG):
            page.write_row(number, 0, row)
        change(book, page)
    return file.getvalue()


def test_rows_that_a_filter_hides_are_patients_all_the_same():
    def filtered(book, page):
        page.autofilter("A1:D3")
        page.filter_column_list(2, ["N"])
        page.set_row(2, options={"hidden": True})

    def in_a_table(book, page):
        page.add_table("A1:D3", {"columns": [{"header": each} for each in HEADER]})
        page.set_row(2, options={"hidden": True})

    in_use = '<autoFilter ref="A1:D3"><filterColumn colId="2"><top10 val="1"/></filterColumn></autoFilter>'
    hidden = Tab(LOG, hidden_rows=[2])
    for content in (
        written(filtered),
        edited(written(in_a_table), '<autoFilter ref="A1:D3"/>', in_use),
        edited(ods(hidden), '"collapse"', '"filter"'),
        xls(hidden).replace(b"\x2a\0\2\0", b"\x9b\0\2\0"),  # FILTERMODE, in the place of PRINTHEADERS
    ):
        assert (read(content), cautions(content)) == (PATIENTS, ["filtered_rows"])
    with pytest.raises(InvalidInputError, match="it is hidden"):
        read(written(in_a_table))
    for criteria in ("", "<filters/>"):
        with pytest.raises(InvalidInputError, match="it is hidden"):
            read(edited(written(filtered), '<filters><filter val="N"/></filters>', criteria))


def test_formulas_with_results_are_read_and_one_with_none_is_refused():
    content = written(lambda _, page: [page.write_formula(row, 2, "=D2", None, row - 1) for row in (1, 2)])
    with pytest.raises(InvalidInputError, match="rows 2 and 3, column DLT: the workbook says"):
        read(content)
    content = edited(content, ' fullCalcOnLoad="1"', "")  # as Excel saves it
    assert (read(content), cautions(content)) == (PATIENTS, [])
    with pytest.raises(InvalidInputError, match="never calculated"):
        read(edited(content, "</f><v>1</v>", "</f><v></v>"))
    zeros = written(lambda _, page: page.write_formula(1, 2, "=D2"))
    assert read(edited(zeros, ' fullCalcOnLoad="1"', "")) == PATIENTS


@in_each_format
def test_a_row_is_listed_once(write):
    with pytest.raises(InvalidFileError) as caught:
        read(write(Tab([*LOG, [struck(103), 1, "Y"]], hidden_rows=[3])))
    assert [fault.place for fault in caught.value.faults] == ["row 4"]


@in_each_format
def test_a_column_that_the_mapping_ignores_stops_nothing(write):
    content = write(Tab([["Patient ID", "Arm", "Response"], [101, 1, "=1+1"]], hidden_columns=[2]))
    assert (read(content, ignore=["response"]), cautions(content, ignore=["response"])) == (
        [("101", 1, None, None)],
        [],
    )


@in_each_format
def test_a_column_that_the_headers_second_row_names_is_checked_too(write):
    rows = [["Patient ID", "Arm", "Cycle 1"], [None, None, "DLT"], [101, 1, "=IF(D3>2,1,0)"]]
    with pytest.raises(InvalidInputError, match="its formulas were never calculated"):
        read(write(Tab(rows)))


def test_inline_text_is_read_without_the_value_beside_it():
    content = edited(xlsx(Tab(LOG)), "><v>101</v>", ' t="inlineStr"><v>101</v><is><t>101</t></is>')
    assert read(content) == PATIENTS


def test_any_escaped_character_is_restored():
    content = edited(xlsx(Tab([HEADER, ["@", 1]])), ">@<", ">_x4E2D__xD83D__xde00__x005F_x0031_<")
    assert sheet(content).rows[0].cells["Patient ID"] == "中😀_x0031_"


def test_a_workbook_is_found_through_its_relationships():
    with zipfile.ZipFile(io.BytesIO(edited(xlsx(Tab(LOG)), "xl/workbook.xml", "book/main.xml"))) as archive:
        parts = {
            name.replace("xl/", "book/").replace("workbook", "main"): archive.read(name) for name in archive.namelist()
        }
    assert read(zipped(parts)) == PATIENTS


def test_other_ways_to_strike_a_value_through():
    def corrected(book, page):
        page.write_rich_string(1, 2, book.add_format({"font_strikeout": True}), "Y", " N")

    def by_rule(book, page):
        rule = {"type": "formula", "criteria": '=$D2="void"', "format": book.add_format({"font_strikeout": True})}
        page.conditional_format("A2:C3", rule)

    span = '<text:span text:style-name="struck">Y</text:span> N'
    for content in (written(corrected), edited(ods(Tab(LOG)), ">N<", f">{span}<")):
        assert (read(content)[0][2], cautions(content)) == (None, ["struck_cells"])
    assert cautions(written(by_rule)) == ["struck_by_rule"]


def test_an_ods_files_comments_errors_and_repeats():
    comment = "<office:annotation><text:p>Check</text:p></office:annotation>"
    content = edited(ods(Tab(LOG)), "<text:p>Y", f"{comment}<text:p>Y")
    assert read(content) == PATIENTS
    content = edited(content, '"string"><text:p>N<', '"string" table:formula="of:=1/0"><text:p>#DIV/0!<')
    assert (read(content)[0][2], cautions(content)) == (None, ["formula_errors"])
    twice = edited(
        ods(Tab([HEADER, ["A", 1]])), 'office:value="1"', 'office:value="1" table:number-columns-repeated="2"'
    )
    assert read(twice) == [("A", 1, True, None)]


@given(
    st.lists(st.floats(-1e15, 1e15) | st.from_regex(r"[a-z中]([ &<\n_x0-9]{0,8}z)?", fullmatch=True), max_size=5),
    st.dates(datetime.fromisoformat("1904-01-02").date()),
    st.booleans(),
)
def test_plain_cells_are_those_that_another_reader_finds(cells, day, from_1904):
    options = {"date_1904": from_1904, "default_date_format": "yyyy-mm-dd"}
    content = written(lambda _, page: page.write_column(1, 3, [day, *cells]), **options)
    _, _, *expected = (
        row[3] for row in CalamineWorkbook.from_filelike(io.BytesIO(content)).get_sheet_by_index(0).to_python()
    )
    first, *found = (row.cells.get("Notes", "") for row in sheet(content).rows)
    assert (first.date(), found) == (day, expected)


def container(name):
    """An Office file of the old kind, with one stream."""
    file = io.BytesIO()
    XlsDoc().save(file, bytes(5000))
    old, new = ("Workbook\0".encode("utf-16-le"), f"{name}\0".encode("utf-16-le"))
    return file.getvalue().replace(struct.pack("<64sH", old, len(old)), struct.pack("<64sH", new, len(new)))


def flood(rows, columns):
    cell = f'<table:table-cell table:number-columns-repeated="{columns}"><text:p>x</text:p></table:table-cell>'
    row = f'<table:table-row table:number-rows-repeated="{rows}">{cell}</table:table-row>'
    return ods_of(f"<table:table>{row}</table:table>")


REFUSED = {
    "web page": ('\n<!DOCTYPE html>\n<html xmlns:x="urn:schemas-microsoft-com:office:excel"><br>', "web page"),
    "bare table": ("<TABLE border=1><tr><td>Zoë".encode("utf-16"), "web page"),
    "web archive": ("MIME-Version: 1.0\nX-Document-Type: Workbook\n", "web page"),
    "XML of 2003": ('<Workbook xmlns="urn:schemas-microsoft-com:office:spreadsheet"><Table>', "XML of 2003"),
    "encrypted .xlsx": (container("EncryptedPackage"), "password"),
    "encrypted .xls": (xls(Tab(LOG)).replace(b"\xe1\0\2\0", b"\x2f\0\2\0"), "password"),
    "encrypted .ods": (zipped({"META-INF/manifest.xml": "<m:a><m:encryption-data/></m:a>"}), "password"),
    "Word": (container("WordDocument"), "no workbook"),
    "binary": (zipped({"xl/workbook.bin": ""}), "xlsb"),
    "zipped CSV": (zipped({"log.csv": "patient id,arm"}), "unpack it"),
    "ODM 2.0": ('<ODM xmlns="http://www.cdisc.org/ns/odm/v2.0"><ClinicalData/></ODM>', "ODM 2.0"),
    "ODM 2.0, by version": ('<ODM ODMVersion="2.0"><ClinicalData/></ODM>', "ODM 2.0"),
    "ODM 2.0, data alone": ('<ClinicalData xmlns="http://www.cdisc.org/ns/odm/v2.0"/>', "ODM 2.0"),
    "Dataset-XML": ('<ODM xmlns:d="urn:d" d:DatasetXMLVersion="1.0.0"><ClinicalData/></ODM>', "Dataset-XML"),
    "Dataset-XML, by shape": ("<ODM><ClinicalData><ItemGroupData/></ClinicalData></ODM>", "Dataset-XML"),
    "Dataset-JSON 1.0": ('{"clinicalData": {"itemGroupData": {"IG.DM": {"items": []}}}}', "Dataset-JSON"),
    "Dataset-JSON 1.1": ('{"datasetJSONVersion": "1.1.0", "columns": [], "rows": []}', "Dataset-JSON"),
    "Dataset-JSON, in lines": ('{"datasetJSONVersion": "1.1.0"}\n["101", 1]', "Dataset-JSON"),
    "PDF": (b"%PDF-1.7\n\xe2\xe3", "PDF"),
    "DTD": (edited(xlsx(Tab(LOG)), "<sst ", "<!DOCTYPE sst><sst "), "damaged"),
    "deep XML": (ods_of("<a>" * 100_000), "damaged"),
    "rows repeated": (flood(10**12, 1), "5,000,000 cells"),
    "JSON, comment first": ('// From the EDC\n[{"patient_id": "A"}]', "line 1 has a comment"),
    "JSON, comment inside": ('[ /* all */ {"patient_id": "A"}]', "line 1 has a comment"),
    "JSON, comment later": ('[{"a": "http://x",\n"arm": 1 // low\n}]', "line 2 has a comment"),
    "JSON, fenced": ('```json\n[{"patient_id": "A"}]\n```', "Markdown"),
    "JSON, last comma": ('[{"patient_id": "A"},]', "a comma before"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_the_true_cause_is_given(name):
    content, cause = REFUSED[name]
    with pytest.raises(InvalidInputError, match=cause):
        read(content)


def test_a_csv_may_begin_with_a_comment():
    assert read("# Trial log\npatient id,arm,dlt\n101,1,N\n102,1,Y") == PATIENTS
    assert read('[#],patient id,arm,dlt\n"1",101,1,N\n"2",102,1,Y') == PATIENTS


def test_an_xls_is_measured_before_room_is_made_for_it():
    book, file = xlwt.Workbook(), io.BytesIO()
    page = book.add_sheet("Log")
    for row in range(20_000):
        page.write(row, 255, 1)
    book.save(file)
    with pytest.raises(InvalidInputError, match="5,000,000 cells"):
        read(file.getvalue())


WHOLE = xls(Tab(LOG))


@given(st.lists(st.tuples(st.integers(4, len(WHOLE) - 1), st.integers(0, 255)), max_size=6))
def test_a_damaged_xls_is_read_or_refused(edits):
    content = bytearray(WHOLE)
    for place, byte in edits:
        content[place] = byte
    try:
        outcome = sheet(bytes(content)).columns
    except InvalidInputError as error:
        outcome = error.problem
    assert outcome
