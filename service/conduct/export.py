"""Full copies of a trial: its patients or its adverse events as CSV, or everything as JSON."""

from decision_engines.trial.adverse_events import AdverseEvent
from models.database import Database
from models.tables import DecisionRow
from service import __version__
from service.access.roles import Actor, Right
from service.common import csv_output
from service.common.paging import EVERYTHING
from service.conduct import (
    adverse_events,
    approvals,
    audit_entries,
    blinding,
    enrollment,
    patients,
    reservations,
    trials,
)
from service.conduct.stored import StoredTrial
from service.conduct.transactions import reading
from service.conduct.views import Export

_COLUMNS = (
    "patient_id",
    "arm",
    "dose",
    "toxicity",
    "efficacy",
    "evaluable",
    "cohort",
    "track",
    "site",
    "started_at",
    "randomization_number",
    "record_order",
    "efficacy_evaluable",
    "followed_until",
    "do_not_dose",
)
_NAMED = ("strata", "measures")
"""Each of their names has a column, such as strata.stage."""
_RARE_COLUMNS = ("given_amount", "incomplete_dose", "last_dose_at")
"""Each is added only if some patient has it."""


def as_json(database: Database, actor: Actor, trial_id: str, purpose: str = "export") -> Export:
    with reading(database, actor, trial_id, Right.READ_DATA, unblinds=purpose) as trial:
        return copy(trial)


def copy(trial: StoredTrial) -> Export:
    return Export(
        software_version=__version__,
        trial=trials.view(trial),
        decision=trial.decision(),
        designs=trial.design_versions(),
        patients=patients.every_record(trial),
        assignments=enrollment.page(trial, EVERYTHING).items,
        decisions=[trial.decision(row) for row in trial.all(DecisionRow, DecisionRow.number)],
        audit=audit_entries.page(trial, EVERYTHING).items,
        approvals=approvals.page(trial, EVERYTHING).items,
        reservations=reservations.ever_made(trial),
        events=adverse_events.page(trial, EVERYTHING).items,
    )


def as_csv(database: Database, actor: Actor, trial_id: str) -> str:
    with reading(database, actor, trial_id, Right.READ_DATA, unblinds="export") as trial:
        hidden = blinding.HIDDEN_COLUMNS if trial.blind else ()
        records = patients.every_record(trial)
    in_use = [name for name in _RARE_COLUMNS if any(getattr(record, name) for record in records)]
    if any(record.assigned_arm not in (None, record.arm) for record in records):
        in_use.append("assigned_arm")
    named = [
        {f"{field}.{name}": value for field in _NAMED for name, value in (getattr(record, field) or {}).items()}
        for record in records
    ]
    in_use += sorted({name for each in named for name in each})
    columns = [name for name in (*_COLUMNS, *in_use) if name not in hidden]
    values = (
        dict(record) | {"dose": record.dose.label if record.dose else None} | own
        for record, own in zip(records, named, strict=True)
    )
    return csv_output.as_csv([columns, *(list(map(row.get, columns)) for row in values)])


def events_as_csv(database: Database, actor: Actor, trial_id: str) -> str:
    with reading(database, actor, trial_id, Right.READ_DATA, unblinds=None) as trial:
        events = adverse_events.page(trial, EVERYTHING).items
    columns = AdverseEvent._fields
    return csv_output.as_csv([columns, *([getattr(event, name) for name in columns] for event in events)])
