"""Reading a trial's audit trail."""

from sqlalchemy import ColumnElement, select

from models.database import Database
from models.tables import AuditRow
from service import audit
from service.access.roles import Actor, Right
from service.common.paging import Page, Window
from service.conduct import blinding, concealment
from service.conduct.stored import StoredTrial
from service.conduct.transactions import reading


def list_entries(database: Database, actor: Actor, trial_id: str, window: Window) -> Page[audit.AuditEntry]:
    with reading(database, actor, trial_id, Right.READ_DATA, unblinds="audit trail") as trial:
        return page(trial, window)


def page(trial: StoredTrial, window: Window) -> Page[audit.AuditEntry]:
    query = select(AuditRow).filter_by(chain=audit.chain_of(trial.id))
    if trial.blind:
        is_of_a_patient = AuditRow.action.in_((*audit.PATIENT_ACTIONS, *audit.EVENT_ACTIONS, "patient_unblinded"))
        query = query.where(is_of_a_patient | is_own_halt(trial))
    rows, following = window.rows(trial.session, query, AuditRow.sequence)
    entries = list(filter(None, (trial.sites.audit_entry(audit.entry(row)) for row in rows)))
    if concealment.hides_chances(trial):
        entries = list(map(concealment.remove_chances, entries))
    if trial.blind:
        entries = [_blind(entry) for entry in entries if not blinding.is_of_measures_alone(entry)]
    return Page(items=entries, next=following)


def is_own_halt(trial: StoredTrial) -> ColumnElement[bool]:
    """Anyone else's reason may name a dose, so these are the only halts that a blinded reader is shown."""
    return (AuditRow.action == "trial_halted") & (AuditRow.token_id == trial.actor.token_id)


def _blind(entry: audit.AuditEntry) -> audit.AuditEntry:
    blinded = blinding.audit_entry(entry)
    return blinded.model_copy(update={"reason": entry.reason}) if entry.action == "trial_halted" else blinded
