"""Emergency unblinding of one patient. It needs no decision and no lock, so works whatever state the trial is in."""

from decision_engines.trial.fields import Document, Prose
from models.database import Database
from service.access.roles import Actor, Right
from service.conduct import unblinding_notes
from service.conduct.transactions import find
from service.conduct.views import Unblinding


class Emergency(Document):
    reason: Prose


def unblind(database: Database, actor: Actor, trial_id: str, patient_id: str, reason: str) -> tuple[Unblinding, bool]:
    """Also says whether it is the first time. Every time is audited."""
    actor.require(Right.UNBLIND, trial_id)
    with database.write() as session:
        # Before the patient is read, so that a note which is entered meanwhile shows in one or the other.
        noted_at = unblinding_notes.find_earliest(session, trial_id, patient_id)
        trial = find(session, actor, trial_id, Right.UNBLIND)
        row = trial.patient_row(patient_id)
        earlier, dose = row.unblinded_at or noted_at, trial.design.dose(row.arm)
        unblinding = Unblinding(patient_id=patient_id, arm=row.arm, dose=dose, unblinded_at=earlier or trial.now)
        unblinding_notes.add(session, actor, row, reason, trial.now)
    return unblinding, earlier is None  # only now that the note is committed
