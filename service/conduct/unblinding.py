"""Emergency unblinding of one patient. It needs no decision, so works whatever state the trial is in."""

from decision_engines.trial.fields import Document, Prose
from models.database import Database
from service.access.roles import Actor, Right
from service.audit import Record
from service.conduct.transactions import locking
from service.conduct.views import Unblinding
from service.webhooks import outbox


class Emergency(Document):
    reason: Prose


def unblind(database: Database, actor: Actor, trial_id: str, patient_id: str, reason: str) -> tuple[Unblinding, bool]:
    """Also says whether it is the first time. Every time is audited."""
    with locking(database, actor, trial_id, Right.UNBLIND) as trial:
        row = trial.patient_row(patient_id)
        is_first, row.unblinded_at = row.unblinded_at is None, row.unblinded_at or trial.now
        trial.log(Record("patient_unblinded", patient_id, new={"arm": row.arm}, reason=reason))
        if is_first:
            outbox.announce_unblinding(trial.session, trial_id, patient_id, trial.now)
        dose = trial.design.dose(row.arm)
        unblinding = Unblinding(patient_id=patient_id, arm=row.arm, dose=dose, unblinded_at=row.unblinded_at)
    return unblinding, is_first  # only now that the entry is committed
