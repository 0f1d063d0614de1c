"""Storing what a pull has fetched. Outcomes and adverse events do not wait for each other's faults."""

from collections.abc import Iterable
from typing import Any, cast

from decision_engines.trial.decision import Reason
from models.tables import RedcapRow
from service.conduct import imports
from service.conduct.locked import LockedTrial
from service.conduct.sync_state import UNWRITTEN
from service.conduct.views import ImportResult
from service.intake import merging
from service.intake.events import merging as event_merging
from service.intake.events.reading import read_events
from service.intake.importing import records_for
from service.intake.mapping import EventMapping, Mapping
from service.intake.redcap import subjects
from service.intake.sheet import Fault, Sheet

_REASON = "Changed in REDCap, whose own audit trail has the reason."
EVENTS = "adverse_events"
"""It marks the notices about events, and holds a patient's events in what is remembered of the last pull."""


def store_patients(
    trial: LockedTrial, row: RedcapRow, sheet: Sheet, mapping: Mapping, record_ids: dict[str, str]
) -> ImportResult:
    records = records_for(trial, sheet, mapping, strict=True)
    known, listed = {patient.patient_id for patient in trial.state.patients}, set(records.statements)
    added = [patient.patient_id for patient in records.patients if patient.patient_id not in known]
    subjects.refuse_counting_twice(added, record_ids, str(mapping.patient_id), trial.state, row.last_pull or {})
    batch, pull = merging.merge_pull(trial, records, row.last_pull)
    result = imports.apply_pull(trial, batch, _REASON).model_copy(update={"reading": records.reading})
    row.last_pull = pull | {name: pull[name] | {subjects.RECORD: record_ids[name]} for name in record_ids.keys() & pull}
    row.seen = sorted({*row.seen, *listed} & {patient.patient_id for patient in trial.state.patients})
    row.vanished = sorted(set(row.seen) - listed)
    left_out = " A value in doubt is not stored until it is settled." if records.doubted else ""
    # An export with no rows has no columns either, which is no fault of the mapping.
    notices = _as_notices(records.warnings if sheet.rows else (), left_out)
    row.notices = [*notices, *(each for each in row.notices if each["code"] == UNWRITTEN or EVENTS in each)]
    return result


def store_events(
    trial: LockedTrial, row: RedcapRow, sheet: Sheet, mapping: EventMapping
) -> tuple[ImportResult, list[Fault]]:
    """The rows that can be read are stored whatever is wrong with the others, since one of them may halt the trial."""
    records = read_events(sheet, mapping, trial.state, trial.now, strict=True)
    last_pull = {name: cast(dict[str, Any], each.get(EVENTS, {})) for name, each in (row.last_pull or {}).items()}
    batch, pull = event_merging.merge_pull(trial, records, last_pull)
    result = imports.apply_pull(trial, batch, _REASON)
    if remembered := {name: events for name, events in pull.items() if events}:
        earlier = row.last_pull or {}
        row.last_pull = earlier | {name: earlier.get(name, {}) | {EVENTS: each} for name, each in remembered.items()}
    notices = [notice | {EVENTS: True} for notice in _as_notices(batch.warnings, "")]
    row.notices = [*(each for each in row.notices if EVENTS not in each), *notices]
    return result, records.faults


def _as_notices(warnings: Iterable[Reason], ending: str) -> list[dict[str, Any]]:
    """Nobody confirms a pull, so its cautions go into the decision."""
    return [each.model_dump() | {"message": each.message + ending} for each in warnings if each.severity == "caution"]
