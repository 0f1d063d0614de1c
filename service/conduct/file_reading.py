"""How a file was read, as an import's reply shows it."""

from decision_engines.trial.decision import Result


class ValueRead(Result):
    value: str
    """As the file has it."""
    rows: int
    meaning: str | None
    """In words. Null if it could not be read."""


class ColumnRead(Result):
    field: str
    column: str
    values: list[ValueRead] = []
    """Up to 100 distinct ones, with any that could not be read first. Ids are not listed."""
    more_values: int = 0


class PassedOver(Result):
    place: str
    why: str


class FileReading(Result):
    columns: list[str]
    """All that the file has. A blinded caller is not shown those for doses, cohorts or tracks."""
    fields: list[ColumnRead]
    """A field comes twice if two columns gave it."""
    unread: list[PassedOver]
    """Columns."""
    skipped: list[PassedOver]
    """Up to 1,000 rows, records or sheets."""
    more_skipped: int = 0
    settings: dict[str, str] = {}
    """The sheet, date order, decimal mark and encoding that the request or the mapping set."""
