"""Recording adverse events."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from decision_engines.conduct.events.event import Event
from decision_engines.conduct.state import TrialState
from decision_engines.trial.adverse_events import MAX_EVENTS, AdverseEvent
from decision_engines.trial.errors import InvalidInputError, show
from decision_engines.trial.patients import list_ids


@dataclass(frozen=True)
class RecordEvents(Event):
    """Each record is added, or replaces the one with its ids. The rules are judged once, on them all."""

    records: Sequence[AdverseEvent]

    def apply_to(self, state: TrialState) -> TrialState:
        known = set(list_ids(state.patients))
        if unknown := next((record.patient_id for record in self.records if record.patient_id not in known), None):
            raise InvalidInputError("patient_id", f"this trial has no patient {show(unknown)}; enroll them first.")
        log = state.adverse_events.with_records(record.as_stored() for record in self.records)
        if len(log) > MAX_EVENTS:
            raise InvalidInputError("events", f"a trial holds at most {MAX_EVENTS:,}.", "limit_exceeded")
        return replace(state, adverse_events=log)
