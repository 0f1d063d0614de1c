"""Enrollments: the server assigns the arm."""

from typing import Annotated

from fastapi import Response

from service.access.roles import Right
from service.api.dependencies import EXAMPLE_PATIENT, Caller, Db, Paging, TrialPath, body, needs
from service.api.routing import guarded_router
from service.common.paging import Page
from service.conduct import enrollment
from service.conduct.views import Assignment, NewAssignment

router = guarded_router("Enrollments")


@router.post(
    "/v1/trials/{trial}/enrollments",
    status_code=201,
    summary="Enroll a patient, and get their arm",
    dependencies=needs(Right.RECORD),
    responses={200: {"model": NewAssignment, "description": "A repeat: the same assignment as before."}},
)
def enroll(
    database: Db,
    actor: Caller,
    trial: TrialPath,
    request: Annotated[enrollment.Enrollment, body(example={"patient_id": EXAMPLE_PATIENT})],
    response: Response,
) -> NewAssignment:
    assignment, is_new = enrollment.enroll(database, actor, trial, request)
    response.status_code = 201 if is_new else 200
    return assignment


@router.get("/v1/trials/{trial}/enrollments", summary="List the assignments")
def list_enrollments(database: Db, actor: Caller, trial: TrialPath, window: Paging) -> Page[Assignment]:
    return enrollment.list_assignments(database, actor, trial, window)
