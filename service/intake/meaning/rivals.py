"""Columns that were not read, but could hold a field. They must not contradict what was read."""

from collections.abc import Iterator
from typing import Any

from decision_engines.trial.decision import caution
from decision_engines.trial.errors import show
from service.intake.headers import Claim, Standing, checkbox, claim
from service.intake.meaning.answers import NOT_EVALUABLE
from service.intake.meaning.columns import Columns
from service.intake.meaning.context import Context
from service.intake.meaning.doses import Either
from service.intake.meaning.entries import Entry
from service.intake.meaning.identity import id_of
from service.intake.meaning.parsing import Parser
from service.intake.sheet import Row, as_text, fault_at


def compare(context: Context, chosen: Columns, entries: dict[str, Entry]) -> None:
    for rival, its in chosen.rivals:
        read = next((each for each in chosen.read if each.field == rival.field), None)
        good, bad = rival.tally
        is_doubtful = its.standing is Standing.DOUBTFUL
        if read and bad and rival.field == "arm" and not is_doubtful and not rival.unit_problems:
            message = f"{rival.column} has values that are no dose of this trial. The dose was read from {read.column}."
            context.warnings.append(caution("column_preferred", message))
        # An unticked box says nothing, and with no outcome column at all there is a fault already.
        if not good or (bad and is_doubtful and rival.field == "arm") or checkbox(rival.column):
            continue
        if read is None and rival.field in ("toxicity", "efficacy"):
            continue
        differences = list(_differences(context, rival, its, entries))
        if read and its.is_broad and (is_doubtful or not (claim(read.title) or its).is_broad):
            differences = _beyond_the_broader(context, rival, its, read, differences)
        if differences:
            _object(context, rival, read, differences[0][0])


def _object(context: Context, rival: Parser, read: Parser | None, row: Row) -> None:
    if read and context.mapping.names(read.column):
        message = f"{read.column} was read, as it is mapped, though {rival.column} disagrees with it in {row.place}."
        context.warnings.append(caution("column_preferred", message))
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
        if value is None or value == NOT_EVALUABLE or (entry := entries.get(patient_id)) is None:
            continue
        value = not value if its.is_negated and isinstance(value, bool) else value
        standing = entry.fields.get(name, getattr(known.get(patient_id), name, True if "evaluable" in name else None))
        if standing is None:
            is_missed = (name == "toxicity" and value is True) or (name == "started_at" and patient_id not in known)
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
        context.warnings.append(caution("column_preferred", message))
    return [(row, standing) for row, standing in differences if standing is True]
