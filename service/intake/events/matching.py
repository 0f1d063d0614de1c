"""Which event on record each of a log's rows is. A log need not number its events, or keep them in one order."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Sequence
from datetime import date
from itertools import count
from typing import Any

from decision_engines.trial.adverse_events import AdverseEvent, EventLog, fold_term
from service.conduct.events import read_event
from service.conduct.provenance import EventProvenance
from service.intake.events.reading import Listed

_Key = Callable[[AdverseEvent], Hashable]


def find_day(event: AdverseEvent) -> date | None:
    return event.onset.date() if event.onset else None


# Among a patient's events with one term, these pair a row with an event on record. The surest is tried first.
_LIKENESSES: tuple[tuple[_Key, _Key], ...] = (
    (lambda row: row[3:], lambda recorded: recorded[3:]),
    (find_day, find_day),
    (lambda row: None, find_day),
    (find_day, lambda recorded: None),
)


def make_event(listed: Listed, event_id: str = "") -> AdverseEvent:
    values: dict[str, Any] = {"grade": None} | listed.values
    return AdverseEvent(listed.patient_id, event_id, **values).as_stored()


def match(listed: Sequence[Listed], log: EventLog, provenance: EventProvenance) -> list[tuple[Listed, str]]:
    """Give each row its event's id. An event is known by what it once was too, so a correction does not hide it."""
    numbered = [(each, each.event_id) for each in listed if each.event_id]
    rows = sorted((each for each in listed if not each.event_id), key=_put_in_order)
    taken = {(each.patient_id, event_id) for each, event_id in numbered}
    patient_ids, found = {each.patient_id for each in rows}, dict[int, str]()
    recorded = sorted((each for each in log if each.patient_id in patient_ids), key=lambda each: -(each.grade or 0))
    forms = [*recorded, *(read_event(old) for each in recorded for old in provenance.list_records(each.key)[:-1])]
    for of_row, of_recorded in _LIKENESSES:
        alike = defaultdict(list)
        for form in reversed(forms):
            alike[form.patient_id, fold_term(form.term), of_recorded(form)].append(form.key)
        for index, row in ((index, row) for index, row in enumerate(rows) if index not in found):
            likeness = of_row(make_event(row))
            candidates = (key for term in sorted(row.terms) for key in _drain(alike[row.patient_id, term, likeness]))
            if key := next((key for key in candidates if key not in taken), None):
                taken.add(key)
                found[index] = key[1]
    taken |= log.positions.keys()
    unused = {name: _list_unused_ids(name, taken) for name in patient_ids}
    return numbered + [(row, found.get(index) or next(unused[row.patient_id])) for index, row in enumerate(rows)]


def _put_in_order(listed: Listed) -> tuple[Any, ...]:
    event = make_event(listed)
    return event.patient_id, str(event.onset), fold_term(event.term), -(event.grade or 0), str(event)


def _drain(keys: list[tuple[str, str]]) -> Iterator[tuple[str, str]]:
    while keys:
        yield keys.pop()


def _list_unused_ids(patient_id: str, taken: set[tuple[str, str]]) -> Iterator[str]:
    return (f"log-{number}" for number in count(1) if (patient_id, f"log-{number}") not in taken)
