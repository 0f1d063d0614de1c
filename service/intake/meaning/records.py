"""From a sheet's rows to one record a patient, with every fault found on the way."""

import re
import unicodedata
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from typing import Any

from pydantic import ValidationError

from decision_engines import Course, InvalidInputError, Patient
from decision_engines.trial.decision import Reason
from decision_engines.trial.errors import explain, show
from decision_engines.trial.fields import MAX_PATIENTS
from decision_engines.trial.wording import listing
from service.intake.mapping import Mapping, Source
from service.intake.meaning import columns
from service.intake.meaning.order import in_order_treated
from service.intake.meaning.parsing import parser
from service.intake.sheet import (
    EVENT,
    MAX_FAULTS,
    Cell,
    Fault,
    InvalidFileError,
    Row,
    Sheet,
    as_text,
    folded,
    unreadable,
)


@dataclass
class _Entry:
    """One patient's values, each with where it was found."""

    row: Row
    fields: dict[str, Any] = field(default_factory=dict)
    places: dict[str, str] = field(default_factory=dict)
    unfinished: set[str] = field(default_factory=set)


@dataclass(frozen=True)
class Records:
    patients: list[Patient]
    """As they would stand afterwards, in the order to take them."""
    listed: list[str]
    """Every id in the file, treated or not."""
    warnings: list[Reason]


def read_records(
    sheet: Sheet, mapping: Mapping, course: Course, withheld: Collection[str] = (), strict: bool = False
) -> Records:
    matched = columns.match(sheet, mapping, withheld, strict and bool(sheet.rows))
    faults, entries = matched.faults, _entries(sheet, mapping, course, matched)
    known = {patient.patient_id: patient for patient in course.patients}
    absent = {_loosely(name): name for name in known if name not in entries}
    patients: list[Patient] = []
    untreated, at_fault = [], {fault.row for fault in faults if fault.column}
    for patient_id, entry in entries.items():
        if len(faults) > MAX_FAULTS:
            break
        try:
            if patient_id in known or "arm" in entry.fields or entry.fields.keys() & {"toxicity", "efficacy"}:
                patients.append(_patient(patient_id, entry, known, absent, course, is_blind=bool(withheld)))
            else:
                untreated.append(patient_id)
        except InvalidInputError as error:
            if error.field != "arm" or entry.row.number not in at_fault:  # an unreadable arm has its fault already
                faults.append(Fault(f"{entry.row.place}, {error.field}", error.problem, entry.row.number, error.field))
    if faults:
        raise InvalidFileError(sorted(faults, key=lambda fault: fault.row or 0))

    reopened = [
        name
        for name, entry in entries.items()
        if name in known
        and any(
            getattr(known[name], each) is not None
            for each in entry.unfinished - {*entry.fields, "evaluable", "efficacy_evaluable"}
        )
    ]
    notes = {
        "not_yet_treated": (untreated, "Left out, with no dose and no outcome: {}."),
        "form_unfinished": (
            [name for name, each in entries.items() if each.unfinished],
            "Values on unfinished forms were not read, for {}.",
        ),
        "form_reopened": (
            reopened,
            "A form is unfinished again for {}. The value on record is still used, and may be out of date.",
        ),
    }
    warnings = [
        Reason(code=code, value=len(ids), message=text.format(listing(ids)))
        for code, (ids, text) in notes.items()
        if ids
    ]
    new = [each for each in patients if each.patient_id not in known]
    rows = {each.patient_id: entries[each.patient_id].row for each in new}
    new, reordered = in_order_treated(new, rows, sheet.columns, course.engine.cohort_size)
    patients = [*(each for each in patients if each.patient_id in known), *new]
    return Records(patients, list(entries), [*sheet.warnings, *matched.warnings, *warnings, *reordered])


def _entries(sheet: Sheet, mapping: Mapping, course: Course, matched: columns.Columns) -> dict[str, _Entry]:
    """What is wrong is added to `matched.faults`."""
    faults, entries, treated = matched.faults, dict[str, _Entry](), set()
    readers = [(name, source, parser(name, source, sheet, mapping, course, faults)) for name, source in matched.sources]
    for row in sheet.rows:
        patient_id = unicodedata.normalize("NFC", as_text(row.cells.get(matched.patient_id, "")))
        if patient_id:
            entry = entries.setdefault(patient_id, _Entry(row))
            for name, source, read in readers:
                _take(entry, "arm" if name == "dose" else name, source, read, row, faults)
            if "arm" in entry.fields:
                treated.add(patient_id)
        elif any(source.field in row.cells for _, source in matched.sources):
            faults.append(_fault(row, matched.patient_id, "it is blank; give every row its patient's id."))
        if len(faults) > MAX_FAULTS:
            raise InvalidFileError(faults)
        if len(treated) > MAX_PATIENTS:
            raise unreadable(f"it has over {MAX_PATIENTS:,} patients, the most in a trial.", "limit_exceeded")
    return entries


def _fault(row: Row, column: str, cause: str) -> Fault:
    return Fault(f"{row.place}, column {column.strip()}", cause, row.number, column.strip())


def _loosely(patient_id: str) -> str:
    """What is left of an id after a spreadsheet, or a typist, has had it."""
    return re.sub(r"(?<!\d)0+(?=\d)", "", folded(patient_id).removesuffix(".0"))


def _patient(
    patient_id: str, entry: _Entry, known: dict[str, Patient], absent: dict[str, str], course: Course, is_blind: bool
) -> Patient:
    earlier = known.get(patient_id)
    if earlier is None and (twin := absent.get(_loosely(patient_id))):
        problem = (
            f"{show(patient_id)} is new, but so like {show(twin)} that it may be that patient; write the id in full."
        )
        raise InvalidInputError("patient_id", problem)
    if earlier is None and "arm" not in entry.fields:
        fix = "enroll them first" if is_blind else "give the dose received, or enroll them first"
        raise InvalidInputError("arm", f"{show(patient_id)} has outcomes, but is not on record; {fix}.")
    try:
        return course.checked(Patient(**dict(earlier or {"patient_id": patient_id}) | entry.fields))
    except ValidationError as error:
        raise explain(error.errors())[0] from None


def _take(entry: _Entry, name: str, source: Source, read: Callable[[Cell], Any], row: Row, faults: list[Fault]) -> None:
    cell, status = row.cells.get(source.field), source.final_when
    if source.event and folded(row.cells.get(EVENT, "")) != folded(source.event):
        return
    is_final = status is None or folded(row.cells.get(status.field, "")).removesuffix(".0") in map(
        folded, status.values
    )
    # A log's row that has been begun may yet become a yes, even while it is blank.
    if cell is None and (is_final or source.repeats != "any" or (status and status.field not in row.cells)):
        return
    if cell is None or not is_final:
        entry.unfinished.add(name)
        value = None
    else:
        try:
            value = read(cell)
        except ValueError as error:
            faults.append(_fault(row, source.field, f"got {show(as_text(cell))}; {getattr(error, 'problem', error)}"))
            return
    if source.repeats == "any":
        # One yes decides. A no stands only if no other row is undecided.
        seen = {value, *([entry.fields.get(name)] if name in entry.places else [])}
        entry.places[name] = row.place
        entry.fields.pop(name, None)
        entry.fields |= {name: True} if True in seen else {} if None in seen else {name: value}
    elif value is not None and entry.fields.setdefault(name, value) != value:
        got = show("" if cell is None else as_text(cell))
        cause = f"got {got}, but {entry.places[name]} gives this patient another {name}; make them agree."
        faults.append(_fault(row, source.field, cause))
    elif value is not None:
        entry.places.setdefault(name, f"{row.place}, column {source.field.strip()},")
