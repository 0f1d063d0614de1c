"""Jobs as callers see them: submit, read and cancel."""

import json
import secrets
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime
from typing import Any, Literal

from sqlalchemy import Select, func, select
from sqlalchemy.orm import Session, defer

from decision_engines import Design, RefusedError
from decision_engines.simulation.calibration import Calibration, CalibrationRequest
from decision_engines.simulation.results import ScenarioResult
from decision_engines.simulation.runner import SimulationRequest
from decision_engines.simulation.study import Study, StudyRow
from decision_engines.simulation.study_request import StudyRequest
from decision_engines.simulation.sweeps import Variant
from decision_engines.trial.decision import Result
from decision_engines.trial.errors import show
from models.database import Database, database_time
from models.tables import JobRow
from service.access.ownership import visible
from service.access.roles import Actor, Right
from service.audit import now
from service.common.calculators import calculating
from service.common.errors import BusyError, NotFoundError
from service.common.paging import Page, Window
from service.jobs.kinds import KINDS, JobRequest, KindName

UNFINISHED = ("queued", "running")
MAX_UNFINISHED = 100
UNTAKEN_S = 5.0
_NO_WORKER = (
    "No worker is taking jobs. The operator should start `trialhelm worker`, "
    "or a server whose TRIALHELM_SIMULATION_PROCESSES is not 0."
)


class Job(Result):
    id: str
    status: Literal["queued", "running", "done", "failed", "canceled"]
    progress: float
    """From 0 to 1."""
    error: str | None
    software_version: str | None
    """Of the worker that finished it."""
    created_at: datetime
    finished_at: datetime | None
    hint: str | None = None
    """Why an unfinished job is getting nowhere, where that is known."""


class SimulationJob(Job):
    request: SimulationRequest
    results: list[ScenarioResult] | None
    """One a scenario, when done."""


class CalibrationJob(Job):
    request: CalibrationRequest
    result: Calibration | None


class StudyJob(Job):
    request: StudyRequest
    variants: list[Variant] | None
    """Each design as it was run, when done."""
    results: list[StudyRow] | None
    """One for each design, value and scenario, when done."""

    def finished(self) -> Study:
        if self.variants is None or self.results is None:
            raise RefusedError("study_not_done", f"The study has no results: it is {self.status}.")
        return Study(variants=self.variants, results=self.results)


@dataclass(frozen=True)
class Listed:
    kind: str
    job: Job
    request: dict[str, Any]
    origin: str | None


def make_row(actor: Actor, request: JobRequest) -> JobRow:
    actor.require(Right.DIRECT)
    with calculating():  # a study may have a hundred priors to solve
        prepared = request.prepared()
    return JobRow(
        id=secrets.token_hex(12),
        kind=next(name for name, kind in KINDS.items() if isinstance(request, kind.request)),
        token_id=actor.token_id,
        request=prepared.model_dump_json(),
        status="queued",
        progress=0.0,
        created_at=now(),
        crashes=0,
    )


def submit(
    database: Database, actor: Actor, request: JobRequest, *, trial_id: str | None = None, origin: str | None = None
) -> dict[str, Any]:
    row = make_row(actor, request)
    row.trial_id, row.origin = trial_id, origin
    unfinished = select(func.count()).where(JobRow.status.in_(UNFINISHED), JobRow.kind != "check")
    with database.write() as session:
        if (session.scalar(unfinished) or 0) >= MAX_UNFINISHED:
            raise BusyError("queue_full", f"{MAX_UNFINISHED} jobs are unfinished. Wait for some, or cancel them.")
        session.add(row)
    return _document(row)


def get(database: Database, actor: Actor, kind: KindName, job_id: str) -> dict[str, Any]:
    actor.require(Right.READ_UNBLINDED)
    with database.read() as session:
        row = _found(session.scalar(_visible(actor, kind).filter_by(id=job_id)), kind, job_id)
        return _document(row) | {"hint": _hint(session, row)}


def list_jobs(database: Database, actor: Actor, kind: KindName, window: Window) -> Page[Job]:
    actor.require(Right.READ_UNBLINDED)
    with database.read() as session:
        rows, following = window.rows(session, _visible(actor, kind), JobRow.number)
        return Page(items=[summarize(session, row) for row in rows], next=following)


def list_latest_studies(database: Database, actor: Actor) -> list[Listed]:
    return _list(database, actor, _visible(actor, "study"), most=20)


def list_by_id(database: Database, actor: Actor, job_ids: Iterable[str]) -> list[Listed]:
    return _list(database, actor, visible(actor, JobRow).where(JobRow.id.in_(list(job_ids))))


def list_simulations_of(database: Database, actor: Actor, trial_id: str, design: Design) -> list[Listed]:
    """Those run from the trial's page, and any of exactly its design that name no trial, as the API's do not."""
    start = f'{{"design":{design.model_dump_json()},'
    of_the_design = JobRow.trial_id.is_(None) & (func.substr(JobRow.request, 1, len(start)) == start)
    return _list(database, actor, _visible(actor, "simulation").where((JobRow.trial_id == trial_id) | of_the_design))


def read_origin(database: Database, actor: Actor, job_id: str) -> str | None:
    return next((each.origin for each in list_by_id(database, actor, [job_id])), None)


def _list(database: Database, actor: Actor, query: Select[JobRow], most: int | None = None) -> list[Listed]:
    """The latest first."""
    actor.require(Right.READ_UNBLINDED)
    with database.read() as session:
        rows = session.scalars(query.options(defer(JobRow.result)).order_by(JobRow.number.desc()).limit(most))
        return [Listed(row.kind, summarize(session, row), json.loads(row.request), row.origin) for row in rows]


def cancel(database: Database, actor: Actor, kind: KindName, job_id: str) -> dict[str, Any]:
    """A job that has already finished is left as it is."""
    actor.require(Right.DIRECT)
    with database.write() as session:
        row = _found(session.scalar(_visible(actor, kind).filter_by(id=job_id).with_for_update()), kind, job_id)
        if row.status in UNFINISHED:
            row.status, row.finished_at, row.claim, row.hint = "canceled", now(), None, None
        return _document(row)


def _visible(actor: Actor, kind: KindName) -> Select[JobRow]:
    return visible(actor, JobRow).filter_by(kind=kind)


def _found(row: JobRow | None, kind: KindName, job_id: str) -> JobRow:
    if row is None:
        message = f"There is no {kind} {show(job_id)}. GET /v1/{KINDS[kind].plural} lists them."
        raise NotFoundError("job_not_found", message)
    return row


def summarize(session: Session, row: JobRow) -> Job:
    return Job.model_validate(row, from_attributes=True).model_copy(update={"hint": _hint(session, row)})


def _hint(session: Session, row: JobRow) -> str | None:
    """A worker takes a job at once, so if no job has been held for a while, there is none."""
    if row.status not in UNFINISHED:
        return None
    time = database_time(session)
    if row.status == "running" and (row.claim_expires or 0) >= time:
        return row.hint
    held = session.scalar(select(JobRow.number).where(JobRow.claim_expires > time - UNTAKEN_S).limit(1))
    return _NO_WORKER if held is None and (now() - row.created_at).total_seconds() >= UNTAKEN_S else None


def _document(row: JobRow) -> dict[str, Any]:
    """The fields of that kind's subclass of `Job`."""
    outcome = KINDS[row.kind].fields(json.loads(row.result or "null"))
    return {name: getattr(row, name) for name in Job.model_fields} | {"request": json.loads(row.request)} | outcome
