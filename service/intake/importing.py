"""Importing a file into a trial."""

import hashlib
import json
from collections.abc import Callable
from itertools import takewhile
from typing import Annotated, Any, Literal

from pydantic import Field
from sqlalchemy import select

from decision_engines import InvalidInputError
from decision_engines.trial.fields import Document, Name, Prose, validated
from models.database import Database
from models.tables import AuditRow, MappingRow
from service import audit
from service.access.roles import Actor, Right
from service.common.calculators import calculating
from service.common.errors import StaleError
from service.conduct import blinding, imports
from service.conduct.file_reading import FileReading
from service.conduct.stored import StoredTrial
from service.conduct.transactions import changing, reading
from service.conduct.views import ImportResult
from service.intake import merging
from service.intake.choices import AnyMapping, Choices
from service.intake.events import merging as event_merging
from service.intake.events.reading import mapping_for_events, read_events
from service.intake.formats.files import read_file
from service.intake.mapping import DateOrder, DecimalMark, Encoding, LogMapping, Mapping
from service.intake.meaning.records import Records, read_records
from service.intake.sheet import InvalidFileError, Sheet, with_reading

Log = Literal["patients", "events"]
"""What a file lists: patients with their outcomes, or adverse events."""
FILE_SETTINGS = ("date_order", "decimal_mark", "encoding", "sheet")
"""These may be true of one file and not of the next."""


class FileOptions(Document):
    """For one import. Each setting stands in for the mapping's own."""

    reason: Prose | None = None
    """Needed to change a recorded value."""
    date_order: DateOrder | None = None
    decimal_mark: DecimalMark | None = None
    encoding: Encoding | None = None
    sheet: Name | None = None
    ignore: Annotated[tuple[Name, ...], Field(max_length=500)] = ()
    """Columns that are not read, beside those that the mapping ignores."""
    site: Name | None = None
    """For each new patient who has none in the file, and none from a reservation."""


def mapping_of(trial: StoredTrial) -> Mapping:
    row = trial.session.get(MappingRow, trial.id)
    return Mapping.model_validate_json(row.document) if row else Mapping()


def import_file(
    database: Database,
    actor: Actor,
    trial_id: str,
    content: bytes,
    options: FileOptions,
    *,
    dry_run: bool = False,
    after_decision: int | None = None,
    choices: Choices | None = None,
    log: Log = "patients",
) -> ImportResult:
    choices = choices or Choices()
    if dry_run:
        return _preview_file(database, actor, trial_id, content, options, choices, log)
    stored_mapping = read_mapping(database, actor, trial_id, choices)
    # Before the lock is taken, since a large file is slow to read.
    sheet, mapping = open_file(content, mapping_for(log, stored_mapping), options, choices)
    source = {"source": "file", "sha256": hashlib.sha256(content).hexdigest()}
    if choices.fields or options.ignore:  # the file alone no longer says what was imported
        source["choices"] = json.dumps(choices.model_dump() | {"ignore": options.ignore})
    with changing(database, actor, trial_id, Right.RECORD) as locked:
        if mapping_of(locked) != stored_mapping:
            raise StaleError("stale_version", "The trial's mapping changed while the file was read; send it again.")
        batch, read = _read_batch(locked, sheet, mapping, options)
        source["headings"], fingerprint = digest_headings(read), _fingerprint(mapping, read)
        return _told(
            read,
            mapping,
            lambda: imports.apply_file(locked, batch, options.reason, source, fingerprint, after_decision),
        )


@calculating()
def _preview_file(
    database: Database, actor: Actor, trial_id: str, content: bytes, options: FileOptions, choices: Choices, log: Log
) -> ImportResult:
    stored_mapping = read_mapping(database, actor, trial_id, choices)
    sheet, mapping = open_file(content, mapping_for(log, stored_mapping), options, choices)
    with reading(database, actor, trial_id, Right.RECORD, unblinds="import preview") as trial:
        batch, read = _read_batch(trial, sheet, mapping, options)
        return _told(read, mapping, lambda: imports.preview(trial, batch, options.reason, _fingerprint(mapping, read)))


def mapping_for(log: Log, mapping: Mapping) -> LogMapping:
    return mapping_for_events(mapping) if log == "events" else mapping


def _read_batch(
    trial: StoredTrial, sheet: Sheet, mapping: LogMapping, options: FileOptions
) -> tuple[imports.AnyBatch, FileReading]:
    if isinstance(mapping, Mapping):
        records = records_for(trial, sheet, mapping)
        return merging.merge_file(trial, records, options.site), records.reading
    events = read_events(sheet, mapping, imports.visible_state(trial), trial.now)
    if events.faults:
        raise with_reading(InvalidFileError(events.faults), events.reading)
    return event_merging.merge_file(trial, events), events.reading


def read_mapping(database: Database, actor: Actor, trial_id: str, choices: Choices) -> Mapping:
    """Return the trial's mapping, if this caller may lay these choices over it."""
    with reading(database, actor, trial_id, Right.RECORD, unblinds=None) as trial:
        if trial.blind and choices.fields.intersection(blinding.HIDDEN_COLUMNS):
            raise blinding.refusal("say how doses are read")
        return mapping_of(trial)


def list_earlier_choices(database: Database, actor: Actor, trial_id: str) -> dict[str, dict[str, Any]]:
    """Return, by the digest of a file's headings, what this caller last picked for it under the present mapping."""
    query = (
        select(AuditRow.action, AuditRow.token_id, AuditRow.new)
        .where(
            AuditRow.chain == audit.chain_of(trial_id),
            AuditRow.action.in_(("import_applied", "events_imported", "mapping_set")),
        )
        .order_by(AuditRow.sequence.desc())
    )
    with reading(database, actor, trial_id, Right.RECORD, unblinds=None) as trial:
        entries = trial.session.execute(query).all()
    found: dict[str, dict[str, Any]] = {}
    for entry in takewhile(lambda entry: entry.action != "mapping_set", entries):
        if entry.token_id == actor.token_id and "headings" in (source := json.loads(entry.new)):
            found.setdefault(source["headings"], json.loads(source.get("choices", "{}")))
    return found


def digest_headings(file_reading: FileReading) -> str:
    return hashlib.sha256(json.dumps(file_reading.columns).encode()).hexdigest()[:16]


def open_file(content: bytes, stored: AnyMapping, options: FileOptions, choices: Choices) -> tuple[Sheet, AnyMapping]:
    """Return the file, and the mapping for this one import."""
    settings = options.model_dump(include=set(FILE_SETTINGS), exclude_none=True)
    mapping = choices.over(stored.model_copy(update=settings))
    mapping = validated(
        type(stored), mapping.model_dump() | {"ignore": list(dict.fromkeys(mapping.ignore + options.ignore))}
    )
    sheet = read_file(content, mapping)
    return sheet, choices.ignoring(mapping, sheet)


def _fingerprint(mapping: LogMapping, read: FileReading) -> str:
    return mapping.model_dump_json() + read.model_dump_json()


def _told(read: FileReading, mapping: LogMapping, step: Callable[[], ImportResult]) -> ImportResult:
    """The step's result, or its refusal, with how the file was read. That has no field that was withheld."""
    settings = mapping.model_dump(include=set(FILE_SETTINGS), exclude_none=True)
    file_reading = read.model_copy(update={"settings": settings})
    try:
        return step().model_copy(update={"reading": file_reading})
    except InvalidInputError as error:
        raise with_reading(error, file_reading) from None


def records_for(trial: StoredTrial, sheet: Sheet, mapping: Mapping, *, strict: bool = False) -> Records:
    """`strict` is for a pull. A blinded site edits those records, so they must not be able to set or probe an arm."""
    withheld = blinding.HIDDEN_COLUMNS if trial.blind or (strict and trial.row.blinded) else ()
    state, has_hidden = imports.visible_state(trial), bool(trial.sites.hidden)
    return read_records(sheet, mapping, state, withheld, strict, trial.now, has_hidden_patients=has_hidden)
