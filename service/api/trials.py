"""Trials, and what a statistician may do to one."""

from typing import Annotated

from fastapi import Response

from decision_engines import ENGINES
from decision_engines.conduct.events.overrides import Override
from service.access.roles import Right
from service.api.dependencies import Caller, Db, Paging, TrialPath, body, needs
from service.api.routing import guarded_router
from service.common.paging import Page
from service.conduct import trials
from service.conduct.views import Seeds, StoredDecision, Trial, TrialSummary

router = guarded_router("Trials")

_NEW_TRIALS = {
    kind: {"trial_id": f"EXAMPLE-{kind.upper()}", "title": engine.about.title, "design": engine.about.example}
    for kind, engine in ENGINES.items()
}
_AMENDMENT = {
    "design": {**next(iter(ENGINES.values())).about.example, "max_patients": 45},
    "reason": "Protocol version 2 adds two cohorts.",
}
_OVERRIDES = {
    "suspend": {"action": "suspend", "reason": "The safety committee meets on Monday."},
    "resume": {"action": "resume", "reason": "The safety committee agreed to go on."},
    "close_an_arm": {"action": "close_arm", "arm": 5, "reason": "This strength cannot be supplied."},
}


@router.post("/v1/trials", status_code=201, summary="Create a trial", dependencies=needs(Right.DIRECT))
def create_trial(database: Db, actor: Caller, request: Annotated[trials.NewTrial, body(**_NEW_TRIALS)]) -> Trial:
    return trials.create(database, actor, request)


@router.get("/v1/trials", summary="List the trials")
def list_trials(database: Db, actor: Caller, window: Paging) -> Page[TrialSummary]:
    return trials.list_trials(database, actor, window)


@router.get("/v1/trials/{trial}", summary="One trial, with its design")
def get_trial(database: Db, actor: Caller, trial: TrialPath) -> Trial:
    return trials.get(database, actor, trial)


@router.post(
    "/v1/trials/{trial}/overrides",
    status_code=201,
    summary="Overrule the design",
    dependencies=needs(Right.STEER),
)
def override(
    database: Db, actor: Caller, trial: TrialPath, request: Annotated[Override, body(**_OVERRIDES)]
) -> StoredDecision:
    return trials.override(database, actor, trial, request)


@router.post(
    "/v1/trials/{trial}/amendments",
    status_code=201,
    summary="Go on under a new version of the design",
    dependencies=needs(Right.DIRECT),
    responses={200: {"model": Trial, "description": "That design is already in force."}},
)
def amend(
    database: Db,
    actor: Caller,
    trial: TrialPath,
    request: Annotated[trials.Amendment, body(more_patients=_AMENDMENT)],
    response: Response,
) -> Trial:
    amended, is_new = trials.amend(database, actor, trial, request)
    response.status_code = 201 if is_new else 200
    return amended


@router.get("/v1/trials/{trial}/seed", summary="The randomization seed, once the trial has ended")
def get_seed(database: Db, actor: Caller, trial: TrialPath) -> Seeds:
    return trials.reveal_seeds(database, actor, trial)
