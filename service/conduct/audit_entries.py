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
        query = query.where(is_of_a_patient | _is_own_halt(trial))
    rows, following = window.rows(trial.session, query, AuditRow.sequence)
    entries = list(filter(None, (trial.sites.audit_entry(audit.entry(row)) for row in rows)))
    if concealment.hides_chances(trial):
        entries = list(map(concealment.remove_chances, entries))
    if trial.blind:
        entries = [_blind(entry) for entry in entries if not blinding.is_of_measures_alone(entry)]
    return Page(items=entries, next=following)


def list_own_halts(trial: StoredTrial) -> list[audit.AuditEntry]:
    """A blinded reader's decision gives no reason for a halt, so they are shown those that they wrote themselves."""
    if not trial.blind or not (standing := trial.state.stored.halts):
        return []
    query = select(AuditRow).filter_by(chain=audit.chain_of(trial.id)).where(_is_own_halt(trial))
    rows = trial.session.scalars(query.where(AuditRow.reason.in_(standing)).order_by(AuditRow.sequence))
    return list({row.reason: _blind(audit.entry(row)) for row in rows}.values())


def has_read_latest(trial: StoredTrial, what: str) -> bool:
    """Say whether the trail shows this caller's unblinded read of `what`, since the current decision."""
    query = select(AuditRow.sequence).filter_by(
        chain=audit.chain_of(trial.id), action="unblinded_read", subject=what, token_id=trial.actor.token_id
    )
    return trial.session.scalar(query.where(AuditRow.sequence > trial.latest.audit_sequence).limit(1)) is not None


def _is_own_halt(trial: StoredTrial) -> ColumnElement[bool]:
    """Anyone else's reason may name a dose, so these are the only halts that a blinded reader is shown."""
    return (AuditRow.action == "trial_halted") & (AuditRow.token_id == trial.actor.token_id)


def _blind(entry: audit.AuditEntry) -> audit.AuditEntry:
    blinded = blinding.audit_entry(entry)
    return blinded.model_copy(update={"reason": entry.reason}) if entry.action == "trial_halted" else blinded
