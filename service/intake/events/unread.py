"""Noticing where a column that was not read makes an adverse event graver than it would be stored."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

from decision_engines.trial.adverse_events import FATAL
from decision_engines.trial.wording import listing
from service.intake.events.cells import DEATH, THREAT, EventParser
from service.intake.mapping import Source
from service.intake.meaning import answers
from service.intake.meaning.context import Context
from service.intake.sheet import Cell, Row
from service.intake.vocabulary import plain_text

_HINTS = {
    "grade": r"grad|sever|toxgr",
    "related": r"^(?!.*(disease|other|non\W?study|concomitant|relnst)).*(relat|causal|attrib|aerel)",
    "serious": r"serious|(?<![a-z])sae|hospitali",
}
_WORDS = {FATAL: re.compile(rf"(?<![a-z])({DEATH})(?![a-z])|(?<![a-z])dth"), 4: re.compile(THREAT)}


def heed_the_unread(
    context: Context, columns: Sequence[str], events: Sequence[tuple[Row, str, Mapping[str, Any]]]
) -> None:
    """Each event has its row, its patient and its values."""
    worst = defaultdict[str, int](int)
    for _, patient_id, values in events:
        worst[patient_id] = max(worst[patient_id], values.get("grade", 0))
    by_row = {id(row): (patient_id, values) for row, patient_id, values in events}
    for column in columns:
        title = plain_text(context.sheet.title(column))
        source = Source.model_construct(field=column)
        parsers = [EventParser(name, source, context) for name, hint in _HINTS.items() if re.search(hint, title)]
        # A death may be noted on each of a patient's rows, so it is set against their worst event.
        implied = {cell: _imply_grade(title, cell) for cell in context.cells(column)}
        doubted = {}
        for row in (each for each in context.rows_with(column) if id(each) in by_row):
            (patient_id, values), cell = by_row[id(row)], row.cells[column]
            if implied[cell] > worst[patient_id] or any(_is_graver(each, cell, values) for each in parsers):
                doubted[row.place] = patient_id
        if doubted:
            message = (
                f"{column.strip()} suggests that an event is graver than it would be stored, in its grade, its "
                f"seriousness or its relation to the treatment: {listing(list(doubted))}. "
                "Correct the row, or map the column."
            )
            context.doubt("remark_disagrees", message, set(doubted.values()))


def _imply_grade(title: str, cell: Cell) -> int:
    if answers.is_pending(cell) or answers.answer(cell) is False:
        return 0
    text = f"{title} {plain_text(cell)}"
    return max((grade for grade, words in _WORDS.items() if words.search(text)), default=0)


def _is_graver(parser: EventParser, cell: Cell, values: Mapping[str, Any]) -> bool:
    if (value := parser.attempt(cell)) is None:
        return False
    if parser.name == "grade":
        return bool(value.lowest > values.get("grade", 0))
    return bool(value) and not values.get(parser.name, parser.name == "related")
