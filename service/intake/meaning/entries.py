"""Gathering each patient's values from their rows, which must agree."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from decision_engines.trial.errors import show
from service.intake.meaning.answers import NOT_EVALUABLE, is_blank
from service.intake.meaning.context import Context
from service.intake.meaning.doses import Either
from service.intake.meaning.forms import Form, State
from service.intake.meaning.identity import id_of
from service.intake.meaning.parsing import Parser
from service.intake.meaning.rows import check_patient_count
from service.intake.sheet import MAX_FAULTS, Fault, Row, as_text, fault_at

EVALUABLE = {"toxicity": "evaluable", "efficacy": "efficacy_evaluable"}


@dataclass
class Entry:
    """One patient's values, each with where it was found."""

    row: Row
    fields: dict[str, Any] = field(default_factory=dict)
    places: dict[str, str] = field(default_factory=dict)
    unfinished: set[str] = field(default_factory=set)
    pending: set[str] = field(default_factory=set)
    """Fields that a cell or a form calls pending."""
    has_unconfirmed_toxicity: bool = False
    """A form that is not final shows a dose-limiting toxicity."""
    waived: dict[str, tuple[Row, str]] = field(default_factory=dict)
    """Outcomes that a cell calls not evaluable."""
    levels: list[tuple[Either, Row, str]] = field(default_factory=list)


def gather(context: Context, readers: Iterable[tuple[Parser, Form]]) -> tuple[dict[str, Entry], list[Fault]]:
    entries, faults, treated = dict[str, Entry](), list[Fault](), set()
    readers, design = list(readers), context.state.design
    for row in context.sheet.rows:
        if patient_id := id_of(row, context.id_column):
            entry = entries.setdefault(patient_id, Entry(row))
            for parser, form in readers:
                if (state := form.state(row)) is not None:
                    faults += _take(entry, parser, state, row)
            if "arm" in entry.fields or entry.levels:
                treated.add(patient_id)
        if len(faults) > MAX_FAULTS:
            break
        check_patient_count(len(treated))
    for entry in entries.values():
        if entry.has_unconfirmed_toxicity and entry.fields.get("toxicity") is False:
            del entry.fields["toxicity"]  # another form's "no" does not settle it
        # Two columns that are each in doubt may have only one arm in common.
        possible = {level.arms for level, _, _ in entry.levels if not design.has_amounts or design.dose_labels}
        if len(possible) > 1 and "arm" not in entry.fields and len(common := frozenset.intersection(*possible)) == 1:
            entry.fields["arm"], entry.places["arm"] = min(common), f"{entry.levels[0][1].place},"
        for level, row, column in entry.levels:
            if "arm" not in entry.fields:
                faults.append(_fault(row, column, level.problem(design)))
            elif entry.fields["arm"] not in level.arms:
                faults.append(
                    _fault(row, column, f"{entry.places['arm']} gives this patient another arm; make them agree.")
                )
        for name in entry.waived.keys() & entry.fields.keys():
            faults.append(
                _fault(*entry.waived[name], f"{entry.places[name]} gives this patient's {name}; make them agree.")
            )
    _doubt_numbering(context, [parser for parser, _ in readers if parser.field == "arm"], entries)
    return entries, faults


def _doubt_numbering(context: Context, parsers: list[Parser], entries: dict[str, Entry]) -> None:
    """A protocol with a level -1 calls its starting dose 1, which is not the design's arm 1."""
    design, start = context.state.design, context.state.engine.placer.start_arm
    arms = {patient_id: entry.fields["arm"] for patient_id, entry in entries.items() if entry.fields.get("arm")}
    if (
        context.known
        or design.dose_labels
        or not (start and arms)
        or not all(parser.gives_levels_alone for parser in parsers)
    ):
        return
    if design.ladder.is_above(start, first := next(iter(arms.values()))):
        message = (
            f"The first level was read as {design.name(first)}, but the trial starts at {design.name(start)}. "
            "If the protocol numbers its levels from the starting dose, give the amounts, or map the levels."
        )
        context.doubt("levels_in_doubt", message, arms)


def _fault(row: Row, column: str, cause: str) -> Fault:
    return fault_at(row, column, f"got {show(as_text(row.cells.get(column, '')))}; {cause}")


def _take(entry: Entry, parser: Parser, state: State, row: Row) -> list[Fault]:
    name, column, cell = parser.field, parser.column, row.cells.get(parser.column)
    value: Any = False if state is State.QUIET else None
    if cell is not None and state in (State.FINAL, State.OPEN):
        try:
            value = parser.read(cell)
        except ValueError as error:
            return [_fault(row, column, getattr(error, "problem", str(error)))]
    if state is State.UNFINISHED and name == "toxicity" and cell is not None and parser.attempt(cell) is True:
        entry.has_unconfirmed_toxicity = True
    if value is None and state is not State.UNFINISHED and not (state is State.FINAL and cell and is_blank(cell)):
        entry.pending.add(name)
    is_waived = name in EVALUABLE and value == NOT_EVALUABLE
    if state is State.UNFINISHED or (state is State.OPEN and value is not True and not is_waived and name in EVALUABLE):
        entry.unfinished.add(name)
        value = None
    if isinstance(value, Either):
        entry.levels.append((value, row, column))
        return []
    if is_waived:
        entry.waived[name] = (row, column)
        name, value = EVALUABLE[name], False
    elif parser.source.repeats == "any":
        # One yes decides. A no stands only if no other row is undecided.
        seen = {value, *([entry.fields.get(name)] if name in entry.places else [])}
        entry.places[name] = row.place
        entry.fields.pop(name, None)
        entry.fields |= {name: True} if True in seen else {} if None in seen else {name: value}
        return []
    if value is None:
        return []
    if entry.fields.setdefault(name, value) != value:
        fix = (
            "make them agree" if f"column {column.strip()}," in entry.places[name] else "make them agree, or ignore one"
        )
        return [_fault(row, column, f"{entry.places[name]} gives this patient another {name}; {fix}.")]
    entry.places.setdefault(name, f"{row.place}, column {column.strip()},")
    return []
