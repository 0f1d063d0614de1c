"""Reservations, and cancelling an enrollment."""

from typing import Annotated

from fastapi import Path, Response

from decision_engines.trial.fields import Name
from decision_engines.trial.stored_state import Reservation
from service.access.roles import Right
from service.api.dependencies import Caller, Db, PatientPath, TrialPath, body, examples, needs
from service.api.routing import guarded_router
from service.common.paging import Page
from service.conduct import patients, reservations
from service.conduct.views import RecordedPatient

router = guarded_router("Reservations")

_EXAMPLE = {"patient_id": "003", "site": "North"}
_Reserved = Annotated[Name, Path(openapi_examples=examples(example=_EXAMPLE["patient_id"]))]
_PATH = "/v1/trials/{trial}/reservations"


@router.post(
    _PATH,
    status_code=201,
    summary="Hold a slot while a patient is screened",
    dependencies=needs(Right.RECORD),
    responses={200: {"model": Reservation, "description": "A repeat: the same reservation as before."}},
)
def reserve(
    database: Db,
    actor: Caller,
    trial: TrialPath,
    request: Annotated[reservations.NewReservation, body(example=_EXAMPLE)],
    response: Response,
) -> Reservation:
    reservation, is_new = reservations.reserve(database, actor, trial, request)
    response.status_code = 201 if is_new else 200
    return reservation


@router.get(_PATH, summary="List the reservations that stand")
def list_reservations(database: Db, actor: Caller, trial: TrialPath) -> Page[Reservation]:
    return reservations.list_reservations(database, actor, trial)


@router.delete(
    f"{_PATH}/{{patient:path}}", status_code=204, summary="Free a reservation", dependencies=needs(Right.RECORD)
)
def free_reservation(database: Db, actor: Caller, trial: TrialPath, patient: _Reserved) -> None:
    reservations.free(database, actor, trial, patient)


@router.post(
    "/v1/trials/{trial}/patients/{patient:path}/cancellation",
    status_code=201,
    summary="Cancel the enrollment of a patient who has not been dosed",
    dependencies=needs(Right.RECORD),
    responses={200: {"model": RecordedPatient, "description": "They were cancelled already."}},
)
def cancel_enrollment(
    database: Db,
    actor: Caller,
    trial: TrialPath,
    patient: PatientPath,
    request: Annotated[patients.Cancellation, body(example={"reason": "Screen failure: low platelets."})],
    response: Response,
) -> RecordedPatient:
    recorded, is_new = patients.cancel(database, actor, trial, patient, request.reason)
    response.status_code = 201 if is_new else 200
    return recorded
