"""The routes that every kind of job has once it is submitted: list, read and cancel."""

from fastapi import APIRouter

from decision_engines.trial.fields import Name
from service.api.dependencies import Caller, Db, Paging
from service.common.paging import Page
from service.jobs import store
from service.jobs.kinds import KINDS, KindName
from service.jobs.store import Job


def add_job_routes(router: APIRouter, kind: KindName, reply: type[Job], outcome: str = "results") -> None:
    """Each route's name is its operation id, from which generated clients name their methods."""
    plural = KINDS[kind].plural
    every, one = f"/v1/{plural}", f"/v1/{plural}/{{id}}"

    @router.get(every, name=f"list_{plural}", summary=f"List the {plural}")
    def list_jobs(database: Db, actor: Caller, window: Paging) -> Page[Job]:
        return store.list_jobs(database, actor, kind, window)

    @router.get(one, name=f"get_{kind}", summary=f"A {kind}'s progress, and then its {outcome}", response_model=reply)
    def get_job(database: Db, actor: Caller, id: Name) -> Job:
        return reply(**store.get(database, actor, kind, id))

    @router.delete(one, name=f"cancel_{kind}", summary=f"Cancel a {kind}", response_model=reply)
    def cancel_job(database: Db, actor: Caller, id: Name) -> Job:
        return reply(**store.cancel(database, actor, kind, id))
