"""An ADaM dataset names a parameter in one column and gives its value in another. Each becomes a column of its own."""

from dataclasses import replace

from service.intake.mapping import LogMapping, Mapping
from service.intake.sheet import Sheet, as_text, check_size

_PARTS = ("PARAMCD", "PARAM", "AVAL", "AVALC")
_DERIVED = ("DTYPE", "CNSR", "BASE", "CHG", "PCHG")
"""Imputed values, times to an event and changes from baseline need a statistician's mapping."""


def spread(sheet: Sheet, mapping: LogMapping) -> Sheet:
    if "PARAMCD" not in sheet.columns or not isinstance(mapping, Mapping) or any(map(mapping.names, _PARTS)):
        return sheet
    flags = {column for column in sheet.columns if column.startswith("ANL") and column.endswith("FL")}
    titles, rows, headings = dict[str, str](), [], set(sheet.columns)
    for row in sheet.rows:
        code, value = as_text(row.cells.get("PARAMCD", "")), row.cells.get("AVALC", row.cells.get("AVAL"))
        cells = {column: cell for column, cell in row.cells.items() if column not in _PARTS}
        if value is not None:
            title = " ".join(as_text(part) for part in (row.cells.get("PARAM", code), cells.get("AVISIT")) if part)
            is_observed = cells.keys().isdisjoint(_DERIVED) and all(cells.get(flag) == "Y" for flag in flags)
            if not (code and is_observed) or code in headings or titles.setdefault(code, title) != title:
                return sheet
            cells[code] = value
        rows.append(replace(row, cells=cells))
    columns = [*(column for column in sheet.columns if column not in _PARTS), *titles]
    check_size(columns=len(columns))
    return replace(sheet, columns=columns, rows=rows, titles=sheet.titles | titles) if titles else sheet
