"""Reading one cell as a number. Each function raises ValueError, with the cause and the fix, rather than guess."""

import math
import re
from collections.abc import Iterable

from service.intake.mapping import DecimalMark
from service.intake.sheet import Cell, folded

_PLAIN = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)(e[+-]?\d{1,3})?")
_MARKS: dict[DecimalMark, tuple[str, str]] = {"point": (".", ","), "comma": (",", ".")}


def readings(cell: Cell) -> dict[DecimalMark, float]:
    """The number that a cell is under each decimal mark that can read it."""
    if isinstance(cell, float):
        return dict.fromkeys(_MARKS, cell) if math.isfinite(cell) else {}
    text, found = folded(cell).replace("−", "-"), {}
    for name, (mark, grouping) in _MARKS.items():
        whole, point, fraction = text.partition(mark)
        if re.fullmatch(rf"[+-]?[1-9]\d{{0,2}}([{grouping} '’]\d{{3}})+", whole):
            whole = re.sub(r"[^\d+-]", "", whole)
        if grouping not in whole + fraction and _PLAIN.fullmatch(plain := whole + (point and ".") + fraction):
            found[name] = float(plain)
    return {name: value for name, value in found.items() if math.isfinite(value)}


def decimal_mark(cells: Iterable[Cell]) -> DecimalMark | None:
    """The mark that a column's unambiguous cells agree on."""
    marks = {mark for cell in cells if len(found := readings(cell)) == 1 for mark in found}
    return marks.pop() if len(marks) == 1 else None


def number(cell: Cell, mark: DecimalMark | None, point_is_decimal: bool = True) -> float:
    found = readings(cell)
    if not found:
        raise ValueError("it is not a number.")
    if len(set(found.values())) == 1:
        return next(iter(found.values()))
    if mark is None and not (point_is_decimal and "," not in folded(cell)):
        raise ValueError(f"it could be {found['point']:g} or {found['comma']:g}; set decimal_mark.")
    return found[mark or "point"]


def whole_number(cell: Cell) -> int:
    values = [value for value in readings(cell).values() if value.is_integer()]
    if not values:
        raise ValueError("it is not a whole number.")
    return int(min(values, key=abs))  # no arm or cohort is in the thousands, so 1.000 is one


def cohort(cell: Cell) -> int:
    found = re.fullmatch(r"(?:cohorte?|kohorte|coorte|coh\.?|c)? ?#? ?(\d{1,7})", folded(cell))
    value = int(found[1]) if found else whole_number(cell)
    if value < 1:
        raise ValueError("cohorts are numbered from 1.")
    return value
