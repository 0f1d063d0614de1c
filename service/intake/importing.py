"""Importing a file into a trial."""

import hashlib

from decision_engines.trial.fields import Document, Name, Prose
from models.database import Database
from models.tables import MappingRow
from service.access.roles import Actor, Right
from service.conduct import blinding, imports
from service.conduct.stored import StoredTrial
from service.conduct.transactions import changing, reading
from service.conduct.views import ImportResult
from service.intake.formats.files import read_file
from service.intake.mapping import DateOrder, DecimalMark, Encoding, Mapping
from service.intake.meaning.records import Records, read_records
from service.intake.sheet import Sheet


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
) -> ImportResult:
    with reading(database, actor, trial_id, Right.RECORD, unblinds=None) as trial:
        mapping = mapping_of(trial).model_copy(update=options.model_dump(exclude_none=True, exclude={"reason"}))
    sheet = read_file(content, mapping)  # before the lock is taken
    source = {"source": "file", "sha256": hashlib.sha256(content).hexdigest()}
    if dry_run:
        with reading(database, actor, trial_id, Right.RECORD, unblinds="import preview") as trial:
            records = records_for(trial, sheet, mapping)
            return imports.preview(trial, records.patients, records.warnings, options.reason)
    with changing(database, actor, trial_id, Right.RECORD) as locked:
        records = records_for(locked, sheet, mapping)
        return imports.apply(locked, records.patients, records.warnings, options.reason, source, after_decision)


def records_for(trial: StoredTrial, sheet: Sheet, mapping: Mapping, *, strict: bool = False) -> Records:
    """`strict` is for a pull. A blinded site edits those records, so they must not be able to set or probe an arm."""
    withheld = blinding.HIDDEN_COLUMNS if trial.blind or (strict and trial.row.blinded) else ()
    return read_records(sheet, mapping, imports.visible_course(trial), withheld, strict)
