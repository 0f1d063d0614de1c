"""A unit's procedures: setting them, approvals and halts."""

from typing import Annotated, Any

from fastapi import Response

from service.access.roles import Right
from service.api.dependencies import Caller, Db, Paging, TrialPath, body, needs
from service.api.routing import guarded_router
from service.common.paging import Page
from service.conduct import approvals, trials
from service.conduct.views import ApprovalRecord, StoredDecision, Trial

router = guarded_router("Procedures")

_PROCEDURES = {"procedures": {"review": "on_caution", "reservation_days": 21}, "reason": "The charter is signed."}
_APPROVAL = {"decision_number": 1, "reference": "Safety review committee, minutes of 1 March"}
_REPEAT: dict[int | str, dict[str, Any]] = {
    200: {"model": StoredDecision, "description": "A repeat, which changed nothing."}
}


@router.put(
    "/v1/trials/{trial}/procedures", summary="Set review, sentinels and the like", dependencies=needs(Right.DIRECT)
)
def set_procedures(
    database: Db, actor: Caller, trial: TrialPath, request: Annotated[trials.NewProcedures, body(example=_PROCEDURES)]
) -> Trial:
    """A field that is left out stays as it is. Null puts it back to its default."""
    return trials.set_procedures(database, actor, trial, request)


@router.post(
    "/v1/trials/{trial}/approvals",
    status_code=201,
    summary="Approve the proposal, or a lower dose",
    dependencies=needs(Right.STEER),
    responses=_REPEAT,
)
def approve(
    database: Db,
    actor: Caller,
    trial: TrialPath,
    request: Annotated[approvals.NewApproval, body(example=_APPROVAL)],
    response: Response,
) -> StoredDecision:
    decision, is_new = approvals.approve(database, actor, trial, request)
    response.status_code = 201 if is_new else 200
    return decision


@router.get("/v1/trials/{trial}/approvals", summary="What was proposed and approved for each cohort")
def list_approvals(database: Db, actor: Caller, trial: TrialPath, window: Paging) -> Page[ApprovalRecord]:
    return approvals.list_approvals(database, actor, trial, window)


@router.post(
    "/v1/trials/{trial}/halts",
    status_code=201,
    summary="Stop enrollment and dosing at once",
    dependencies=needs(Right.HALT),
    responses=_REPEAT,
)
def halt(
    database: Db,
    actor: Caller,
    trial: TrialPath,
    request: Annotated[trials.Halt, body(example={"reason": "A patient has been admitted to intensive care."})],
    response: Response,
) -> StoredDecision:
    decision, is_new = trials.halt(database, actor, trial, request)
    response.status_code = 201 if is_new else 200
    return decision
