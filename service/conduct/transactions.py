"""The two ways to open a trial: to read it, or to change it. Either first brings its decision up to date."""

from collections.abc import Iterator
from contextlib import contextmanager

from sqlalchemy.orm import Session

from decision_engines.numerics.checkpoints import watched_by
from models.database import Database, lock
from models.tables import TrialRow
from service import audit
from service.access.roles import Actor, Right, no_such_trial
from service.audit import Record
from service.conduct import unblinding_notes
from service.conduct.events import RulesUpdated
from service.conduct.locked import LockedTrial
from service.conduct.stored import StoredTrial

_CLOCK, _UPGRADE = Actor("trialhelm clock", "statistician"), Actor("trialhelm upgrade", "statistician")


@contextmanager
def changing(
    database: Database, actor: Actor, trial_id: str, right: Right, *, shows_data: bool = True
) -> Iterator[LockedTrial]:
    with locking(database, actor, trial_id, right) as trial:
        if event := trial.event_due():
            trial.make(event, by=_UPGRADE if isinstance(event, RulesUpdated) else _CLOCK)
        if link_event := trial.link_event_due():
            trial.make(link_event, by=_CLOCK)
        length = trial.chain.length
        yield trial
        if shows_data and trial.chain.length == length and trial.sight.is_audited:
            # A repeated request changes nothing, but its reply still shows unblinded data.
            trial.log(Record("unblinded_read", "repeated request"))


@contextmanager
def locking(database: Database, actor: Actor, trial_id: str, right: Right) -> Iterator[LockedTrial]:
    """As it is stored, even if that is out of date. It computes nothing."""
    actor.require(right, trial_id)  # before a lock is taken for them
    with watched_by(None), database.write() as session:  # a calculator must not pause while it holds the lock
        chain = lock(session, audit.chain_of(trial_id))
        if chain is None:
            raise no_such_trial(trial_id)
        unblinding_notes.enter(session, chain, trial_id)
        yield LockedTrial(session, actor, session.get_one(TrialRow, trial_id), right, chain)


def catch_up(database: Database, trial_id: str) -> None:
    """Store the decision that time or an upgrade has brought, if no other request has done so first."""
    with changing(database, _CLOCK, trial_id, Right.RECORD, shows_data=False):
        pass


def keep_current(database: Database, trial_id: str) -> None:
    """Like any read, it takes the lock only if there is a new decision to store."""
    with reading(database, _CLOCK, trial_id, Right.RECORD, unblinds=None):
        pass


@contextmanager
def reading(
    database: Database, actor: Actor, trial_id: str, right: Right, unblinds: str | None
) -> Iterator[StoredTrial]:
    """`unblinds` names what is read, if it could unblind. That read is logged before the caller gets it."""
    unblinding_notes.enter_where_free(database)
    with database.read() as session:
        trial = find(session, actor, trial_id, right)
        if is_current := trial.event_due() is None and trial.link_event_due() is None:
            yield trial
    if not is_current:
        catch_up(database, trial_id)
        with database.read() as session:
            yield find(session, actor, trial_id, right)
    if unblinds is not None and trial.sight.is_audited:
        with changing(database, actor, trial_id, right) as locked:
            locked.log(Record("unblinded_read", unblinds))


def find(session: Session, actor: Actor, trial_id: str, right: Right) -> StoredTrial:
    """As it is stored, even if that is out of date."""
    row = session.get(TrialRow, trial_id)
    if row is None:
        actor.require(right, trial_id)
        raise no_such_trial(trial_id)
    return StoredTrial(session, actor, row, right)
