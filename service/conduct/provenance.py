"""Every value that a patient or an adverse event has had, and where each came from, as the audit trail shows."""

import json
from collections import defaultdict
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Literal

from pydantic import JsonValue
from sqlalchemy import select

from decision_engines import Patient
from decision_engines.trial.adverse_events import AdverseEvent
from models.tables import AuditRow
from service import audit
from service.conduct.stored import StoredTrial

Origin = Literal["enrollment", "hand", "file", "redcap"]
"""A value is entered by hand through the API or the console, for one patient."""


@dataclass(frozen=True)
class Version:
    value: JsonValue
    origin: Origin | None
    """It is None for a field's default, which nobody entered."""


class Provenance:
    """The trail is read once, and only if a value is asked about."""

    _DEFAULTS: ClassVar[Mapping[str, Any]] = {name: field.default for name, field in Patient.model_fields.items()}
    _ACTIONS: ClassVar[tuple[str, ...]] = audit.PATIENT_ACTIONS
    _IMPORTED, _IMPORT = "patient_imported", "import_applied"

    def __init__(self, trial: StoredTrial) -> None:
        self._trial = trial

    def list_versions(self, key: Hashable, field: str) -> list[Version]:
        """Return the field's values, from the first to the one on record. It may be one such as strata.stage."""
        versions: list[Version] = []
        field, _, name = field.partition(".")
        default = self._DEFAULTS.get(field)
        for origin, record in self._records[key]:
            value = (record.get(field) or {}).get(name) if name else record.get(field, default)
            if not versions:
                versions.append(Version(value, None if value == default else origin))
            elif value != versions[-1].value:
                versions.append(Version(value, origin))
        return versions

    def list_records(self, key: Hashable) -> list[dict[str, Any]]:
        return [record for _, record in self._records[key]]

    def _find_key(self, patient_id: str, record: Mapping[str, Any]) -> Hashable:
        return patient_id

    @cached_property
    def _records(self) -> dict[Hashable, list[tuple[Origin, dict[str, Any]]]]:
        query = (
            select(AuditRow.action, AuditRow.subject, AuditRow.new)
            .filter_by(chain=audit.chain_of(self._trial.id))
            .where(AuditRow.action.in_((*self._ACTIONS, self._IMPORT)))
            .order_by(AuditRow.sequence.desc())
        )
        records: dict[Hashable, list[tuple[Origin, dict[str, Any]]]] = defaultdict(list)
        origins: dict[str, Origin] = {"patient_enrolled": "enrollment"}
        # Newest first, since an import's source is in the entry that follows its records.
        for action, patient_id, new in self._trial.session.execute(query):
            record = json.loads(new)
            if action == self._IMPORT:
                origins[self._IMPORTED] = record["source"]
            else:
                records[self._find_key(str(patient_id), record)].insert(0, (origins.get(action, "hand"), record))
        return records


class EventProvenance(Provenance):
    """For adverse events, which go by their patient's id and their own."""

    _DEFAULTS = AdverseEvent._field_defaults
    _ACTIONS = audit.EVENT_ACTIONS
    _IMPORTED, _IMPORT = "event_imported", "events_imported"

    def _find_key(self, patient_id: str, record: Mapping[str, Any]) -> Hashable:
        return patient_id, record["event_id"]
