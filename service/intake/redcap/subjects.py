"""Which patient each of REDCap's records is. The patient's id may be the record id, or a field of its own."""

import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace

from decision_engines import InvalidInputError
from decision_engines.conduct import TrialState
from decision_engines.trial.wording import listing
from service.common.outbound import OutboundError
from service.intake.headers import checkbox
from service.intake.mapping import LogMapping, Mapping
from service.intake.meaning.identity import id_of
from service.intake.merging import Pull
from service.intake.redcap.export import FULL_RIGHTS
from service.intake.sheet import Row, Sheet, Skipped, folded

RECORD = "record"
"""The key under which a pull remembers each patient's record id."""
_TELLING = (
    "arm",
    "dose",
    "dose_a",
    "dose_b",
    "given_amount",
    "toxicity",
    "efficacy",
    "term",
    "coded_term",
    "grade",
    "severity",
)


def find_record_field(fields: Sequence[str], mapping: Mapping) -> str:
    """`fields` are the project's own, in order."""
    if fields and folded(str(mapping.patient_id)) not in map(folded, fields):
        problem = (
            f"REDCap's project has no field {mapping.patient_id}. "
            f"Name its record id, {fields[0]}, or the field that holds the id by which patients go here."
        )
        raise InvalidInputError("mapping.patient_id", problem)
    return fields[0] if fields else str(mapping.patient_id)


def name_rows(sheet: Sheet, mapping: LogMapping, record_field: str, spell: Callable[[str], str]) -> dict[str, str]:
    """Put the patient's id on each of their rows, since REDCap has it on one. Return each patient's record id."""
    key, subject = (_spelt(sheet, name) for name in (record_field, str(mapping.patient_id)))
    patients: dict[str, str] = {}
    records: dict[str, str] = {}
    fix = "Correct that in REDCap, or map patient_id to a field that has one value for each patient."
    for row in sheet.rows:
        record, name = id_of(row, key), spell(id_of(row, subject))
        if not name or (key != subject and name in mapping.missing_codes):
            continue
        if patients.setdefault(record, name) != name:
            raise OutboundError(f"REDCap's record {record} has both {patients[record]} and {name} in {subject}. {fix}")
        if records.setdefault(name, record) != record:
            raise OutboundError(f"REDCap's records {records[name]} and {record} both have {name} in {subject}. {fix}")
    if key == subject:
        return records
    nameless = [row for row in sheet.rows if id_of(row, key) not in patients]
    telling = [each.field for name, each in mapping.sources().items() if name in _TELLING]
    if treated := {id_of(row, key): None for row in nameless if _has_any(row, telling)}:
        raise OutboundError(f"{subject} is blank in records with a dose or an outcome: {listing(list(treated))}. {fix}")
    sheet.skipped += [Skipped(row.place, f"its record has no {subject} yet") for row in nameless]
    named = (row for row in sheet.rows if id_of(row, key) in patients)
    sheet.rows = [replace(row, cells=row.cells | {subject: patients[id_of(row, key)]}) for row in named]
    return records


def _spelt(sheet: Sheet, field: str) -> str:
    return next((each for each in sheet.columns if folded(each) == folded(field)), field)


def _has_any(row: Row, fields: Collection[str]) -> bool:
    """A box that is not ticked exports as 0, even on a form that was never opened."""
    names = set(map(folded, fields))
    return any(folded(name) in names and not (checkbox(name) and cell == "0") for name, cell in row.cells.items())


def refuse_hashed_ids(ids: Collection[str], state: TrialState) -> None:
    """Every patient would be added a second time. Ids that only look like hashes are known by being on record."""
    is_any_known = any(patient.patient_id in ids for patient in state.patients)
    if ids and not is_any_known and all(re.fullmatch(r"[0-9a-f]{32,}", each) for each in ids):
        raise OutboundError(
            f"REDCap has hashed the record ids, as it does for limited export rights. {FULL_RIGHTS} "
            "If these are the real ids, enroll one of the patients here first."
        )


def refuse_counting_twice(
    added: Collection[str], records: dict[str, str], field: str, state: TrialState, last_pull: Pull
) -> None:
    """A patient whom a pull would add may be one who is on record under another id."""
    counted = [patient.patient_id for patient in state.patients if patient.evaluable]
    former = {last_pull[name].get(RECORD, name): name for name in counted if name in last_pull}
    for name in added:
        if old := former.get(records.get(name)):
            raise OutboundError(
                f"REDCap's record {records[name]} was the patient {old}, and its {field} is now {name}, so they would "
                f"count twice. Put the id back. If {old} was a mistake, make that patient not evaluable here."
            )
    is_any_known = any(patient.patient_id in records for patient in state.patients)
    if added and not is_any_known and (enrolled := [name for name in counted if name in state.enrollments]):
        raise OutboundError(
            f"{field} has {listing(list(added))}, and nobody who was enrolled here, such as {enrolled[0]}. "
            "Map patient_id to the field that holds those ids. If these are other patients, record one here first."
        )
