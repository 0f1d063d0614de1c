"""Every value that a patient's fields have had, and where each came from, as the audit trail shows."""

import json
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

from pydantic import JsonValue
from sqlalchemy import select

from decision_engines import Patient
from models.tables import AuditRow
from service import audit
from service.conduct.stored import StoredTrial

Origin = Literal["enrollment", "hand", "file", "redcap"]
"""A value is entered by hand through the API or the console, for one patient."""

_DEFAULTS = {name: field.default for name, field in Patient.model_fields.items()}


@dataclass(frozen=True)
class Version:
    value: JsonValue
    origin: Origin | None
    """It is None for a field's default, which nobody entered."""


def _find_value(record: Mapping[str, Any], field: str) -> Any:
    """The field may be one of several values that go by name, such as strata.stage."""
    field, _, name = field.partition(".")
    value = record.get(field, _DEFAULTS[field])
    return (value or {}).get(name) if name else value


class Provenance:
    """The trail is read once, and only if a value is asked about."""

    def __init__(self, trial: StoredTrial) -> None:
        self._trial = trial

    def list_versions(self, patient_id: str, field: str) -> list[Version]:
        """Return the field's values, from the first to the one on record."""
        versions: list[Version] = []
        for origin, record in self._records[patient_id]:
            value = _find_value(record, field)
            if not versions:
                versions.append(Version(value, None if value == _DEFAULTS.get(field) else origin))
            elif value != versions[-1].value:
                versions.append(Version(value, origin))
        return versions

    @cached_property
    def _records(self) -> dict[str, list[tuple[Origin, dict[str, JsonValue]]]]:
        query = (
            select(AuditRow.action, AuditRow.subject, AuditRow.new)
            .filter_by(chain=audit.chain_of(self._trial.id))
            .where(AuditRow.action.in_((*audit.PATIENT_ACTIONS, "import_applied")))
            .order_by(AuditRow.sequence.desc())
        )
        records: dict[str, list[tuple[Origin, dict[str, JsonValue]]]] = defaultdict(list)
        origins: dict[str, Origin] = {"patient_enrolled": "enrollment"}
        # Newest first, since an import's source is in the entry that follows its patients.
        for action, patient_id, new in self._trial.session.execute(query):
            if action == "import_applied":
                origins["patient_imported"] = json.loads(new)["source"]
            else:
                records[str(patient_id)].insert(0, (origins.get(action, "hand"), json.loads(new)))
        return records
