"""Laying a log or a REDCap pull over the trial's adverse events, so that neither silently undoes a person's entry."""

from collections.abc import Iterator
from typing import Any

from pydantic_core import to_jsonable_python

from decision_engines.trial.adverse_events import AdverseEvent, fold_term
from decision_engines.trial.decision import Reason, caution
from decision_engines.trial.errors import show
from decision_engines.trial.wording import listing
from service.conduct.event_imports import EventBatch, name_event
from service.conduct.events import write_event
from service.conduct.provenance import EventProvenance
from service.conduct.stored import StoredTrial
from service.conduct.views import Conflict
from service.intake.events.matching import find_day, make_event, match
from service.intake.events.reading import UNNAMED, EventRecords, Listed
from service.intake.meaning.statements import is_day_of
from service.intake.merging import may_replace, warn_of_undone

EventPull = dict[str, dict[str, Any]]
"""By patient and then by event, the latest value that REDCap has given for each field."""


def merge_file(trial: StoredTrial, records: EventRecords) -> EventBatch:
    """Take every value of the file, with a caution about any that would undo an entry or may be of another event."""
    log, provenance = trial.state.adverse_events, EventProvenance(trial)
    matched, events, undone, unsure = match(records.listed, log, provenance), [], [], []
    listed_keys, patient_ids = {(row.patient_id, name) for row, name in matched}, {row.patient_id for row, _ in matched}
    absent = [event for event in log if event.patient_id in patient_ids and event.key not in listed_keys]
    withdrawn = {(event.patient_id, fold_term(event.term)): event for event in absent if event.withdrawn}
    for row, event_id in matched:
        if (old := log.find((row.patient_id, event_id))) is None:
            events.append(make_event(row, event_id))
            twins = (
                withdrawn[row.patient_id, term] for term in sorted(row.terms) if (row.patient_id, term) in withdrawn
            )
            unsure += [f"{row.row.place} may be {name_event(twin.key)}, which was withdrawn" for twin in twins]
            continue
        differences = _find_differences(row, old)
        events.append(new := old._replace(**differences).as_stored())
        unsure += [f"{row.row.place} {doubt}" for doubt in _doubt_identity(row, old, new)]
        for field, value in to_jsonable_python(differences).items():
            *earlier, recorded = provenance.list_versions(old.key, field)
            if recorded.origin == "hand" or value in [each.value for each in earlier]:
                undone.append(f"the {field} of {name_event(old.key)} from {show(recorded.value)} to {show(value)}")
    warnings = [*warn_of_undone(undone), *records.warnings]
    if unsure:
        message = f"Check that each row is taken for the right event: {'; '.join(unsure[:20])}."
        warnings.append(caution("event_may_differ", message, value=len(unsure)))
    if missing := [name_event(event.key) for event in absent if not event.withdrawn]:
        message = f"These are not in the file, and still count: {listing(missing)}. Withdraw any that was an error."
        warnings.append(Reason(code="events_not_listed", message=message, value=len(missing)))
    return EventBatch(events, warnings)


def _doubt_identity(row: Listed, old: AdverseEvent, new: AdverseEvent) -> Iterator[str]:
    """A log's numbers may have been dealt again, and with no number or onset a milder row may be a second episode."""
    is_same_day = find_day(old) is not None and find_day(old) == find_day(make_event(row))
    is_milder = (new.grade or 0) < (old.grade or 0) or (new.related is False and old.related is True)
    is_moved = find_day(old) not in (None, find_day(new))
    if row.event_id and old.term != UNNAMED and fold_term(old.term) not in row.terms:
        yield f"would turn {name_event(old.key)} from {show(old.term)} into {show(new.term)}"
    elif is_milder and (is_moved if row.event_id else not is_same_day):
        yield f"would make {name_event(old.key)} milder, but may be another episode"
    elif new != old and old.withdrawn and "withdrawn" not in row.values:
        yield f"would change {name_event(old.key)}, which stays withdrawn"


def merge_pull(trial: StoredTrial, records: EventRecords, last_pull: EventPull) -> tuple[EventBatch, EventPull]:
    """Take only what has changed in REDCap, and was not also changed here. Also return what to remember of the pull."""
    log, provenance = trial.state.adverse_events, EventProvenance(trial)
    pull = {patient_id: dict(events) for patient_id, events in last_pull.items()}
    events, conflicts = [], []
    for row, event_id in match(records.listed, log, provenance):
        old, before = log.find((row.patient_id, event_id)), last_pull.get(row.patient_id, {}).get(event_id, {})
        differences = _find_differences(row, old) if old else {}
        given = to_jsonable_python(differences)
        if old and old.withdrawn and "withdrawn" not in row.values:
            # It stays as it was withdrawn. What REDCap has said of it since then is in conflict until it is put back.
            differences, kept = {}, [field for field in given if given[field] != before.get(field)]
        else:
            histories = {field: provenance.list_versions((row.patient_id, event_id), field) for field in given}
            kept = [field for field in given if not may_replace(histories[field][-1], given[field], before, field)]
            pull.setdefault(row.patient_id, {})[event_id] = before | to_jsonable_python(row.values)
        if old is None:
            events.append(make_event(row, event_id))
            continue
        events.append(old._replace(**{name: differences[name] for name in differences.keys() - kept}).as_stored())
        about: dict[str, Any] = {"patient_id": row.patient_id, "event_id": event_id, "code": "source_conflict"}
        conflicts += [
            Conflict(field=name, recorded=write_event(old)[name], in_source=given[name], **about) for name in kept
        ]
    listed = {event.key for event in events}
    # A row with a fault is not listed, though REDCap still has it.
    gone = [] if records.faults else [each for each in log if each.event_id in last_pull.get(each.patient_id, ())]
    disputed = [f"the {each.field} of {name_event((each.patient_id, str(each.event_id)))}" for each in conflicts]
    disputed += [
        f"whether there is an {name_event(each.key)}" for each in gone if not (each.withdrawn or each.key in listed)
    ]
    warnings = list(records.warnings)
    if disputed:
        message = (
            f"The record here disagrees with REDCap on {listing(disputed)}. "
            "The record here is used. Correct whichever is wrong."
        )
        warnings.append(caution("source_conflict", message, value=len(disputed)))
    return EventBatch(events, warnings, conflicts), pull


def _find_differences(row: Listed, recorded: AdverseEvent) -> dict[str, Any]:
    """A blank erases nothing, and a term or a day that is only written in another way is no change."""
    values = dict(row.values)
    if values["term"] == UNNAMED or fold_term(values["term"]) == fold_term(recorded.term):
        del values["term"]
    if "onset" in values and is_day_of(values["onset"], recorded.onset):
        del values["onset"]
    stored = recorded._replace(**values).as_stored()
    return {name: getattr(stored, name) for name in values if getattr(stored, name) != getattr(recorded, name)}
