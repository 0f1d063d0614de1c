"""A trial's decisions and audit trail, a page of each at a time."""

from dataclasses import dataclass

from sqlalchemy import select

from models.database import Database
from models.tables import DecisionRow
from service.access.roles import Actor, Right
from service.audit import AuditEntry
from service.common.paging import Page, Window
from service.conduct import audit_entries, trials
from service.conduct.transactions import reading
from service.conduct.views import DesignVersion, StoredDecision, Trial


@dataclass(frozen=True)
class History:
    trial: Trial
    designs: list[DesignVersion]
    decisions: Page[StoredDecision]
    audit: Page[AuditEntry]


def read(database: Database, actor: Actor, trial_id: str, decisions: Window, entries: Window) -> History:
    with reading(database, actor, trial_id, Right.READ_DATA, unblinds="decisions and audit trail") as trial:
        query = select(DecisionRow).filter_by(trial_id=trial_id)
        rows, following = decisions.rows(trial.session, query, DecisionRow.number)
        return History(
            trials.view(trial),
            trial.design_versions(),
            Page(items=list(map(trial.decision, rows)), next=following),
            audit_entries.page(trial, entries),
        )
