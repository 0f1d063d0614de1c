"""Patients and their outcomes."""

import re
from typing import Annotated

from fastapi import Header, Response

from decision_engines import RefusedError
from service.access.roles import Right
from service.api.dependencies import Caller, Db, Paging, PatientPath, TrialPath, body, needs
from service.api.routing import guarded_router
from service.common.errors import StaleError
from service.common.paging import Page
from service.conduct import patients, unblinding
from service.conduct.patients import PatientChanges, PatientFields
from service.conduct.views import Dispensing, PatientRecord, RecordedPatient, Unblinding

router = guarded_router("Patients")

_PATIENT = "/v1/trials/{trial}/patients/{patient:path}"  # study codes such as 01/007 hold a slash
IfMatch = Annotated[str | None, Header(description="The ETag of the record. The edit is refused if it is stale.")]
IfNoneMatch = Annotated[str | None, Header(pattern=r"^\*$", description="With `*`, refuse a record that exists.")]


@router.get("/v1/trials/{trial}/patients", summary="List the patients, in the order recorded")
def list_patients(database: Db, actor: Caller, trial: TrialPath, window: Paging) -> Page[PatientRecord | Dispensing]:
    return patients.list_patients(database, actor, trial, window)


@router.put(
    _PATIENT,
    summary="Record a patient",
    dependencies=needs(Right.RECORD),
    responses={201: {"model": RecordedPatient, "description": "The patient is new."}},
)
def put_patient(
    database: Db,
    actor: Caller,
    trial: TrialPath,
    patient: PatientPath,
    request: Annotated[PatientFields, body(example={"arm": 1, "toxicity": False})],
    response: Response,
    if_match: IfMatch = None,
    if_none_match: IfNoneMatch = None,
) -> RecordedPatient:
    """Adds the patient if they are new. Otherwise only the fields that are sent change."""
    try:
        recorded, is_new = patients.record(
            database,
            actor,
            trial,
            patient,
            request.sent(patient),
            reason=request.reason,
            only_new=if_none_match is not None,
            if_version=read_versions(if_match),
            may_confirm=False,
        )
    except RefusedError as error:
        raise StaleError("stale_version", str(error)) if error.code == "already_recorded" else error from None
    response.status_code = 201 if is_new else 200
    _tag(response, recorded)
    return recorded


@router.patch(_PATIENT, summary="Change only the fields sent", dependencies=needs(Right.RECORD))
def patch_patient(
    database: Db,
    actor: Caller,
    trial: TrialPath,
    patient: PatientPath,
    request: Annotated[
        PatientChanges,
        body(
            outcomes={"toxicity": False, "efficacy": True},
            correction={"toxicity": True, "reason": "The laboratory report came late."},
        ),
    ],
    response: Response,
    if_match: IfMatch = None,
) -> RecordedPatient:
    recorded, _ = patients.record(
        database,
        actor,
        trial,
        patient,
        request.sent(patient),
        reason=request.reason,
        may_create=False,
        if_version=read_versions(if_match),
    )
    _tag(response, recorded)
    return recorded


@router.post(
    f"{_PATIENT}/unblinding",
    status_code=201,
    summary="Unblind one patient in an emergency",
    dependencies=needs(Right.UNBLIND),
    responses={200: {"model": Unblinding, "description": "They had been unblinded before. This is audited too."}},
)
def unblind_patient(
    database: Db,
    actor: Caller,
    trial: TrialPath,
    patient: PatientPath,
    request: Annotated[unblinding.Emergency, body(example={"reason": "Anaphylaxis: treatment depends on the drug."})],
    response: Response,
) -> Unblinding:
    result, is_first = unblinding.unblind(database, actor, trial, patient, request.reason)
    response.status_code = 201 if is_first else 200
    return result


@router.get(_PATIENT, summary="One patient")
def get_patient(
    database: Db, actor: Caller, trial: TrialPath, patient: PatientPath, response: Response
) -> PatientRecord | Dispensing:
    found = patients.get(database, actor, trial, patient)
    _tag(response, found)
    return found


def _tag(response: Response, patient: PatientRecord | Dispensing) -> None:
    if isinstance(patient, PatientRecord):
        response.headers["ETag"] = f'"{patient.version}"'


def read_versions(if_match: str | None) -> list[str] | None:
    if if_match is None:
        return None
    # A proxy that compresses a reply weakens its ETag, as nginx does, or adds the encoding, as Apache does.
    return [re.sub(r'^W/|"|-(gzip|br|zstd|deflate)\b', "", tag.strip()) for tag in if_match.split(",")]
