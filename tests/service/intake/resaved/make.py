"""Writes the workbooks of this folder: each log below, as LibreOffice saves it in each format."""

import subprocess
import tempfile
from pathlib import Path

import xlsxwriter

GRADES = {2: 4, 3: 4, 4: 1}
"""By row, the laboratory grade from which some logs work out the DLT."""


def write_placeholders(book, sheet):
    for row in GRADES:
        sheet.write_formula(f"C{row}", f"=IF(D{row}>=3,1,0)")


def write_old_results(book, sheet):
    for row in GRADES:
        sheet.write_formula(f"C{row}", f'=IF(D{row}>=3,"Yes","No")', None, "No")


def write_empty_link(book, sheet):
    sheet.write_formula("C3", "=C2", None, "Yes")
    sheet.write_formula("C4", "=H9")


def write_hidden_link(book, sheet):
    sheet.hide_zero()
    sheet.write_formula("C3", "=B3", None, 1)
    sheet.write_formula("C4", "=H9")


def write_hidden_zero(book, sheet):
    sheet.hide_zero()
    sheet.write("C4", 0)


def write_hidden_text(book, sheet):
    sheet.write("C4", "No", book.add_format({"num_format": ";;;"}))


def write_covered_value(book, sheet):
    sheet.merge_range("B4:C4", 1)
    sheet.write("C4", "No")


def write_struck_id(book, sheet):
    struck, bold = (book.add_format({"font_strikeout": True, "bold": is_bold}) for is_bold in (False, True))
    sheet.write_rich_string("A4", struck, "P", bold, "3")


def write_striking_rule(book, sheet, area="A2:C4"):
    rule = {"type": "formula", "criteria": "=$D2=1", "format": book.add_format({"font_strikeout": True})}
    sheet.conditional_format(area, rule)


def write_ordinary(book, sheet):
    sheet.hide_zero()
    sheet.write_formula("B3", "=B2", None, 1)
    sheet.write_formula("D4", "=H9")
    write_striking_rule(book, sheet, "D2:D4")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        for name, write in list(globals().items()):
            if name.startswith("write_"):
                with xlsxwriter.Workbook(f"{scratch}/{name.removeprefix('write_')}.xlsx") as book:
                    sheet = book.add_worksheet("Log")
                    sheet.write_row("A1", ["Patient ID", "Arm", "DLT", "Lab"])
                    for row, grade in GRADES.items():
                        sheet.write_row(f"A{row}", [f"P{row - 1}", 1, "Yes" if grade >= 3 else "No", grade])
                    write(book, sheet)
        for kind in ("xlsx", "xls", "ods"):
            command = ["soffice", f"-env:UserInstallation=file://{scratch}/profile", "--convert-to", kind]
            subprocess.run([*command, "--outdir", Path(__file__).parent, *Path(scratch).glob("*.xlsx")], check=True)
