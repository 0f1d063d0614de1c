"""Drafts: designs that are still being worked on, with their scenarios and the jobs that they were in."""

import json
import secrets
from collections.abc import Collection
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from sqlalchemy import Select, func, select

from decision_engines import Design, RefusedError, parse_design
from decision_engines.designs.registry import AnyDesign, engine_for
from decision_engines.trial.fields import Document, Name
from models.database import Database
from models.tables import DraftRow, JobRow
from service.access.ownership import visible
from service.access.roles import Actor, Right
from service.audit import now
from service.common.errors import NotFoundError, StaleError

MAX_DRAFTS = 1000
_JOBS_KEPT = 1000


class Content(Document):
    name: Name
    design: AnyDesign


@dataclass(frozen=True)
class Draft:
    id: str
    name: str
    design: Design
    """As it was entered: nothing is solved or derived."""
    scenarios: dict[str, Any] | list[Any]
    """The workbench's form, as it was last sent. An earlier release kept a list of scenarios."""
    jobs: list[str]
    """Its studies and calibrations, the latest first."""
    version: int
    saved_at: datetime
    saved_by: str


def every(database: Database, actor: Actor) -> list[Draft]:
    with database.read() as session:
        return [_draft(row) for row in session.scalars(_visible(actor).order_by(DraftRow.saved_at.desc()))]


def get(database: Database, actor: Actor, draft_id: str) -> Draft:
    with database.read() as session:
        return _draft(_found(session.scalar(_visible(actor).filter_by(id=draft_id))))


def create(database: Database, actor: Actor, content: Content, scenarios: Collection[Any] = ()) -> str:
    actor.require(Right.DIRECT)
    engine_for(content.design)  # as in `save`
    row = DraftRow(
        id=secrets.token_hex(8), token_id=actor.token_id, scenarios=json.dumps(scenarios), studies="[]", version=0
    )
    _fill(row, actor, content)
    with database.write() as session:
        if (session.scalar(select(func.count(DraftRow.id))) or 0) >= MAX_DRAFTS:
            raise RefusedError("limit_exceeded", f"There are {MAX_DRAFTS:,} drafts, which is the limit. Delete some.")
        session.add(row)
    return row.id


def save(database: Database, actor: Actor, draft_id: str, content: Content, version: int | None) -> None:
    query = _visible(actor).filter_by(id=draft_id)
    engine_for(content.design)  # a prior that cannot be solved is refused now, and outside the lock
    with database.write() as session:
        row = _found(session.scalar(query.with_for_update()))
        if row.version != version:
            message = f"{row.saved_by} has saved this draft since you opened it. Save again to replace their version."
            raise StaleError("stale_version", message)
        _fill(row, actor, content)


def delete(database: Database, actor: Actor, draft_id: str) -> None:
    with database.write() as session:
        session.delete(_found(session.scalar(_visible(actor).filter_by(id=draft_id).with_for_update())))
        session.query(JobRow).filter_by(id=checks_id(draft_id)).delete()


def checks_id(draft_id: str) -> str:
    """The id of the job that has the draft's quick checks."""
    return f"checks-{draft_id}"


def note_job(
    database: Database, actor: Actor, job_id: str, draft_ids: list[str], scenarios: dict[str, Any] | None = None
) -> None:
    """Any `scenarios` take the place of the drafts' own."""
    with database.write() as session:
        chosen = _visible(actor).where(DraftRow.id.in_(draft_ids))
        for row in session.scalars(chosen.order_by(DraftRow.id).with_for_update()):
            row.studies = json.dumps([job_id, *json.loads(row.studies)][:_JOBS_KEPT])
            if scenarios is not None:
                row.scenarios = json.dumps(scenarios)


def _visible(actor: Actor) -> Select[DraftRow]:
    actor.require(Right.DIRECT)
    return visible(actor, DraftRow)


def _found(row: DraftRow | None) -> DraftRow:
    if row is None:
        raise NotFoundError("draft_not_found", "There is no such draft. It may have been deleted.")
    return row


def _fill(row: DraftRow, actor: Actor, content: Content) -> None:
    row.name, row.design = content.name, content.design.model_dump_json()
    row.version, row.saved_at, row.saved_by = row.version + 1, now(), actor.name


def _draft(row: DraftRow) -> Draft:
    design, scenarios, jobs = parse_design(json.loads(row.design)), json.loads(row.scenarios), json.loads(row.studies)
    return Draft(row.id, row.name, design, scenarios, jobs, row.version, row.saved_at, row.saved_by)
