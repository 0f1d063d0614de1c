"""The audit trail: hash chains that record every change."""

from service.audit.chains import (
    GENESIS,
    PATIENT_ACTIONS,
    TOKENS,
    Action,
    AuditEntry,
    BrokenError,
    Record,
    append,
    canonical,
    chain_of,
    checked_entries,
    decision_hash,
    entry,
    now,
    record_in,
    stamp,
)

__all__ = [
    "GENESIS",
    "PATIENT_ACTIONS",
    "TOKENS",
    "Action",
    "AuditEntry",
    "BrokenError",
    "Record",
    "append",
    "canonical",
    "chain_of",
    "checked_entries",
    "decision_hash",
    "entry",
    "now",
    "record_in",
    "stamp",
]
