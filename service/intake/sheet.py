"""What every reader produces: rows of named cells, with nothing yet interpreted."""

import re
import unicodedata
from dataclasses import dataclass, field
from datetime import datetime

from decision_engines import InvalidInputError
from decision_engines.trial.decision import Reason
from service.common.powers import write_with_carets
from service.conduct.file_reading import FileReading

Cell = str | float | datetime
"""A number or a time is one that the file itself marks as such."""

MAX_ROWS, MAX_COLUMNS, MAX_CELLS = 200_000, 20_000, 2_000_000
MAX_TEXT = 300
"""The longest header that is recognized, and the longest cell that is read."""
MAX_FAULTS = 10_000
EVENT, ORDER = "redcap_event_name", "record_order"


@dataclass(frozen=True)
class Row:
    place: str
    """Where a person would find it, such as "row 7"."""
    cells: dict[str, Cell]
    """By column. Blank cells are left out."""
    number: int | None = None


@dataclass(frozen=True)
class Skipped:
    """A row, record or sheet that was passed over."""

    place: str
    why: str


@dataclass
class Sheet:
    columns: list[str]
    rows: list[Row]
    is_table: bool = True
    """Its columns keep the order of a REDCap export, and it has them whether or not they hold values."""
    point_is_decimal: bool = True
    """False where 1.234 could as well be a thousand and more."""
    warnings: list[Reason] = field(default_factory=list)
    skipped: list[Skipped] = field(default_factory=list)
    titles: dict[str, str] = field(default_factory=dict)
    """For a column whose header spans two rows, the whole of it."""
    labels: dict[str, dict[str, str]] = field(default_factory=dict)
    """For a column of codes, what the file itself says that each stands for."""
    is_raw: bool = False
    """It is known to give a choice from a list by its code."""

    def title(self, column: str) -> str:
        return self.titles.get(column, column)


@dataclass(frozen=True)
class Fault:
    place: str
    cause: str
    row: int | None = None
    column: str | None = None


class RefusedFileError(InvalidInputError):
    reading: FileReading | None = None
    """How far it was understood, if it could be opened."""
    setting: str | None = None
    """The setting, such as `sheet`, with which it might be opened."""


class InvalidFileError(RefusedFileError):
    """Everything that is wrong with a file's contents."""

    def __init__(self, faults: list[Fault]) -> None:
        self.faults = faults[:MAX_FAULTS]
        lines = "".join(f"\n{each.place}: {each.cause}" for each in faults[:50])
        more = f"\nAnd {len(faults) - 50} more." if len(faults) > 50 else ""
        super().__init__("file", f"nothing was imported.{lines}{more}", "invalid_file")


def fault_at(row: Row, column: str, cause: str) -> Fault:
    return Fault(f"{row.place}, column {column.strip()}", cause, row.number, column.strip())


def fault_in(column: str, cause: str) -> Fault:
    return Fault(f"column {column.strip()}", cause, column=column.strip())


def with_reading(error: InvalidInputError, reading: FileReading) -> RefusedFileError:
    refusal = error if isinstance(error, RefusedFileError) else RefusedFileError(error.field, error.problem, error.code)
    refusal.reading = reading
    return refusal


def unreadable(problem: str, code: str = "invalid_file") -> InvalidInputError:
    return InvalidInputError("file", problem, code)


def unreadable_without(setting: str, problem: str) -> RefusedFileError:
    refusal = RefusedFileError("file", problem, "invalid_file")
    refusal.setting = setting
    return refusal


def check_size(*, rows: int = 0, columns: int = 0, cells: int = 0) -> None:
    sizes = (("rows", rows, MAX_ROWS), ("columns", columns, MAX_COLUMNS), ("filled cells", cells, MAX_CELLS))
    for what, count, most in sizes:
        if count > most:
            raise unreadable(f"it has over {most:,} {what}; send only what this trial uses.", "limit_exceeded")


def trimmed(text: str) -> str:
    """Without padding, or the invisible characters that copying and pasting leave."""
    return (text if text.isascii() else re.sub("[\u200b-\u200f\u202a-\u202e\u2060\ufeff\u00ad]", "", text)).strip()


def as_text(cell: Cell) -> str:
    if isinstance(cell, float):
        return str(int(cell)) if cell.is_integer() else repr(cell)
    return cell if isinstance(cell, str) else cell.isoformat()


def folded(cell: Cell) -> str:
    """For comparing, whatever the letter case, width or spacing."""
    return " ".join(unicodedata.normalize("NFKC", write_with_carets(as_text(cell))).casefold().split())
