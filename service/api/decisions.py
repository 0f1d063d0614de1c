"""A trial's decisions: present, past and possible."""

from typing import Annotated

from fastapi import Path

from service.api.dependencies import Caller, Cohorts, Db, Paging, TrialPath, examples
from service.api.evaluation import Pathways
from service.api.routing import guarded_router
from service.common.paging import Page
from service.conduct import decisions
from service.conduct.views import PastDecision, StoredDecision

router = guarded_router("Decisions")


@router.get("/v1/trials/{trial}/decision", summary="What to do next, and why")
def get_decision(database: Db, actor: Caller, trial: TrialPath) -> StoredDecision:
    return decisions.current(database, actor, trial)


@router.get("/v1/trials/{trial}/decisions", summary="Every decision, oldest first, with its data")
def list_decisions(database: Db, actor: Caller, trial: TrialPath, window: Paging) -> Page[PastDecision]:
    return decisions.list_decisions(database, actor, trial, window)


@router.get("/v1/trials/{trial}/decisions/{number}", summary="One past decision, with its data")
def get_past_decision(
    database: Db,
    actor: Caller,
    trial: TrialPath,
    number: Annotated[int, Path(openapi_examples=examples(first=1))],
) -> PastDecision:
    return decisions.past(database, actor, trial, number)


@router.get("/v1/trials/{trial}/pathways", summary="What would follow each outcome of the next cohorts")
def get_pathways(database: Db, actor: Caller, trial: TrialPath, cohorts: Cohorts = 1) -> Pathways:
    return Pathways(cohorts=cohorts, pathways=decisions.trial_pathways(database, actor, trial, cohorts))
