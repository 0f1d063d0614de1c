"""A trial's adverse events."""

import math
import unicodedata
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from functools import cached_property, lru_cache
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field

from decision_engines.numerics.arrays import Bools, Floats, Ints
from decision_engines.trial.errors import show
from decision_engines.trial.fields import Prose

MAX_EVENTS = 50_000
FATAL = 5
_WESTMOST = timedelta(hours=8)  # an evening on the Pacific coast is already tomorrow in UTC


@lru_cache(maxsize=4096)
def fold_term(term: str) -> str:
    """Return the form in which terms are compared: without case, spacing or invisible characters."""
    folded = unicodedata.normalize("NFKC", term).casefold()
    return "".join(each for each in folded if not each.isspace() and unicodedata.category(each) not in ("Cc", "Cf"))


def find_first_day(start: datetime) -> date:
    """Return the earliest day that a site's own calendar may give this first dose. A bare date is that day."""
    return start.date() if start.time() == time() or start.date() == date.min else (start - _WESTMOST).date()


def _check_term(term: str) -> str:
    if not fold_term(term):
        raise ValueError("the text is blank; write something.")
    return term


def _check_grade(value: object) -> int:
    if isinstance(value, bool) or not isinstance(value, int | float) or value not in range(1, FATAL + 1):
        raise ValueError(f"got {show(value)}; a grade is a whole number from 1 to 5.")
    return int(value)


Term = Annotated[Prose, Field(max_length=250), AfterValidator(_check_term)]
Grade = Annotated[int, Field(ge=1, le=FATAL), BeforeValidator(_check_grade)]


class AdverseEvent(NamedTuple):
    """It is a tuple because every request to a trial loads them all, and there may be thousands."""

    patient_id: str
    event_id: str
    term: str
    grade: int | None
    """None means that it is not yet graded."""
    related: bool | None = None
    """None counts as related."""
    serious: bool = False
    onset: datetime | None = None
    withdrawn: bool = False

    @property
    def key(self) -> tuple[str, str]:
        return self.patient_id, self.event_id

    def as_stored(self) -> "AdverseEvent":
        """A death is always serious."""
        return self._replace(serious=True) if self.grade == FATAL else self

    def overwrites(self, earlier: "AdverseEvent") -> list[str]:
        """Name the fields whose recorded value this changes. Filling in a pending one does not count."""
        changed = [name for name, old, new in zip(self._fields, earlier, self, strict=True) if old not in (None, new)]
        return [name for name in changed if name != "serious" or self.grade != FATAL]

    def is_before(self, start: datetime | None) -> bool:
        """Say whether it began before the day of a first dose."""
        return self.onset is not None and start is not None and self.onset.date() < find_first_day(start)


@dataclass(frozen=True)
class EventColumns:
    """The events that are not withdrawn, as the rules read them."""

    events: tuple[AdverseEvent, ...]
    patient_ids: tuple[str, ...]
    patient: Ints
    """An index into `patient_ids`."""
    terms: dict[str, int]
    """The number of each folded term."""
    term: Ints
    grade: Ints
    """It is 0 where there is none yet."""
    is_related: Bools
    is_serious: Bools
    day: Floats
    """The ordinal of the onset's day, or NaN."""

    @classmethod
    def of(cls, events: tuple[AdverseEvent, ...]) -> "EventColumns":
        ids, _, typed, grades, related, serious, onsets, _ = zip(*events, strict=True) if events else [()] * 8
        patients, terms = {name: number for number, name in enumerate(dict.fromkeys(ids))}, dict[str, int]()
        numbers = {term: terms.setdefault(fold_term(term), len(terms)) for term in dict.fromkeys(typed)}
        return cls(
            events,
            tuple(patients),
            np.array([patients[name] for name in ids], dtype=np.intp),
            terms,
            np.array([numbers[term] for term in typed], dtype=np.intp),
            np.array([grade or 0 for grade in grades], dtype=np.intp),
            np.array([answer is not False for answer in related], dtype=bool),
            np.array(serious, dtype=bool),
            np.array([onset.toordinal() if onset else math.nan for onset in onsets], dtype=float),
        )

    def has_term_among(self, terms: Iterable[str]) -> Bools:
        is_listed = np.zeros(len(self.terms), dtype=bool)
        is_listed[[self.terms[folded] for folded in map(fold_term, terms) if folded in self.terms]] = True
        return is_listed[self.term]


@dataclass(frozen=True)
class EventLog:
    events: tuple[AdverseEvent, ...] = ()
    """In the order in which they were first recorded."""

    def __iter__(self) -> Iterator[AdverseEvent]:
        return iter(self.events)

    def __len__(self) -> int:
        return len(self.events)

    @cached_property
    def positions(self) -> dict[tuple[str, str], int]:
        """By patient and event id."""
        return {event[:2]: position for position, event in enumerate(self.events)}

    @cached_property
    def columns(self) -> EventColumns:
        return EventColumns.of(tuple([event for event in self.events if not event.withdrawn]))

    @cached_property
    def _related_by_patient(self) -> dict[str, list[AdverseEvent]]:
        grouped: dict[str, list[AdverseEvent]] = {}
        for event in self.events:
            if not event.withdrawn and event.related is not False:
                grouped.setdefault(event.patient_id, []).append(event)
        return grouped

    def find(self, key: tuple[str, str]) -> AdverseEvent | None:
        return None if (position := self.positions.get(key)) is None else self.events[position]

    def with_records(self, records: Iterable[AdverseEvent]) -> "EventLog":
        """Replace those that are on record, and add the others at the end."""
        events, new = list(self.events), dict[tuple[str, str], AdverseEvent]()
        for record in records:
            if record.key in self.positions:
                events[self.positions[record.key]] = record
            else:
                new[record.key] = record
        return EventLog((*events, *new.values()))

    def shows_a_dose(self, patient_id: str, start: datetime | None) -> bool:
        """An event that may be related to the treatment shows that it was given, unless it came before the start."""
        return any(not event.is_before(start) for event in self._related_by_patient.get(patient_id, ()))


NO_EVENTS = EventLog()
