"""Many adverse events as one change. They are previewed, confirmed and stored as an import of patients is."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from decision_engines.conduct.trial import refuse_if_locked
from decision_engines.trial.adverse_events import AdverseEvent
from decision_engines.trial.decision import Reason
from service.conduct.events import EventsImported, write_event
from service.conduct.stored import StoredTrial
from service.conduct.views import Change, Conflict, ImportResult


def name_event(key: tuple[str, str]) -> str:
    return f"event {key[1]} of {key[0]}"


@dataclass(frozen=True)
class EventBatch:
    """What an adverse-event log or a pull would bring into a trial."""

    events: Sequence[AdverseEvent]
    """As they would stand afterwards."""
    warnings: Sequence[Reason]
    conflicts: Sequence[Conflict] = ()

    def plan(
        self, trial: StoredTrial, reason: str | None, source: Mapping[str, object]
    ) -> tuple[EventsImported | None, ImportResult]:
        log = trial.state.adverse_events
        changed = [event for event in self.events if event != log.find(event.key)]
        changes = [_describe(log.find(event.key), event) for event in changed]
        noted = {event.key for event in changed} | {(each.patient_id, each.event_id) for each in self.conflicts}
        added = sum(change.is_new for change in changes)
        result = ImportResult(
            dry_run=False,
            after_decision=trial.row.decision_number,
            added=added,
            changed=len(changes) - added,
            unchanged=sum(event.key not in noted for event in self.events),
            changes=changes,
            conflicts=list(self.conflicts),
            warnings=list(self.warnings),
            decision=None,
        )
        if not changed:
            return None, result
        refuse_if_locked(trial.state)
        about = {**source, **result.model_dump(include={"added", "changed", "unchanged"})}
        return EventsImported(changed, about, reason), result

    def list_overwritten(self, trial: StoredTrial) -> list[str]:
        pairs = ((event, trial.state.adverse_events.find(event.key)) for event in self.events)
        return [f"{name} of {name_event(new.key)}" for new, old in pairs if old for name in new.overwrites(old)]


def _describe(before: AdverseEvent | None, after: AdverseEvent) -> Change:
    old, new = write_event(before) if before else {}, write_event(after)
    differing = [name for name in AdverseEvent._fields[2:] if old.get(name) != new[name]]
    return Change(
        patient_id=after.patient_id,
        event_id=after.event_id,
        is_new=before is None,
        old={name: old.get(name) for name in differing},
        new={name: new[name] for name in differing},
    )
