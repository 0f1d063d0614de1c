"""Recording and reading adverse events. Whoever may do so with a patient's outcomes may with their events."""

from collections.abc import Collection, Mapping
from typing import Any

from sqlalchemy import select

from decision_engines import InvalidInputError
from decision_engines.conduct.trial import refuse_if_locked
from decision_engines.trial.adverse_events import AdverseEvent, Grade, Term
from decision_engines.trial.errors import show
from decision_engines.trial.fields import Changes, Flag, Name, Prose
from decision_engines.trial.patients import Moment
from decision_engines.trial.wording import listing
from models.database import Database
from models.tables import EventRow, PatientRow
from service.access.roles import Actor, Right
from service.common.errors import NotFoundError, StaleError
from service.common.paging import Page, Window
from service.conduct.events import EventRecorded, write_event
from service.conduct.stored import StoredTrial
from service.conduct.transactions import changing, reading
from service.conduct.views import EventRecord, RecordedEvent


class EventFields(Changes):
    """A field that is left out stays as it is. A new event needs `term` and `grade`."""

    patient_id: Name | None = None
    """If given, the same as in the address."""
    event_id: Name | None = None
    """Likewise."""
    term: Term | None = None
    """Free text. Terms are compared without regard to case or spacing."""
    grade: Grade | None = None
    """As in CTCAE. Null means that it is not yet graded."""
    related: Flag | None = None
    """Whether it may be related to the treatment. Null counts as related."""
    serious: Flag = False
    """Grade 5 is always serious."""
    onset: Moment | None = None
    """An event from before the day of the first dose is not counted."""
    withdrawn: Flag = False
    """It was entered in error, and no longer counts."""
    reason: Prose | None = None
    """Needed to change a value that is already recorded."""

    def sent(self, patient_id: str, event_id: str) -> dict[str, Any]:
        for name, addressed in (("patient_id", patient_id), ("event_id", event_id)):
            if (given := getattr(self, name)) not in (None, addressed):
                raise InvalidInputError(
                    name, f"got {show(given)}, but the address says {show(addressed)}; make them agree."
                )
        if "term" in self.model_fields_set and self.term is None:
            raise InvalidInputError("term", "every event has one. If it was entered in error, mark it as withdrawn.")
        return {name: getattr(self, name) for name in self.model_fields_set - {"patient_id", "event_id", "reason"}}


def record(
    database: Database,
    actor: Actor,
    trial_id: str,
    key: tuple[str, str],
    fields: Mapping[str, Any],
    *,
    reason: str | None = None,
    may_create: bool = True,
    only_new: bool = False,
    if_version: Collection[str] | None = None,
) -> tuple[RecordedEvent, bool]:
    """Set these fields of the event with this patient's id and its own, and say whether the event is new."""
    with changing(database, actor, trial_id, Right.RECORD) as trial:
        trial.patient_row(key[0])
        row, before = trial.session.get(EventRow, (trial_id, *key)), trial.state.adverse_events.find(key)
        if row is None and not may_create:
            raise _no_such_event(key)
        if row is not None and only_new:
            raise StaleError("stale_version", f"The event {show(key[1])} is already on record; change that one.")
        if if_version is not None and (row is None or not {"*", str(row.version)} & set(if_version)):
            raise StaleError("stale_version", "This event has changed since you read it; read it again.")
        after = (before._replace(**fields) if before else _make_new(key, fields)).as_stored()
        if after != before:
            refuse_if_locked(trial.state)
            if before and reason is None:
                _refuse_overwriting(before, after)
            trial.make(EventRecorded([after], reason))
        row = trial.session.get_one(EventRow, (trial_id, *key), populate_existing=True)
        return RecordedEvent(**dict(_view(row)), decision=trial.decision()), before is None


def _make_new(key: tuple[str, str], fields: Mapping[str, Any]) -> AdverseEvent:
    if "term" not in fields:
        raise InvalidInputError("term", "a new event needs one; add it.")
    if "grade" not in fields:
        raise InvalidInputError("grade", "a new event needs one; send 1 to 5, or null if it is not yet graded.")
    return AdverseEvent(*key, **fields)


def _refuse_overwriting(before: AdverseEvent, after: AdverseEvent) -> None:
    old, new = write_event(before), write_event(after)
    if changes := [f"{name} from {show(old[name])} to {show(new[name])}" for name in after.overwrites(before)]:
        problem = f"this changes {listing(changes)}; add a reason, for the audit trail."
        raise InvalidInputError("reason", problem, "reason_required")


def get(database: Database, actor: Actor, trial_id: str, key: tuple[str, str]) -> EventRecord:
    with reading(database, actor, trial_id, Right.READ_DATA, unblinds=None) as trial:
        trial.patient_row(key[0])
        if (row := trial.session.get(EventRow, (trial_id, *key))) is None:
            raise _no_such_event(key)
        return _view(row)


def list_events(
    database: Database, actor: Actor, trial_id: str, window: Window, patient_id: str | None = None
) -> Page[EventRecord]:
    with reading(database, actor, trial_id, Right.READ_DATA, unblinds=None) as trial:
        return page(trial, window, patient_id)


def page(trial: StoredTrial, window: Window, patient_id: str | None = None) -> Page[EventRecord]:
    """List the events of the patients whom the caller may know of, or those of one patient."""
    query = select(EventRow).filter_by(trial_id=trial.id)
    if patient_id is not None:
        query = query.filter_by(patient_id=trial.patient_row(patient_id).patient_id)
    elif trial.sight.sites is not None:
        query = query.where(EventRow.patient_id.in_(trial.patient_rows().with_only_columns(PatientRow.patient_id)))
    rows, following = window.rows(trial.session, query, EventRow.position)
    return Page(items=list(map(_view, rows)), next=following)


def _view(row: EventRow) -> EventRecord:
    return EventRecord(**{name: getattr(row, name) for name in EventRecord.model_fields})


def _no_such_event(key: tuple[str, str]) -> NotFoundError:
    return NotFoundError("adverse_event_not_found", f"{show(key[0])} has no event {show(key[1])}; add it with PUT.")
