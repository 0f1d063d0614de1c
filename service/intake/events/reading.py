"""From a sheet's rows to what a log says of each adverse event, with every fault found on the way."""

import re
from collections import defaultdict
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any

from decision_engines.conduct import TrialState
from decision_engines.trial.adverse_events import FATAL, MAX_EVENTS, fold_term
from decision_engines.trial.decision import Reason
from decision_engines.trial.errors import show
from decision_engines.trial.wording import listing
from service.conduct.file_reading import FileReading
from service.intake.event_headers import find_variable
from service.intake.events.cells import EventParser, Grades
from service.intake.events.unread import heed_the_unread
from service.intake.mapping import EVENT_FIELDS, EventMapping, LogMapping, Mapping, Source
from service.intake.meaning import identity, rows
from service.intake.meaning.context import Context
from service.intake.meaning.kinds import PATIENT_LOG, is_a_patient_log
from service.intake.meaning.report import reading_of
from service.intake.sheet import (
    EVENT,
    MAX_FAULTS,
    Fault,
    Row,
    Sheet,
    Skipped,
    as_text,
    fault_at,
    folded,
    unreadable,
)
from service.intake.vocabulary import plain_text

UNNAMED = "(no term yet)"
"""A pull gives this term to an event whose form is half filled in, so that its grade counts meanwhile."""
_INSTANCE = (EVENT, "redcap_repeat_instrument", "redcap_repeat_instance")
_TERMS, _GRADES = ("coded_term", "term"), ("grade", "severity")
_FLAGS = {"fatal": Grades(FATAL), "life_threatening": Grades(4)}
_NO_EVENT = re.compile(r"none( reported)?|nil|no( (aes?|(adverse )?events?)( reported)?)?")
_MOST_COLUMNS = 50


@dataclass(frozen=True)
class Listed:
    """One event, as a log has it."""

    row: Row
    patient_id: str
    event_id: str | None
    terms: frozenset[str]
    """Both the reported and the coded one, folded."""
    values: dict[str, Any]
    """The fields that it gives a value for."""


@dataclass(frozen=True)
class EventRecords:
    listed: list[Listed]
    """Those of the rows that have no fault."""
    faults: list[Fault]
    warnings: list[Reason]
    reading: FileReading


def mapping_for_events(mapping: Mapping) -> EventMapping:
    own = mapping.events or EventMapping()
    shared = {name: getattr(own, name) or getattr(mapping, name) for name in ("patient_id", "date_order", "encoding")}
    if shared["patient_id"] and folded(shared["patient_id"]) in map(folded, own.ignore):
        shared["patient_id"] = None
    return own.model_copy(update=shared | {"missing_codes": own.missing_codes or mapping.missing_codes})


def read_events(
    sheet: Sheet, mapping: LogMapping, state: TrialState, now: datetime, *, strict: bool = False
) -> EventRecords:
    """`strict` is for a pull, which reads mapped columns alone."""
    ignored = set(map(folded, mapping.ignore))
    kept = [each for each in sheet.columns if not {folded(each), folded(sheet.title(each))} & ignored]
    context = Context(replace(sheet, columns=kept, skipped=list(sheet.skipped)), mapping, state, now)
    if mapping.patient_id and not context.named(mapping.patient_id):  # it may be the patient log's
        context.mapping = mapping.model_copy(update={"patient_id": None})
    identity.settle_ids(context)
    parsers, listed = _choose_columns(context, strict), list[Listed]()
    if sheet.rows and not strict:
        _check_columns(context, parsers)
    if context.id_column and not context.faults:
        if not strict:  # to the judge of rows, an event is an outcome
            rows.keep_patients(context, {each.column: "toxicity" for each in parsers if each.name in _TERMS + _GRADES})
        listed = _read_rows(context, parsers, strict)
        used = {context.id_column, *_INSTANCE, *(each.column for each in parsers)}
        if not strict:
            rest = [column for column in kept if column not in used]
            terms = [each.column for each in parsers if each.name in _TERMS]
            heed_the_unread(context, rest + terms, [(each.row, each.patient_id, each.values) for each in listed])
            if rest:
                context.warnings.append(Reason(code="columns_ignored", message=f"Not read: {listing(rest, most=12)}."))
    faults = sorted(dict.fromkeys(context.faults), key=lambda fault: fault.row or 0)
    reading = reading_of(context, sheet.columns, parsers, set())
    return EventRecords(listed, faults, [*sheet.warnings, *context.warnings], reading)


def _choose_columns(context: Context, strict: bool) -> list[EventParser]:
    sheet, sources, found = context.sheet, context.mapping.sources(), defaultdict(list)
    for column in () if strict else sheet.columns:
        if column != context.id_column and not context.mapping.names(column):
            found[context.mapping.common_field(sheet.title(column))].append(column)
    if {"patient_id", "event_id", "withdrawn"} <= set(sheet.columns) and not strict:  # our own export
        found["withdrawn"].append("withdrawn")
    parsers = []
    for name in EVENT_FIELDS:
        if source := sources.get(name):
            own = [source.model_copy(update={"field": column}) for column in context.named(source.field)]
            if not own and sheet.rows and (strict or (sheet.is_table and not found[name])):
                fix = "check the token's export rights" if strict else "add it, or change the mapping"
                context.faults.append(Fault(source.field, f"it is mapped to an event's {name}, but is missing; {fix}."))
        if not (source and own):
            columns = found[name]
            if name in ("event_id", "term", "onset"):  # these have one value, so the surest header gives it
                columns = [each for each in columns if find_variable(each)] or columns
            own = [Source.model_construct(field=column) for column in columns]
        if len(own) > _MOST_COLUMNS:
            raise unreadable(f"over {_MOST_COLUMNS} columns hold {name}; keep one.", "limit_exceeded")
        parsers += [EventParser(name, each, context) for each in own]
    return parsers


def _check_columns(context: Context, parsers: list[EventParser]) -> None:
    held = {each.name for each in parsers}
    if is_a_patient_log(context, [each.column for each in parsers if each.name in _TERMS]):
        context.faults[:] = [Fault("file", PATIENT_LOG)]
        return
    for name, fields in (("term", _TERMS), ("grade", _GRADES)):
        if held.isdisjoint(fields):
            context.faults.append(Fault("file", f"no column holds the event's {name}; name one {name}, or map it."))


def _read_rows(context: Context, parsers: list[EventParser], strict: bool) -> list[Listed]:
    listed, strangers = dict[object, Listed](), dict[str, None]()
    for row in context.sheet.rows:
        if (count := len(context.faults)) > MAX_FAULTS:
            break
        said = _read_cells(context, parsers, row)
        if not _is_an_event(context, said):
            if not strict and context.sheet.is_table:
                context.sheet.skipped.append(Skipped(row.place, "no event"))
            continue
        patient_id = identity.id_of(row, context.id_column)
        if patient_id not in context.known and strict:
            strangers[patient_id] = None
            continue
        if patient_id not in context.known:
            cause = f"got {show(patient_id)}, who is not on record; write the id as it is here, or record them first."
            context.faults.append(fault_at(row, context.id_column, cause))
        event = _make_event(context, parsers, row, said, strict)
        if len(context.faults) > count:
            continue
        # With no id, two rows that say the same may be two episodes.
        first = listed.setdefault((patient_id, event.event_id) if event.event_id else len(listed), event)
        if first.values != event.values:
            cause = f"{first.row.place} has another event with this patient and number; give each a number of its own."
            context.faults.append(fault_at(row, next(iter(said["event_id"]), _INSTANCE[-1]), cause))
        if len(listed) > MAX_EVENTS:
            raise unreadable(f"it has over {MAX_EVENTS:,} events, the most in a trial.", "limit_exceeded")
    if strangers:
        message = f"Adverse events were left out, since these are not on record here: {listing(list(strangers))}."
        context.doubt("records_skipped", message, strangers)
    return list(listed.values())


_Said = defaultdict[str, dict[str, Any]]
"""For each field, the value that each of its columns gives."""


def _read_cells(context: Context, parsers: list[EventParser], row: Row) -> _Said:
    said: _Said = defaultdict(dict)
    for parser in parsers:
        if (cell := row.cells.get(parser.column)) is None:
            continue
        try:
            if (value := parser.read(cell)) is not None:
                said[parser.name][parser.column] = value
        except ValueError as error:
            context.faults.append(fault_at(row, parser.column, f"got {show(as_text(cell))}; {error}"))
    return said


def _is_an_event(context: Context, said: _Said) -> bool:
    """Another form of an EDC's export may have a date or a number too."""
    has_term = any(not _NO_EVENT.fullmatch(plain_text(term)) for name in _TERMS for term in said[name].values())
    telling = [*_GRADES, *_FLAGS, "serious", *(["outcome", "related", "onset"] if context.sheet.is_table else [])]
    return has_term or any(value is not False for name in telling for value in said[name].values())


def _make_event(context: Context, parsers: list[EventParser], row: Row, said: _Said, strict: bool) -> Listed:
    def agree(name: str) -> Any:
        (first, value), *others = said[name].items() or [("", None)]
        for column in (column for column, other in others if other != value):
            cause = f"{first} gives this event another {name}; make them agree, or ignore one."
            context.faults.append(fault_at(row, column, cause))
        return value

    terms = [term for name in _TERMS for term in said[name].values()]
    if not terms and not strict:
        column = next(each.column for each in reversed(parsers) if each.name in _TERMS)
        context.faults.append(fault_at(row, column, "it names no event; give every event its term."))
    # Of several judges or several drugs, one that is related is enough, and "not related" needs them all.
    related = [said["related"].get(each.column) for each in parsers if each.name == "related"]
    grade = _settle_grade(context, row, said)
    is_grave = grade == FATAL or any(said["life_threatening"].values())
    values = {
        "term": _choose_term(context, row, terms or [UNNAMED]),
        "grade": grade,
        "related": True if True in related else False if set(related) == {False} else None,
        "serious": True if is_grave else max(said["serious"].values(), default=None),
        "onset": agree("onset"),
        "withdrawn": agree("withdrawn"),
    }
    instance = "-".join(as_text(row.cells[name]) for name in _INSTANCE if name in row.cells)[-100:]
    event_id = agree("event_id") or (instance or "redcap" if strict or _INSTANCE[-1] in row.cells else None)
    values = {name: value for name, value in values.items() if value is not None}
    return Listed(row, identity.id_of(row, context.id_column), event_id, frozenset(map(fold_term, terms)), values)


def _settle_grade(context: Context, row: Row, said: _Said) -> int | None:
    allowed: dict[str, Grades] = said["grade"] | said["severity"] | said["outcome"]
    if said["grade"]:  # beside a grade, a severity of 3 is the top of a scale of three
        allowed |= {column: Grades(3) for column, each in said["severity"].items() if each.lowest == 3}
    allowed |= {column: grades for name, grades in _FLAGS.items() for column, is_yes in said[name].items() if is_yes}
    if not allowed:
        return None
    higher = max(allowed, key=lambda column: allowed[column].lowest)
    lower = min(allowed, key=lambda column: allowed[column].highest)
    if allowed[higher].lowest > allowed[lower].highest:
        cause = f"it gives {allowed[lower]}, but {higher.strip()} gives {allowed[higher]}; make them agree."
        context.faults.append(fault_at(row, lower, cause))
    return allowed[higher].lowest or None


def _choose_term(context: Context, row: Row, terms: list[str]) -> str:
    """An event has one term. It is the coded one, unless the reported one is listed by more of the rules."""
    rules = {term: context.rules_by_term.get(fold_term(term), set()) for term in terms}
    best = max(terms, key=lambda term: len(rules[term]))
    if missed := set().union(*rules.values()) - rules[best]:
        cause = (
            f"it would be stored as {show(best)}, but the rule {listing(sorted(missed))} lists only its other term. "
            "List both terms in the rules, or ignore one column."
        )
        context.faults.append(Fault(row.place, cause, row.number))
    return best
