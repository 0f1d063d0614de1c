"""Adverse events."""

from typing import Annotated

from fastapi import Path, Response

from decision_engines.trial.fields import Name
from service.access.roles import Right
from service.api.dependencies import Caller, Db, Paging, PatientPath, TrialPath, body, examples, needs
from service.api.patients import IfMatch, IfNoneMatch, read_versions
from service.api.routing import guarded_router
from service.common.paging import Page
from service.conduct import adverse_events
from service.conduct.adverse_events import EventFields
from service.conduct.views import EventRecord, RecordedEvent

router = guarded_router("Adverse events")

_EVENTS = "/v1/trials/{trial}/patients/{patient:path}/events"
_EVENT = _EVENTS + "/{event_id:path}"
_EventPath = Annotated[Name, Path(openapi_examples=examples(example="1"))]


@router.put(
    _EVENT,
    summary="Record an adverse event",
    dependencies=needs(Right.RECORD),
    responses={201: {"model": RecordedEvent, "description": "The event is new."}},
)
def put_event(
    database: Db,
    actor: Caller,
    trial: TrialPath,
    patient: PatientPath,
    event_id: _EventPath,
    request: Annotated[EventFields, body(example={"term": "Nausea", "grade": 2, "related": True})],
    response: Response,
    if_match: IfMatch = None,
    if_none_match: IfNoneMatch = None,
) -> RecordedEvent:
    """Adds the event if it is new. The stopping rules are judged in the same transaction."""
    fields, versions = request.sent(patient, event_id), read_versions(if_match)
    recorded, is_new = adverse_events.record(
        database,
        actor,
        trial,
        (patient, event_id),
        fields,
        reason=request.reason,
        only_new=bool(if_none_match),
        if_version=versions,
    )
    response.status_code = 201 if is_new else 200
    response.headers["ETag"] = f'"{recorded.version}"'
    return recorded


@router.patch(_EVENT, summary="Change only the event's fields that are sent", dependencies=needs(Right.RECORD))
def patch_event(
    database: Db,
    actor: Caller,
    trial: TrialPath,
    patient: PatientPath,
    event_id: _EventPath,
    request: Annotated[EventFields, body(example={"grade": 3, "reason": "It has worsened."})],
    response: Response,
    if_match: IfMatch = None,
) -> RecordedEvent:
    fields, versions = request.sent(patient, event_id), read_versions(if_match)
    recorded, _ = adverse_events.record(
        database,
        actor,
        trial,
        (patient, event_id),
        fields,
        reason=request.reason,
        may_create=False,
        if_version=versions,
    )
    response.headers["ETag"] = f'"{recorded.version}"'
    return recorded


@router.get(_EVENT, summary="One adverse event")
def get_event(
    database: Db, actor: Caller, trial: TrialPath, patient: PatientPath, event_id: _EventPath, response: Response
) -> EventRecord:
    found = adverse_events.get(database, actor, trial, (patient, event_id))
    response.headers["ETag"] = f'"{found.version}"'
    return found


@router.get(_EVENTS, summary="List one patient's adverse events")
def list_patient_events(
    database: Db, actor: Caller, trial: TrialPath, patient: PatientPath, window: Paging
) -> Page[EventRecord]:
    return adverse_events.list_events(database, actor, trial, window, patient)


@router.get("/v1/trials/{trial}/events", summary="List the trial's adverse events, in the order recorded")
def list_events(database: Db, actor: Caller, trial: TrialPath, window: Paging) -> Page[EventRecord]:
    return adverse_events.list_events(database, actor, trial, window)
