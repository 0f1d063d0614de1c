"""An emergency unblinding is committed as a note, which needs no lock.

Whoever next holds the trial's lock enters the note in the audit trail. That is usually the same transaction.
"""

from datetime import datetime

from sqlalchemy import func, select, update
from sqlalchemy.orm import Session

from models.database import Database, lock_if_free
from models.tables import ChainRow, PatientRow, UnblindingNoteRow
from service import audit
from service.access.roles import Actor
from service.audit import Record
from service.common.logs import request_id
from service.webhooks import outbox

_WAITING_TRIALS = select(UnblindingNoteRow.trial_id).distinct()


def add(session: Session, actor: Actor, patient: PatientRow, reason: str, at: datetime) -> None:
    who = {"name": actor.name, "role": actor.role, "token_id": actor.token_id, "request_id": request_id.get()}
    whom = {"trial_id": patient.trial_id, "patient_id": patient.patient_id, "arm": patient.arm}
    session.add(UnblindingNoteRow(**who, **whom, reason=reason, at=at))
    _enter_if_free(session, patient.trial_id)


def find_earliest(session: Session, trial_id: str, patient_id: str) -> datetime | None:
    return session.scalar(select(func.min(UnblindingNoteRow.at)).filter_by(trial_id=trial_id, patient_id=patient_id))


def enter(session: Session, chain: ChainRow, trial_id: str) -> None:
    """For the holder of the trial's lock. Each entry has the time and the request of its unblinding."""
    notes = select(UnblindingNoteRow).filter_by(trial_id=trial_id).order_by(UnblindingNoteRow.number)
    for note in session.scalars(notes).all():
        record = Record("patient_unblinded", note.patient_id, new={"arm": note.arm}, reason=note.reason)
        context = request_id.set(note.request_id)
        try:
            audit.append(session, chain, note, [record], note.at)
        finally:
            request_id.reset(context)
        first = update(PatientRow).filter_by(trial_id=trial_id, patient_id=note.patient_id, unblinded_at=None)
        if session.connection().execute(first.values(unblinded_at=note.at)).rowcount:
            outbox.announce_unblinding(session, trial_id, note.patient_id, note.at)
        session.delete(note)


def enter_where_free(database: Database) -> None:
    for (trial_id,) in database.glance(_WAITING_TRIALS):
        with database.write() as session:
            _enter_if_free(session, trial_id)


def _enter_if_free(session: Session, trial_id: str) -> None:
    if chain := lock_if_free(session, audit.chain_of(trial_id)):
        enter(session, chain, trial_id)
