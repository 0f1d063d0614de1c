"""How one column's cells become a field's values, given the mapping and what the column as a whole shows."""

import re
from collections.abc import Callable
from functools import cache
from typing import Any

from decision_engines import Course
from service.intake.mapping import DATES, YES_OR_NO, Mapping, Source, header_note
from service.intake.meaning import values
from service.intake.sheet import MAX_TEXT, Cell, Fault, Sheet, as_text, folded


def parser(
    name: str, source: Source, sheet: Sheet, mapping: Mapping, course: Course, faults: list[Fault]
) -> Callable[[Cell], Any]:
    """A function from this column's cells to the field's values, with None for pending."""
    design, cells = course.design, {row.cells[source.field] for row in sheet.rows if source.field in row.cells}
    cells = {cell for cell in cells if len(as_text(cell)) <= MAX_TEXT}
    mark = mapping.decimal_mark or (values.decimal_mark(cells) if name in YES_OR_NO else None)
    order = mapping.date_order or (values.date_order(cells) if name in DATES else None)
    missing = {*map(folded, mapping.missing_codes), *(() if name == "site" else values.MISSING)}
    table = None if source.values is None else {folded(code): meaning for code, meaning in source.values.items()}

    def number(cell: Cell) -> float:
        return values.number(cell, mark, sheet.point_is_decimal)

    parsers: dict[str, Callable[[Cell], Any]] = {
        "arm": lambda cell: values.arm(cell, design),
        "dose": lambda cell: values.arm_of_dose(cell, design, mapping.decimal_mark),
        "cohort": values.whole_number,
        "track": folded,
        "site": lambda cell: " ".join(as_text(cell).split()),
        **dict.fromkeys(DATES, lambda cell: values.moment(cell, order)),
    }
    if name == "efficacy" and design.efficacy_scale.type != "binary":
        source.refuse_yes_or_no_options(name)
        parsers["efficacy"] = lambda cell: design.efficacy_scale.checked(number(cell))
    if name == "dose":
        unit_columns = [
            each
            for each in sheet.columns
            if re.fullmatch(rf"({re.escape(folded(source.field))}|dose)?[ _]?u(nits?)?", folded(each))
        ]
        units = {
            as_text(row.cells[each])
            for row in sheet.rows
            for each in unit_columns
            if each in row.cells and source.field in row.cells
        }
        for unit in sorted({header_note(source.field), *units}):
            try:
                values.check_unit(unit, design)
            except ValueError as error:
                faults.append(Fault(f"column {source.field}", str(error), column=source.field))

    @cache
    def read(cell: Cell) -> Any:
        if cell not in cells:
            raise ValueError(f"it is over {MAX_TEXT} characters long; shorten it.")
        code = folded(cell)
        codes = (code, code.removesuffix(".0").removesuffix(",0"))
        if table is not None and (listed := next((each for each in codes if each in table), None)) is not None:
            meaning = table[listed]
            if meaning is None:
                return None
            cell = str(meaning).lower() if isinstance(meaning, bool) else meaning
        elif missing.intersection(codes):
            return None
        elif source.true_from is not None:
            cell = str(number(code.removeprefix("grade").strip()) >= source.true_from)
        elif table is not None:
            raise ValueError("the mapping's values do not list it; add it there.")
        return parsers.get(name, values.yes_or_no)(cell)

    return read
