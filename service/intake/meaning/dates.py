"""Reading one cell as a date. Each function raises ValueError, with the cause and the fix, rather than guess."""

import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import UTC, datetime, timedelta

from service.intake.mapping import DateOrder
from service.intake.sheet import MAX_TEXT, Cell, folded
from service.intake.vocabulary import plain

ORDERS: tuple[DateOrder, ...] = ("day_first", "month_first")
_NUMERIC = re.compile(r"(\d{1,2})[./-] ?(\d{1,2})[./-] ?(\d{4}|\d{2})")
_CLOCK = re.compile(r"(.*?),?[ T:](\d{1,2})(:\d\d\S*?) ?([AP]M)?")
_MONTHS = (
    "january januar janvier enero gennaio janeiro januari",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz maerz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_NOISE = re.compile(r"(?<=\d)(st|nd|rd|th|er)\b|\b(of|de)\b|^(mon|tue|wed|thu|fri|sat|sun)[a-z]*")
_EXCEL_EPOCH = datetime(1899, 12, 30, tzinfo=UTC)
_MAC_SHIFT, _YEAR = timedelta(days=1462), timedelta(days=366)
_RECENT_YEARS = 4
_EARLIEST_YEAR = 1971  # a stray number shown as a date lands in the 1900s, or in 1970


class TooFarAheadError(ValueError):
    pass


def order_in_header(header: str) -> DateOrder | None:
    text = folded(header)
    if re.search(r"\b(dd?|tt|jj|gg)[-./]mm?[-./][yja]{2}", text):
        return "day_first"
    return "month_first" if re.search(r"\bmm?[-./]dd?[-./]yy", text) else None


def order_in_cells(cells: Iterable[Cell], now: datetime) -> DateOrder | None:
    """The order that a column's unambiguous dates agree on."""
    written = [found for cell in cells if (found := _NUMERIC.fullmatch(folded(cell).partition(" ")[0]))]
    day_first, month_first = (any(int(each[part]) > 12 for each in written) for part in (1, 2))
    if day_first == month_first or _may_be_year_first(written, now):
        return None
    return "day_first" if day_first else "month_first"


def _may_be_year_first(written: list[re.Match[str]], now: datetime) -> bool:
    """As 26-01-15 may. It matters where day first gives the earlier date, and so more follow-up."""
    if not all(len(each[3]) == 2 for each in written):
        return False
    years = [(2000 + int(each[1]), 2000 + int(each[3])) for each in written]
    recent = range(now.year - _RECENT_YEARS, now.year + 2)
    could_be = all(first in recent for first, _ in years)
    return could_be and any(last not in recent or last < first <= now.year for first, last in years)


def moment(cell: Cell, order: DateOrder | None, now: datetime) -> datetime:
    text = folded(cell)
    found = _serial(float(text), now) if re.fullmatch(r"\d{5}(\.\d+)?", text) else _written(text.upper(), order)
    if found > now + _YEAR:
        raise TooFarAheadError("it is over a year in the future; correct the year.")
    if found.year < _EARLIEST_YEAR:
        raise ValueError("it is too long ago to be meant; write it as 2026-01-31.")
    return found


def list_readings(cell: Cell, order: DateOrder | None, now: datetime) -> list[datetime]:
    """Return the days that a cell could be, even with no year. This is to spot dates, and never to store one."""
    text, days = folded(cell)[:MAX_TEXT], []
    if re.fullmatch(r"\d\d?/\d\d?|\d\d\.\d\d\.|\d\d?[ -]?[^\W\d]{3,9}|[^\W\d]{3,9} \d\d?", text):
        text = f"{text.rstrip('.')}/{now.year}"
    for possible_order in (order,) if order else ORDERS:
        with suppress(ValueError):
            days.append(moment(text, possible_order, now))
    return days


def _serial(days: float, now: datetime) -> datetime:
    """Some workbooks count from 1904, so a number that reads as over four years ago could be a recent day."""
    found = _EXCEL_EPOCH + timedelta(seconds=round(days * 86_400))
    if not now - _MAC_SHIFT < found <= now + _YEAR:
        raise ValueError("it is a number, and not surely Excel's for a recent day; write it as 2026-01-31.")
    return found


def _written(text: str, order: DateOrder | None) -> datetime:
    """A time with no zone is taken as UTC."""
    clock = "00:00"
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
    if found := _NUMERIC.fullmatch(text):
        first, second, year = found.groups()
        if order is None and int(first) > 12 and len(year) == 2:
            raise ValueError("it could be day or year first; write it as 2026-01-31, or set date_order to day_first.")
        if order is None and int(first) != int(second):
            raise ValueError("it could be day or month first; write it as 2026-01-31, or set date_order.")
        return _iso(year, first, second) if order == "month_first" else _iso(year, second, first)
    if found := re.fullmatch(r"(\d{4})[./年-](\d\d?)[./月-](\d\d?)日?", text):
        return _iso(*found.groups())
    parts = re.findall(r"\d+|[^\W\d]+", _NOISE.sub(" ", plain(text)))
    names, numbers = [each for each in parts if not each.isdigit()], [each for each in parts if each.isdigit()]
    if len(names) == 1 and len(numbers) == 2 and (month := _month(names[0])):
        day, year = reversed(numbers) if len(numbers[0]) == 4 else numbers
        return _iso(year, str(month), day)
    return text


def _month(name: str) -> int | None:
    months = [n for n, names in enumerate(_MONTHS, 1) if any(each.startswith(name) for each in names.split())]
    return months[0] if len(months) == 1 and len(name) >= 3 else None


def _iso(year: str, month: str, day: str) -> str:
    return f"{'20' * (len(year) == 2)}{year}-{month:0>2}-{day:0>2}"
