"""Columns that were not read, but could hold a field. They must not contradict what was read."""

import re
from collections.abc import Iterator
from typing import Any

from decision_engines.trial.decision import Reason
from decision_engines.trial.errors import show
from decision_engines.trial.wording import listing
from service.intake.headers import Claim, Standing, checkbox, claim, words
from service.intake.meaning.answers import NOT_EVALUABLE
from service.intake.meaning.columns import Columns
from service.intake.meaning.context import Context
from service.intake.meaning.doses import OFF_THE_LIST, Either, has_an_amount
from service.intake.meaning.entries import Entry
from service.intake.meaning.identity import id_of
from service.intake.meaning.parsing import Parser
from service.intake.sheet import Row, as_text, fault_at
from service.intake.vocabulary import plain_text


def compare(context: Context, chosen: Columns, entries: dict[str, Entry]) -> None:
    for rival, its in chosen.rivals:
        read = next((each for each in chosen.read if each.field == rival.field), None)
        good, bad = rival.tally
        is_doubtful = its.standing is Standing.DOUBTFUL
        if read and bad and rival.field == "arm" and not is_doubtful and not rival.unit_problems:
            _warn_of_other_doses(context, rival, read)
        is_a_verdict = (
            rival.field == "toxicity" and not (is_doubtful or its.is_broad) and "judged" in words(rival.title)
        )
        if read and bad and is_a_verdict and not rival.is_coded:
            _object(context, rival, read, _list_unreadable(context, rival))
        # An unticked box says nothing, and with no outcome column at all there is a fault already.
        if not good or (bad and is_doubtful and rival.field == "arm") or checkbox(rival.column):
            continue
        if read is None and rival.field in ("toxicity", "efficacy"):
            continue
        differences = list(_differences(context, rival, its, entries))
        if read and is_doubtful and rival.field == "started_at":
            # Another day, such as that of the last dose, matters only if it may be a later start.
            is_a_start = not {"start", "day_one"}.isdisjoint(words(rival.title))
            later = (pair for pair in differences if not pair[1] or rival.read(pair[0].cells[rival.column]) > pair[1])
            differences = list(later) if is_a_start else []
        if read and its.is_broad and (is_doubtful or not (claim(read.title) or its).is_broad):
            differences = _beyond_the_broader(context, rival, its, read, differences)
        if differences:
            _object(context, rival, read, [row for row, _ in differences])


def _list_unreadable(context: Context, rival: Parser) -> list[Row]:
    return [row for row in context.rows_with(rival.column) if not rival.can_read(row.cells[rival.column])]


def _warn_of_other_doses(context: Context, rival: Parser, read: Parser) -> None:
    """Another amount or level puts the dose in doubt. A name, such as that of a study's arm, does not."""
    message = f"{rival.column} has values that are no dose of this trial. The dose was read from {read.column}."
    texts = ((row, plain_text(row.cells[rival.column])) for row in _list_unreadable(context, rival))
    rows = [row for row, text in texts if re.match(r"(dl|(dose )?level)? ?[-−–]?\d", text) or has_an_amount(text)]
    if rows:
        context.doubt("column_preferred", f"{message} {OFF_THE_LIST}", {id_of(row, context.id_column) for row in rows})
    else:
        context.warnings.append(Reason(code="column_preferred", message=message))


def _object(context: Context, rival: Parser, read: Parser | None, rows: list[Row]) -> None:
    row = rows[0]
    if read and context.mapping.names(read.column):
        patient_ids = list(dict.fromkeys(id_of(differing, context.id_column) for differing in rows))
        message = f"{read.column} is mapped, but {rival.column} disagrees with it for {listing(patient_ids)}."
        context.doubt("column_preferred", f"{message} Make them agree, or ignore {rival.column}.", patient_ids)
        return
    if read:
        cause = f"it could hold {rival.field} too, and disagrees with {read.column}; map one, or ignore one."
    else:
        cause = f"it may hold {rival.name}, but its header leaves doubt; rename it {rival.name}, map it, or ignore it."
    context.faults.append(fault_at(row, rival.column, f"got {show(as_text(row.cells[rival.column]))}; {cause}"))


def _differences(context: Context, rival: Parser, its: Claim, entries: dict[str, Entry]) -> Iterator[tuple[Row, Any]]:
    """Each row where it differs, with the value that stands."""
    name, known = rival.field, context.known
    for row in context.rows_with(rival.column):
        patient_id, value = id_of(row, context.id_column), rival.attempt(row.cells[rival.column])
        if value is None or (entry := entries.get(patient_id)) is None:
            continue
        is_its_equal = its.standing is not Standing.DOUBTFUL and not its.is_broad
        if value == NOT_EVALUABLE:
            if name == "toxicity" and not its.is_broad and entry.fields.get("evaluable", True):
                yield row, entry.fields.get(name)
            continue
        value = not value if its.is_negated and isinstance(value, bool) else value
        standing = entry.fields.get(name, getattr(known.get(patient_id), name, True if "evaluable" in name else None))
        if standing is None:
            is_missed = name == "toxicity" and (value is True or (is_its_equal and name not in entry.waived))
            is_missed = is_missed or name == "started_at"
            is_missed = is_missed or (name == "arm" and bool(entry.fields.keys() & {"toxicity", "efficacy"}))
            if is_missed and name not in entry.unfinished:
                yield row, standing
        elif standing not in (value.arms if isinstance(value, Either) else {value}):
            yield row, standing


def _beyond_the_broader(
    context: Context, rival: Parser, its: Claim, read: Parser, differences: list[tuple[Row, Any]]
) -> list[tuple[Row, Any]]:
    """A toxicity need not be dose-limiting, but a DLT is a toxicity. Only the second is a contradiction."""
    if its.standing is Standing.DOUBTFUL:
        return []
    if differences:
        message = f"{rival.column} and {read.column} differ. {read.column} was read, as the narrower."
        context.warnings.append(Reason(code="column_preferred", message=message))
    return [(row, standing) for row, standing in differences if standing is True]
