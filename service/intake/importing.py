"""Importing a file into a trial."""

import hashlib
from collections.abc import Callable

from decision_engines import InvalidInputError
from decision_engines.trial.fields import Document, Name, Prose
from models.database import Database
from models.tables import MappingRow
from service.access.roles import Actor, Right
from service.conduct import blinding, imports
from service.conduct.stored import StoredTrial
from service.conduct.transactions import changing, reading
from service.conduct.views import ImportResult
from service.intake.choices import Choices
from service.intake.formats.files import read_file
from service.intake.mapping import DateOrder, DecimalMark, Encoding, Mapping
from service.intake.meaning.records import Records, read_records
from service.intake.sheet import Sheet, with_reading


class FileOptions(Document):
    """For one import. Each but the reason stands in for the mapping's own setting."""

    reason: Prose | None = None
    """Needed to change a recorded value."""
    date_order: DateOrder | None = None
    decimal_mark: DecimalMark | None = None
    encoding: Encoding | None = None
    sheet: Name | None = None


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
) -> ImportResult:
    # Before the lock is taken, since a large file is slow to read.
    sheet, mapping = opened(database, actor, trial_id, content, options, choices or Choices())
    source = {"source": "file", "sha256": hashlib.sha256(content).hexdigest()}
    if choices and choices.fields:
        source["choices"] = choices.model_dump_json()  # the file alone no longer says what was imported
    if dry_run:
        with reading(database, actor, trial_id, Right.RECORD, unblinds="import preview") as trial:
            records = records_for(trial, sheet, mapping)
            return _told(records, lambda: imports.preview(trial, records.patients, records.warnings, options.reason))
    with changing(database, actor, trial_id, Right.RECORD) as locked:
        records = records_for(locked, sheet, mapping)
        return _told(
            records,
            lambda: imports.apply(locked, records.patients, records.warnings, options.reason, source, after_decision),
        )


def opened(
    database: Database, actor: Actor, trial_id: str, content: bytes, options: FileOptions, choices: Choices
) -> tuple[Sheet, Mapping]:
    """The file, and the mapping for this one import."""
    with reading(database, actor, trial_id, Right.RECORD, unblinds=None) as trial:
        if trial.blind and choices.fields.intersection(blinding.HIDDEN_COLUMNS):
            raise blinding.refusal("say how doses are read")
        mapping = mapping_of(trial).model_copy(update=options.model_dump(exclude_none=True, exclude={"reason"}))
    mapping = choices.over(mapping)
    sheet = read_file(content, mapping)
    return sheet, choices.ignoring(mapping, sheet)


def _told(records: Records, step: Callable[[], ImportResult]) -> ImportResult:
    """The step's result, or its refusal, with how the file was read. That has no field that was withheld."""
    try:
        return step().model_copy(update={"reading": records.reading})
    except InvalidInputError as error:
        raise with_reading(error, records.reading) from None


def records_for(trial: StoredTrial, sheet: Sheet, mapping: Mapping, *, strict: bool = False) -> Records:
    """`strict` is for a pull. A blinded site edits those records, so they must not be able to set or probe an arm."""
    withheld = blinding.HIDDEN_COLUMNS if trial.blind or (strict and trial.row.blinded) else ()
    return read_records(sheet, mapping, imports.visible_course(trial), withheld, strict, trial.now)
