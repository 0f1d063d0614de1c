"""A trial's adverse events: their list, and the form that records or corrects one."""

import secrets
from typing import Any

from fastapi import Response

from decision_engines import InvalidInputError, RefusedError
from decision_engines.trial.fields import Name, validated
from decision_engines.trial.patients import list_ids
from service.access.roles import Right
from service.common.paging import EVERYTHING
from service.conduct import adverse_events, patients, trials
from service.conduct.adverse_events import EventFields
from service.conduct.transactions import reading
from service.conduct.views import EventRecord
from service.console import grades, times
from service.console.done import Done
from service.console.patient_form import was_edited
from service.console.recorded import plain
from service.console.visit import Refusal, Visit, Visitor, page_router

router = page_router()

_ANSWERS = {"yes": True, "no": False, "unknown": None}
_OF_A_NEW_EVENT = {"term": "", "grade": "", "related": "unknown", "serious": "no", "onset": "", "withdrawn": "no"}


@router.get("/trials/{trial}/events")
def show_events(visit: Visitor, trial: Name) -> Response:
    with reading(visit.database, visit.actor, trial, Right.READ_DATA, unblinds="adverse events") as stored:
        about, records, events = (
            trials.view(stored),
            patients.every_record(stored),
            adverse_events.page(stored, EVERYTHING),
        )
        shown = {"decision": stored.decision(), "worst": grades.tabulate(about, records, events.items, stored.now)}
    return visit.page("events.html", trial=about, events=events.items[::-1], **shown)


@router.get("/trials/{trial}/event")
def event_page(visit: Visitor, trial: Name, patient: Name | None = None, id: Name | None = None) -> Response:
    return _form(visit, trial, patient, id)


def _form(
    visit: Visit, trial: str, patient: str | None, event_id: str | None, error: Refusal | None = None
) -> Response:
    """The form shows the record as it is now, under the sender's edits. So sending it again undoes nobody's change."""
    with reading(visit.database, visit.actor, trial, Right.RECORD, unblinds=None) as stored:
        about, ids = (
            trials.view(stored),
            [name for name in list_ids(stored.state.patients) if name not in stored.sites.hidden],
        )
    event = (
        adverse_events.get(visit.database, visit.actor, trial, (patient, event_id)) if patient and event_id else None
    )
    recorded = _write(event) if event else _OF_A_NEW_EVENT
    texts = recorded | {name: visit.text(name) for name in recorded if was_edited(visit, name)}
    # The id is made with the form, so that sending the form twice records one event. No other system will have it.
    texts |= {
        "patient": visit.text("patient") or patient or "",
        "new_id": visit.text("new_id") or f"c-{secrets.token_hex(4)}",
    }
    return visit.page("event.html", error, trial=about, event=event, ids=ids, recorded=recorded, texts=texts)


def _write(event: EventRecord) -> dict[str, str]:
    return {
        "term": " ".join(event.term.split()),
        "grade": str(event.grade or "unknown"),
        "related": "unknown" if event.related is None else plain(event.related),
        "serious": plain(event.serious),
        "onset": times.day(event.onset) if event.onset else "",
        "withdrawn": plain(event.withdrawn),
    }


@router.post("/trials/{trial}/event")
def record_event(visit: Visitor, trial: Name, patient: Name | None = None, id: Name | None = None) -> Response:
    visit.actor.require(Right.RECORD, trial)
    is_new = not (patient and id)
    try:
        ids = {"patient_id": visit.text("patient"), "event_id": visit.text("new_id")}
        request = validated(EventFields, _read(visit) | (ids if is_new else {"patient_id": patient, "event_id": id}))
        key = (str(request.patient_id), str(request.event_id))
        saved, was_added = adverse_events.record(
            visit.database,
            visit.actor,
            trial,
            key,
            request.sent(*key),
            reason=request.reason,
            if_version=None if is_new else [visit.text("version")],
        )
    except (InvalidInputError, RefusedError) as error:
        return _form(visit, trial, patient, id, error)
    is_repeat = not was_added and saved.version == (1 if is_new else visit.number("version"))
    return Done(event_of=saved.patient_id, repeat=is_repeat).show(trial)


def _read(visit: Visit) -> dict[str, Any]:
    """Only what was edited is sent, so that an onset keeps its time of day."""
    texts = {name: visit.text(name) for name in _OF_A_NEW_EVENT if was_edited(visit, name)}
    fields: dict[str, Any] = {name: _ANSWERS.get(text, text or None) for name, text in texts.items()}
    if "term" in texts:
        fields["term"] = texts["term"]
    if fields.get("grade"):
        fields["grade"] = visit.figure("grade")
    return fields | {"reason": visit.text("reason") or None}
