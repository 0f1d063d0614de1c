"""One description of a workbook, written as .xlsx, .xls or .ods."""

import io
import zipfile
from dataclasses import dataclass, field
from datetime import datetime
from xml.sax.saxutils import escape

import xlsxwriter
import xlwt


@dataclass
class Styled:
    value: object
    code: str = "General"
    shows: str | None = None
    """What a spreadsheet shows for it, which an .ods file stores."""
    is_struck: bool = False


@dataclass
class Tab:
    rows: list
    name: str = "Log"
    is_hidden: bool = False
    hidden_rows: tuple = ()
    hidden_columns: tuple = ()
    merged: dict = field(default_factory=dict)
    """From a row and a column to the number of rows that its cell spans."""
    merged_across: dict = field(default_factory=dict)
    """From a row and a column to the number of columns that its cell spans."""

    def cells(self):
        for row, cells in enumerate(self.rows):
            for column, cell in enumerate(cells):
                if cell is not None:
                    yield row, column, cell if isinstance(cell, Styled) else Styled(cell)


def is_formula(cell):
    return str(cell.value).startswith("=")


def xlsx(*tabs):
    file = io.BytesIO()
    with xlsxwriter.Workbook(file, {"in_memory": True}) as book:
        for tab in tabs:
            sheet = book.add_worksheet(tab.name)
            for (row, column), count in tab.merged.items():
                sheet.merge_range(row, column, row + count - 1, column, "")
            for (row, column), count in tab.merged_across.items():
                sheet.merge_range(row, column, row, column + count - 1, "")
            for row, column, cell in tab.cells():
                style = book.add_format({"num_format": cell.code, "font_strikeout": cell.is_struck})
                sheet.write(row, column, cell.value, style)
            for row in tab.hidden_rows:
                sheet.set_row(row, options={"hidden": True})
            for column in tab.hidden_columns:
                sheet.set_column(column, column, options={"hidden": True})
            sheet.hide() if tab.is_hidden else sheet.activate()
    return file.getvalue()


def xls(*tabs):
    file, book = io.BytesIO(), xlwt.Workbook(style_compression=2)
    for tab in tabs:
        sheet = book.add_sheet(tab.name, cell_overwrite_ok=True)
        sheet.visibility = int(tab.is_hidden)
        for (row, column), count in tab.merged.items():
            sheet.merge(row, row + count - 1, column, column)
        for (row, column), count in tab.merged_across.items():
            sheet.merge(row, row, column, column + count - 1)
        for row, column, cell in tab.cells():
            style = xlwt.easyxf(f"font: struck_out {cell.is_struck}", cell.code)
            sheet.write(row, column, xlwt.Formula(cell.value[1:]) if is_formula(cell) else cell.value, style)
        for row in tab.hidden_rows:
            sheet.row(row).hidden = True
        for column in tab.hidden_columns:
            sheet.col(column).hidden = True
    book.save(file)
    return file.getvalue()


def ods(*tabs):
    return ods_of("".join(map(_ods_table, tabs)))


def ods_of(tables):
    spaces = " ".join(f'xmlns:{each}="urn:{each}"' for each in ("office", "table", "text", "style", "calcext"))
    styles = (
        '<style:style style:name="struck"><style:text-properties style:text-line-through-style="solid"/></style:style>'
        '<style:style style:name="hidden"><style:table-properties table:display="false"/></style:style>'
    )
    body = f"<office:body><office:spreadsheet>{tables}</office:spreadsheet></office:body>"
    inside = f"<office:automatic-styles>{styles}</office:automatic-styles>{body}"
    return zipped({"content.xml": f"<office:document-content {spaces}>{inside}</office:document-content>"})


def zipped(parts):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in parts.items():
            archive.writestr(name, content)
    return file.getvalue()


def edited(content, old, new):
    """A zipped workbook, with a piece of its XML replaced."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    old, new = old.encode(), new.encode()
    assert any(old in text for text in parts.values())
    return zipped({name: text.replace(old, new) for name, text in parts.items()})


def _ods_table(tab):
    def visibility(is_hidden):
        return ' table:visibility="collapse"' * is_hidden

    cells = {(row, column): _ods_cell(cell, tab.merged.get((row, column), 1)) for row, column, cell in tab.cells()}
    for place, count in tab.merged_across.items():
        cells[place] = cells[place].replace(" ", f' table:number-columns-spanned="{count}" ', 1)
    covered = [(row + step, column) for (row, column), count in tab.merged.items() for step in range(1, count)]
    covered += [(row, column + step) for (row, column), count in tab.merged_across.items() for step in range(1, count)]
    for place in cells.keys() & covered:
        cells[place] = cells[place].replace("table:table-cell", "table:covered-table-cell")
    columns = range(max(map(len, tab.rows)))
    parts = [f"<table:table-column{visibility(column in tab.hidden_columns)}/>" for column in columns]
    for row in range(len(tab.rows)):
        inside = "".join(cells.get((row, column), "<table:table-cell/>") for column in columns)
        parts.append(f"<table:table-row{visibility(row in tab.hidden_rows)}>{inside}</table:table-row>")
    # LibreOffice pads a sheet to its very end.
    padding = '<table:table-cell table:number-columns-repeated="16384"/>'
    parts.append(f'<table:table-row table:number-rows-repeated="1048000">{padding}</table:table-row>')
    style = "hidden" if tab.is_hidden else ""
    return f'<table:table table:name="{tab.name}" table:style-name="{style}">{"".join(parts)}</table:table>'


def _ods_cell(cell, rows):
    attributes = f'table:number-rows-spanned="{rows}"' + ' table:style-name="struck"' * cell.is_struck
    if is_formula(cell):
        return f'<table:table-cell {attributes} table:formula="of:{escape(cell.value)}"/>'
    if isinstance(cell.value, str):
        attributes += ' office:value-type="string"'
    elif isinstance(cell.value, datetime):
        attributes += f' office:value-type="date" office:date-value="{cell.value.isoformat()}"'
    else:
        kind = "percentage" if cell.code.endswith("%") else "float"
        attributes += f' office:value-type="{kind}" office:value="{cell.value}"'
    text = escape(str(cell.value) if cell.shows is None else cell.shows)
    return f"<table:table-cell {attributes}><text:p>{text}</text:p></table:table-cell>"
