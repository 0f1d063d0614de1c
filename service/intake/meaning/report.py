"""Saying how a sheet was read."""

from collections import Counter
from collections.abc import Sequence
from datetime import datetime, time

from decision_engines import Design
from service.conduct.file_reading import ColumnRead, FileReading, PassedOver, ValueRead
from service.intake.meaning.context import Context
from service.intake.meaning.doses import Either
from service.intake.meaning.parsing import Parser
from service.intake.sheet import MAX_TEXT, Cell, as_text

_MOST_VALUES, _MOST_SKIPPED = 100, 1000


def reading_of(context: Context, columns: list[str], parsers: Sequence[Parser], statuses: set[str]) -> FileReading:
    """`columns` includes those that the mapping ignores."""
    fields = [ColumnRead(field="patient_id", column=_shown(context.id_column))] if context.id_column else []
    fields += [_column(context, parser) for parser in parsers]
    used, kept = {context.id_column, *(parser.column for parser in parsers)}, set(context.sheet.columns)
    fields += [ColumnRead(field="form_status", column=_shown(each)) for each in columns if each in statuses - used]
    unread = [
        PassedOver(
            place=_shown(each),
            why=context.set_aside.get(each, "not taken for any field" if each in kept else "the mapping ignores it"),
        )
        for each in columns
        if each not in used and each not in statuses
    ]
    skipped = context.sheet.skipped
    return FileReading(
        columns=list(map(_shown, columns)),
        fields=fields,
        unread=unread,
        skipped=[PassedOver(place=each.place, why=each.why) for each in skipped[:_MOST_SKIPPED]],
        more_skipped=max(len(skipped) - _MOST_SKIPPED, 0),
    )


def _shown(cell: Cell) -> str:
    return " ".join(as_text(cell)[:MAX_TEXT].split())


def _column(context: Context, parser: Parser) -> ColumnRead:
    counts = Counter(row.cells[parser.column] for row in context.rows_with(parser.column))
    meanings = {cell: _meaning(parser, cell, context.state.design) for cell in counts}
    cells = sorted(counts, key=lambda cell: meanings[cell] is not None)[:_MOST_VALUES]
    return ColumnRead(
        field=parser.name,
        column=_shown(parser.column),
        values=[ValueRead(value=_shown(cell), rows=counts[cell], meaning=meanings[cell]) for cell in cells],
        more_values=len(counts) - len(cells),
    )


def _meaning(parser: Parser, cell: Cell, design: Design) -> str | None:
    try:
        value = parser.read(cell)
    except ValueError:
        return None
    if value is None:
        return "pending"
    if isinstance(value, Either):
        return None if parser.unit_problems else value.describe(design)
    if parser.field == "arm":
        return None if parser.unit_problems else design.name(value)
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, datetime):
        return value.date().isoformat() if value.time() == time() else value.isoformat()
    return as_text(value) if isinstance(value, float) else str(value)
