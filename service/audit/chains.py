"""The audit trail: hash chains, one for each trial and one for tokens and people."""

import hashlib
import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any, Literal, Protocol, cast

from pydantic import JsonValue
from sqlalchemy import insert, select
from sqlalchemy.orm import Session

from decision_engines.trial.decision import Result
from models.tables import AuditRow, ChainRow, DecisionRow
from service.common.logs import request_id

TOKENS = "tokens"
GENESIS = "0" * 64

Action = Literal[
    "trial_created",
    "patient_enrolled",
    "patient_recorded",
    "patient_changed",
    "patient_imported",
    "patient_cancelled",
    "import_applied",
    "event_recorded",
    "event_imported",
    "events_imported",
    "procedures_set",
    "cohort_approved",
    "trial_halted",
    "slot_reserved",
    "reservation_freed",
    "mapping_set",
    "redcap_linked",
    "redcap_unlinked",
    "webhook_added",
    "webhook_secret_rotated",
    "webhook_removed",
    "override_applied",
    "design_amended",
    "time_passed",
    "link_cautions_changed",
    "rules_updated",
    "seed_replaced",
    "seed_read",
    "unblinded_read",
    "patient_unblinded",
    "token_created",
    "token_revoked",
    "person_granted",
    "person_bound",
    "person_revoked",
]
PATIENT_ACTIONS = ("patient_enrolled", "patient_recorded", "patient_changed", "patient_imported", "patient_cancelled")
EVENT_ACTIONS = ("event_recorded", "event_imported")
"""Their subject is a patient, and their values are those of one adverse event."""


class Author(Protocol):
    @property
    def name(self) -> str: ...
    @property
    def role(self) -> str: ...
    @property
    def token_id(self) -> str | None: ...


@dataclass(frozen=True)
class Record:
    """What an entry says happened."""

    action: Action
    subject: str | None = None
    old: Any = None
    new: Any = None
    reason: str | None = None


class AuditEntry(Result):
    chain: str
    sequence: int
    at: str
    """UTC, in ISO 8601 with microseconds."""
    actor: str
    role: str
    token_id: str | None = None
    request_id: str | None = None
    action: str
    subject: str | None = None
    old: JsonValue = None
    new: JsonValue = None
    reason: str | None = None
    decision_number: int | None = None
    decision_hash: str | None = None
    previous_hash: str | None = None
    hash: str | None = None
    """SHA-256 of this entry without `hash`, as compact ASCII JSON with sorted keys."""


_HASHED = [name for name in AuditEntry.model_fields if name != "hash"]


class BrokenError(Exception):
    """The stored data are not what the trail says. The message names no arm and no outcome."""

    def __init__(self, sequence: int | None, problem: str) -> None:
        super().__init__(problem)
        self.sequence = sequence


def now() -> datetime:
    return datetime.now(UTC)


def chain_of(trial_id: str) -> str:
    return f"trial:{trial_id}"


def canonical(value: object) -> str:
    return json.dumps(value, sort_keys=True, separators=(",", ":"), allow_nan=False)


def stamp(moment: datetime) -> str:
    return moment.strftime("%Y-%m-%dT%H:%M:%S.%fZ")


def append(
    session: Session,
    chain: ChainRow,
    actor: Author,
    records: Sequence[Record],
    at: datetime,
    decision: DecisionRow | None = None,
) -> None:
    """Add entries to a chain that this transaction has locked."""
    shared = {
        "chain": chain.name,
        "at": at,
        "actor": actor.name,
        "role": actor.role,
        "token_id": actor.token_id,
        "request_id": request_id.get(),
        "decision_number": decision.number if decision else None,
        "decision_hash": decision_hash(decision) if decision else None,
    }
    rows, head = [], chain.head
    for sequence, record in enumerate(records, chain.length + 1):
        row = shared | vars(record) | {"old": canonical(record.old), "new": canonical(record.new)}
        row |= {"sequence": sequence, "previous_hash": head}
        head = _sha256(_content(row))
        rows.append(row | {"hash": head})
    session.connection().execute(insert(AuditRow), rows)
    chain.length, chain.head = chain.length + len(rows), head


def entry(row: AuditRow) -> AuditEntry:
    return AuditEntry(**_content(vars(row)), hash=row.hash)


def record_in(row: AuditRow) -> Record:
    return Record(cast(Action, row.action), row.subject, json.loads(row.old), json.loads(row.new), row.reason)


def decision_hash(row: DecisionRow) -> str:
    parts = [row.number, stamp(row.decided_at), row.design_version, row.software_version, row.audit_sequence]
    return _sha256([*parts, row.document, row.settled])


def checked_entries(session: Session, name: str) -> Iterator[AuditRow]:
    """A chain's entries in order, raising at the first that is missing or altered."""
    previous, length = GENESIS, 0
    query = select(AuditRow).where(AuditRow.chain == name).order_by(AuditRow.sequence)
    for row in session.scalars(query).all():
        length += 1
        if row.sequence != length:
            raise BrokenError(length, "The audit entry is missing.")
        try:
            intact = row.previous_hash == previous and row.hash == _sha256(_content(vars(row)))
        except ValueError:
            intact = False
        if not intact:
            raise BrokenError(length, "The audit entry does not match its hash.")
        previous = row.hash
        yield row
    chain = session.get(ChainRow, name)
    if chain is None or (chain.length, chain.head) != (length, previous):
        raise BrokenError(
            length + 1, "The audit trail does not end with its recorded last entry, so entries were removed or added."
        )


def _content(row: Mapping[str, Any]) -> dict[str, Any]:
    content = {name: row[name] for name in _HASHED}
    return content | {"at": stamp(row["at"]), "old": json.loads(row["old"]), "new": json.loads(row["new"])}


def _sha256(value: object) -> str:
    return hashlib.sha256(canonical(value).encode()).hexdigest()
