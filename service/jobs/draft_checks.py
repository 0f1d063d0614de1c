"""A draft's quick checks. They are a job, so that no page waits for them, and a draft has only its latest."""

import json

from sqlalchemy.orm import Session

from decision_engines.simulation.quick_checks import CheckRequest, CheckResult
from models.database import Database
from models.tables import DraftRow, JobRow
from service import __version__
from service.access.roles import Actor
from service.jobs import store
from service.jobs.drafts import Draft, checks_id
from service.jobs.store import Job


class CheckJob(Job):
    results: list[CheckResult] | None


def read_or_begin(database: Database, actor: Actor, draft: Draft) -> CheckJob | None:
    """None if the draft has been changed or deleted since it was read."""
    fresh = store.make_row(actor, CheckRequest(design=draft.design))
    fresh.id = checks_id(draft.id)
    with database.read() as session:
        if row := _find_current(session, fresh):
            return _view(session, row)
    with database.write() as session:
        locked = session.get(DraftRow, draft.id, with_for_update=True)
        if locked is None or locked.version != draft.version:
            return None
        if row := _find_current(session, fresh):
            return _view(session, row)
        session.query(JobRow).filter_by(id=fresh.id).delete()  # a worker that has it then lets it go
        session.add(fresh)
        return _view(session, fresh)


def _find_current(session: Session, fresh: JobRow) -> JobRow | None:
    row = session.query(JobRow).filter_by(id=fresh.id, request=fresh.request).one_or_none()
    return row if row and row.software_version in (None, __version__) else None


def _view(session: Session, row: JobRow) -> CheckJob:
    return CheckJob(**dict(store.summarize(session, row)), results=json.loads(row.result or "null"))
