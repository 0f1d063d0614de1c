"""Jobs as workers see them. A claim lapses unless it is renewed, which is how a crash is noticed."""

import secrets
from dataclasses import dataclass
from typing import Any

from sqlalchemy import Select, select, update

from models.database import Database, database_time
from models.tables import JobRow
from service import __version__
from service.audit import now

LEASE_S = 10.0
_MOST_CRASHES = 3


@dataclass(frozen=True)
class Claim:
    database: Database
    token: str
    job_id: str
    kind: str
    request: str

    def renew(self, progress: float, hint: str | None = None) -> bool:
        """False once the job has been canceled, or taken over."""
        return self._write(lease=LEASE_S, progress=progress, hint=hint)

    def should_give_way(self) -> bool:
        """A draft's quick checks begin again later, so that they never hold up a job that somebody asked for."""
        if self.kind != "check":
            return False
        with self.database.read() as session:
            waiting = select(JobRow.number).where(JobRow.status == "queued", JobRow.kind != "check").limit(1)
            return session.scalar(waiting) is not None

    def finish(self, result: str) -> None:
        self._write(status="done", progress=1.0, result=result, **_ended())

    def fail(self, error: str) -> None:
        self._write(status="failed", error=error, **_ended())

    def hand_back(self) -> None:
        self._write(status="queued", progress=0.0, claim=None, hint=None)

    def _write(self, lease: float = 0, **values: Any) -> bool:
        with self.database.write() as session:
            values["claim_expires"] = database_time(session) + lease
            change = update(JobRow).filter_by(id=self.job_id, claim=self.token).values(values)
            return session.scalar(change.returning(JobRow.id)) is not None


def claim_next(database: Database) -> Claim | None:
    """The oldest job that is queued, or whose worker has gone quiet. It starts again from the beginning."""
    with database.read() as session:  # an idle worker takes no write lock
        if session.scalar(_available(database_time(session))) is None:
            return None
    with database.write() as session:
        time = database_time(session)
        row = session.scalar(_available(time).with_for_update(skip_locked=True))
        if row is None:
            return None
        row.crashes += row.status == "running"
        claim = Claim(database, secrets.token_hex(8), row.id, row.kind, row.request)
        row.status, row.progress, row.claim, row.claim_expires = "running", 0.0, claim.token, time + LEASE_S
    if row.crashes < _MOST_CRASHES:
        return claim
    claim.fail(f"The job's worker was lost {_MOST_CRASHES} times. Check the workers' logs and memory.")
    return None


def _available(time: float) -> Select[JobRow]:
    lapsed = (JobRow.status == "running") & (JobRow.claim_expires < time)
    asked_for_first = (JobRow.kind == "check", JobRow.number)  # nobody asked for a draft's quick checks
    return select(JobRow).where((JobRow.status == "queued") | lapsed).order_by(*asked_for_first).limit(1)


def _ended() -> dict[str, Any]:
    return {"finished_at": now(), "software_version": __version__, "claim": None, "hint": None}
