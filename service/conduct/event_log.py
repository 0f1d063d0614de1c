"""Reading an event back from its audit entries."""

from collections.abc import Sequence

from service.audit import Action, Record
from service.conduct import events, procedure_events

_KINDS: dict[Action, type[events.LoggedEvent]] = {
    kind.action: kind
    for kind in events.LoggedEvent.__subclasses__()
    if kind.__module__ in (events.__name__, procedure_events.__name__)
} | {events.Changed.action: events.Changed}


def read(records: Sequence[Record]) -> events.LoggedEvent:
    return _KINDS[records[-1].action].read(records)
