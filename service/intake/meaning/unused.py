"""A column that the design does not use is read if it can be, and otherwise set aside."""

import re
from itertools import pairwise
from typing import Any

from decision_engines.trial.decision import Reason
from service.intake.mapping import DATES
from service.intake.meaning import dates
from service.intake.meaning.columns import Columns
from service.intake.meaning.context import Context
from service.intake.meaning.entries import gather
from service.intake.meaning.forms import Form
from service.intake.meaning.identity import id_of
from service.intake.meaning.parsing import Parser
from service.intake.sheet import MAX_TEXT, folded


def set_aside(context: Context, chosen: Columns) -> None:
    names = {parser.name for parser in chosen.read} | {parser.name for parser, _ in chosen.rivals}
    if _may_withdraw_the_undosed(context, chosen):
        names.discard("started_at")
    for name in sorted(each for each in names if _is_spare(each, context)):
        chosen.rivals = [(parser, its) for parser, its in chosen.rivals if parser.name != name]
        parsers = [each for each in chosen.read if each.name == name]
        # A response of NE speaks to both fields.
        beside = [each for each in chosen.read if each.name == "efficacy" and name == "efficacy_evaluable"]
        if _can_be_read(context, [*beside, *parsers]) or any(_still_matters(context, each) for each in parsers):
            continue
        for parser in parsers:
            chosen.read.remove(parser)
            context.set_aside[parser.column] = f"it cannot be read as {name}, which this design does not need"
            message = f"{parser.column} was left out: {context.set_aside[parser.column]}."
            context.warnings.append(Reason(code="column_set_aside", message=message))


def _may_withdraw_the_undosed(context: Context, chosen: Columns) -> bool:
    """A toxicity may close a dose, and then only a start shows that a patient with no outcome has had it."""

    def list_values(field: str) -> list[tuple[str, Any]]:
        parsers = [parser for parser in chosen.read if parser.name == field]
        pairs = ((parser, row) for parser in parsers for row in context.rows_with(parser.column))
        return [(id_of(row, context.id_column), parser.attempt(row.cells[parser.column])) for parser, row in pairs]

    toxicities = [(name, value) for name, value in list_values("toxicity") if value is not None]
    dosed = {name for name, _ in toxicities}
    dosed |= {name for name, patient in context.known.items() if not patient.is_undosed(context.now)}
    return any(value is True for _, value in toxicities) and any(
        id_of(row, context.id_column) not in dosed and dates.list_readings(row.cells[parser.column], None, context.now)
        for parser in chosen.read
        if parser.name == "started_at"
        for row in context.rows_with(parser.column)
    )


def _is_spare(name: str, context: Context) -> bool:
    design = context.state.design
    if name in ("efficacy", "efficacy_evaluable"):
        return not design.reads_efficacy
    if name in DATES:
        return not context.needs_starts
    return name == "cohort" or (name == "track" and not set(context.tracks) - set(context.state.engine.tracks[:1]))


def _can_be_read(context: Context, parsers: list[Parser]) -> bool:
    """In a context of its own, so that the faults of this attempt are not the file's."""
    scratch = Context(context.sheet, context.mapping, context.state, context.now, context.id_column)
    entries, faults = gather(scratch, [(each, Form(each.name, each.source, scratch)) for each in parsers])
    tracks = {entry.fields.get("track") for entry in entries.values()} - {None, *context.tracks}
    return not (faults or scratch.faults or tracks)


def _still_matters(context: Context, parser: Parser) -> bool:
    """Start dates and cohorts give the order of new patients, so they are spared only if it is plainly as listed."""
    cells = [row.cells[parser.column] for row in context.rows_with(parser.column)]
    if parser.name == "cohort" and context.state.engine.cohort_size is not None:
        labels = [re.sub(r"\d+", lambda digits: digits[0].zfill(9), folded(cell)) for cell in cells]
        return not _rises(labels) or not parser.tally[1]
    if parser.name != "started_at":
        return False
    for order in dates.ORDERS:
        days = []
        for cell in cells:
            try:
                days.append(dates.moment(folded(cell)[:MAX_TEXT], order, context.now))
            except dates.TooFarAheadError:
                return True
            except ValueError:
                continue
        if not _rises(days):
            return True
    return False


def _rises(values: list[Any]) -> bool:
    return all(earlier <= later for earlier, later in pairwise(values))
