"""Reading an event back from its audit entries."""

from collections.abc import Sequence

from service.audit import Record
from service.conduct import events, unit_events

_KINDS = {
    kind.action: kind
    for kind in events.Event.__subclasses__()
    if kind.__module__ in (events.__name__, unit_events.__name__)
}


def read(records: Sequence[Record]) -> events.Event:
    return _KINDS[records[-1].action].read(records)
