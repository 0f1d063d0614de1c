"""Reading one cell. Each function raises ValueError, with the cause and the fix, rather than guess."""

import math
import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import UTC, datetime

from decision_engines import Design
from service.intake.mapping import DateOrder, DecimalMark
from service.intake.sheet import Cell, folded

MISSING = {
    "na",
    "n/a",
    "n.a.",
    "#n/a",
    "nan",
    "null",
    "pending",
    "unknown",
    "unk",
    "nask",
    "asku",
    "ni",
    "-",
    "–",
    "—",
    ".",
}
_YES, _NO = {"yes", "y", "true", "checked"}, {"no", "n", "false", "unchecked"}
_PLAIN = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)(e[+-]?\d{1,3})?")
_MARKS: dict[DecimalMark, tuple[str, str]] = {"point": (".", ","), "comma": (",", ".")}
_NUMERIC_DATE = re.compile(r"(\d{1,2})[./-](\d{1,2})[./-](\d{4}|\d{2})")
_CLOCK = re.compile(r"(.*?),?[ T](\d{1,2})(:\d\d\S*?) ?([AP]M)?")
_NAMED_DATES = ("%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y", "%d%b%Y", "%d %b %y")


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


def yes_or_no(cell: Cell) -> bool:
    text, values = folded(cell), set(readings(cell).values())
    if text in _YES | _NO or values & {0, 1}:
        return text in _YES or 1 in values
    hint = "If it is a grade, give the mapping true_from." if values else "Other codes need the mapping's values."
    raise ValueError(f"write yes or no. {hint}")


def arm(cell: Cell, design: Design) -> int:
    try:
        found = 0 if folded(cell) in ("placebo", "control") else whole_number(cell)
    except ValueError:
        found = -1
    if found not in design.arms:
        raise ValueError(f"it is no arm. An arm is a dose's number, from {design.arms[0]} to {design.arms[-1]}.")
    return found


def arm_of_dose(cell: Cell, design: Design, mark: DecimalMark | None) -> int:
    if folded(cell) in ("placebo", "control") and design.has_placebo:
        return 0
    amount, unit = (cell, "") if isinstance(cell, float) else _amount_and_unit(folded(cell))
    check_unit(unit, design)
    found = readings(amount)
    amounts = {found[mark]} if mark in found else set(found.values())
    arms = [
        arm for arm in design.arms if any(math.isclose(each, design.dose(arm).amount, rel_tol=1e-9) for each in amounts)
    ]
    if len(arms) != 1:
        doses = ", ".join(design.dose(arm).label for arm in arms or design.arms)
        raise ValueError(
            f"it could be {doses}; set decimal_mark." if arms else f"it is no dose of this trial: {doses}."
        )
    return arms[0]


def _amount_and_unit(text: str) -> tuple[str, str]:
    amount = re.match(r"[\d.,' ]*(e[+-]?\d+)?", text)
    return (amount[0].strip(), text[amount.end() :]) if amount and amount[0] else (text, "")


def check_unit(unit: str, design: Design) -> None:
    def spelt(text: str) -> str:
        return re.sub(r"^(μ|u)(?=[gl]\b)", "mc", folded(text).replace(" ", ""))

    if unit and spelt(unit) != spelt(design.dose_unit or "units"):
        if design.dose_unit is None:
            raise ValueError(f"the unit {unit} cannot be checked, as the design has no dose_unit; remove it, or amend.")
        raise ValueError(f"the unit is {unit}, but this trial's doses are in {design.dose_unit}. Nothing is converted.")


def date_order(cells: Iterable[Cell]) -> DateOrder | None:
    """The order that a column's unambiguous dates agree on."""
    pairs = [
        (int(found[1]), int(found[2]))
        for cell in cells
        if (found := _NUMERIC_DATE.fullmatch(folded(cell).partition(" ")[0]))
    ]
    day_first, month_first = (any(pair[index] > 12 for pair in pairs) for index in (0, 1))
    return None if day_first == month_first else "day_first" if day_first else "month_first"


def moment(cell: Cell, order: DateOrder | None) -> datetime:
    """A time with no zone is taken as UTC."""
    text, clock = folded(cell).upper(), "00:00"
    if found := _CLOCK.fullmatch(text):
        text, hour = found[1], int(found[2]) % 12 + 12 * (found[4] == "PM") if found[4] else int(found[2])
        clock = f"{hour:02}{found[3]}"
    day = _day(text, order)
    try:
        parsed = datetime.fromisoformat(f"{day}T{clock}")
        return parsed.astimezone(UTC) if parsed.tzinfo else parsed.replace(tzinfo=UTC)
    except (ValueError, OverflowError):
        raise ValueError("it is not a date; write it as 2026-01-31.") from None


def _day(text: str, order: DateOrder | None) -> str:
    """In ISO 8601, if it can be read."""
    if found := _NUMERIC_DATE.fullmatch(text):
        first, second, year = found.groups()
        if order is None and int(first) != int(second):
            raise ValueError("it could be day or month first; write it as 2026-01-31, or set date_order.")
        month, day = (first, second) if order == "month_first" else (second, first)
        return f"{'20' * (len(year) == 2)}{year}-{month:0>2}-{day:0>2}"
    if found := re.fullmatch(r"(\d{4})[./-](\d\d?)[./-](\d\d?)", text):
        return f"{found[1]}-{found[2]:0>2}-{found[3]:0>2}"
    for layout in _NAMED_DATES:
        with suppress(ValueError):
            return f"{datetime.strptime(' '.join(re.split(r'[-,/ ]+', text)), layout):%Y-%m-%d}"  # noqa: DTZ007
    return text
