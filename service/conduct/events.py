"""The audit entries of the events that concern a trial's design and its patients.

Each class is an event of the engines that also says how it is logged, and how verification reads it back.
"""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Self

from pydantic import TypeAdapter
from pydantic_core import to_jsonable_python

from decision_engines import Design, Patient, parse_design
from decision_engines.conduct import TrialState
from decision_engines.conduct.decision import decide
from decision_engines.conduct.events.adverse_events import RecordEvents
from decision_engines.conduct.events.amendments import Amend
from decision_engines.conduct.events.event import Event, NoteLink, NoteUpgrade, PassTime
from decision_engines.conduct.events.overrides import STATISTICIAN, ApplyOverride, Override
from decision_engines.conduct.events.patients import Enroll, ImportRecords, RecordPatient
from decision_engines.conduct.events.procedures import SetProcedures
from decision_engines.trial.adverse_events import AdverseEvent
from decision_engines.trial.decision import Reason
from decision_engines.trial.procedures import Procedures
from decision_engines.trial.stored_state import SourceDoubt
from service.audit import Action, Record

_ADVERSE_EVENT = TypeAdapter(AdverseEvent)


class LoggedEvent(Event):
    action: ClassVar[Action]

    @abstractmethod
    def write_records(self, before: TrialState, after: TrialState) -> list[Record]:
        """Return the entries for the audit trail. The last has this event's action, and carries the decision."""

    @classmethod
    @abstractmethod
    def read(cls, records: Sequence[Record]) -> Self: ...


def read_patient(fields: Mapping[str, Any]) -> Patient:
    return Patient(**{name: value for name, value in fields.items() if name in Patient.model_fields})


def write_patient(state: TrialState, position: int | None) -> dict[str, Any] | None:
    is_on_record = position is not None and position < len(state.patients)
    return state.patients[position or 0].model_dump(mode="json") if is_on_record else None


@dataclass(frozen=True)
class Created(LoggedEvent):
    action = "trial_created"
    details: Mapping[str, Any]
    submitted: Design

    def apply_to(self, state: TrialState) -> TrialState:
        given = self.details.get("procedures")
        return SetProcedures(Procedures.model_validate(given)).apply_to(state) if given else state

    def write_records(self, before: TrialState, after: TrialState) -> list[Record]:
        return [Record(self.action, new={**self.details, **_write_designs(self.submitted, after)})]

    @classmethod
    def read(cls, records: Sequence[Record]) -> Self:
        return cls(records[-1].new, parse_design(records[-1].new["design"]))


@dataclass(frozen=True)
class Enrolled(LoggedEvent, Enroll):
    action = "patient_enrolled"
    draw: Mapping[str, Any]

    def write_records(self, before: TrialState, after: TrialState) -> list[Record]:
        new = after.patients[-1].model_dump(mode="json")
        return [Record(self.action, self.patient.patient_id, new={**new, **self.draw})]

    @classmethod
    def read(cls, records: Sequence[Record]) -> Self:
        new = records[-1].new
        return cls(read_patient(new), {name: new[name] for name in new.keys() - Patient.model_fields.keys()})


@dataclass(frozen=True)
class Recorded(LoggedEvent, RecordPatient):
    """The patient is new, and was treated without being enrolled."""

    action: ClassVar[Action] = "patient_recorded"
    reason: str | None = None

    def write_records(self, before: TrialState, after: TrialState) -> list[Record]:
        position = after.find_position(self.patient.patient_id)
        confirmed = {"confirmed": list(self.confirmed)} if self.confirmed else {}
        new = {**(write_patient(after, position) or {}), **confirmed}
        return [Record(self.action, self.patient.patient_id, write_patient(before, position), new, self.reason)]

    @classmethod
    def read(cls, records: Sequence[Record]) -> Self:
        return cls(read_patient(records[-1].new), records[-1].new.get("confirmed", ()), records[-1].reason)


class Changed(Recorded):
    """The patient is already on record."""

    action = "patient_changed"


@dataclass(frozen=True)
class Imported(LoggedEvent, ImportRecords):
    action = "import_applied"
    about: Mapping[str, Any] = field(default_factory=dict)
    """The source, and the counts."""
    reason: str | None = None

    def write_records(self, before: TrialState, after: TrialState) -> list[Record]:
        positions = {patient.patient_id: position for position, patient in enumerate(after.patients)}
        records, about = [], dict(self.about)
        for patient in self.patients:
            old, new = (write_patient(state, positions[patient.patient_id]) for state in (before, after))
            new = {**(new or {}), "cohort_given": patient.cohort is not None}
            records.append(Record("patient_imported", patient.patient_id, old, new, self.reason))
        if self.source_doubts is not None:
            about["source_doubts"] = [doubt.model_dump(mode="json") for doubt in self.source_doubts]
        return [*records, Record(self.action, new=about, reason=self.reason)]

    @classmethod
    def read(cls, records: Sequence[Record]) -> Self:
        rows = [record.new for record in records if record.action == "patient_imported"]
        patients = [read_patient(row if row["cohort_given"] else row | {"cohort": None}) for row in rows]
        about = dict(records[-1].new)
        doubts = about.pop("source_doubts", None)
        return cls(patients, doubts and list(map(SourceDoubt.model_validate, doubts)), about, records[-1].reason)


def read_event(fields: Mapping[str, Any]) -> AdverseEvent:
    return _ADVERSE_EVENT.validate_python(fields)


def write_event(event: AdverseEvent) -> dict[str, Any]:
    return {name: to_jsonable_python(value) for name, value in event._asdict().items()}


def _log_event(action: Action, before: TrialState, event: AdverseEvent, reason: str | None) -> Record:
    old = before.adverse_events.find(event.key)
    return Record(action, event.patient_id, old and write_event(old), write_event(event.as_stored()), reason)


@dataclass(frozen=True)
class EventRecorded(LoggedEvent, RecordEvents):
    """One adverse event is added or changed."""

    action = "event_recorded"
    reason: str | None = None

    def write_records(self, before: TrialState, after: TrialState) -> list[Record]:
        (event,) = self.records
        return [_log_event(self.action, before, event, self.reason)]

    @classmethod
    def read(cls, records: Sequence[Record]) -> Self:
        return cls([read_event(records[-1].new)], records[-1].reason)


@dataclass(frozen=True)
class EventsImported(LoggedEvent, RecordEvents):
    action = "events_imported"
    about: Mapping[str, Any] = field(default_factory=dict)
    """The source, and the counts."""
    reason: str | None = None

    def write_records(self, before: TrialState, after: TrialState) -> list[Record]:
        each = (_log_event("event_imported", before, event, self.reason) for event in self.records)
        return [*each, Record(self.action, new=dict(self.about), reason=self.reason)]

    @classmethod
    def read(cls, records: Sequence[Record]) -> Self:
        events = [read_event(record.new) for record in records if record.action == "event_imported"]
        return cls(events, records[-1].new, records[-1].reason)


class Overridden(LoggedEvent, ApplyOverride):
    action = "override_applied"

    def write_records(self, before: TrialState, after: TrialState) -> list[Record]:
        old = decide(before).model_dump(include={"status", "summary"})
        unused = {name for name in ("arms", "patients") if getattr(self.override, name) is None}
        new = self.override.model_dump(mode="json", exclude={"reason", *unused})
        new |= {} if self.who == STATISTICIAN else {"who": self.who}
        return [Record(self.action, self.override.action, old, new, self.override.reason)]

    @classmethod
    def read(cls, records: Sequence[Record]) -> Self:
        fields = records[-1].new | {"reason": records[-1].reason}
        who = fields.pop("who", STATISTICIAN)
        return cls(Override.model_validate(fields), who)


@dataclass(frozen=True)
class Amended(LoggedEvent, Amend):
    action = "design_amended"
    reason: str | None

    def write_records(self, before: TrialState, after: TrialState) -> list[Record]:
        old = {"design": before.design.model_dump(mode="json")}
        return [Record(self.action, None, old, _write_designs(self.design, after), self.reason)]

    @classmethod
    def read(cls, records: Sequence[Record]) -> Self:
        return cls(parse_design(records[-1].new["design"]), records[-1].reason)


class TimePassed(LoggedEvent, PassTime):
    action = "time_passed"

    def write_records(self, before: TrialState, after: TrialState) -> list[Record]:
        return [Record(self.action)]

    @classmethod
    def read(cls, records: Sequence[Record]) -> Self:
        return cls()


class LinkNoted(LoggedEvent, NoteLink):
    action = "link_cautions_changed"

    def write_records(self, before: TrialState, after: TrialState) -> list[Record]:
        return [Record(self.action, new={"cautions": [caution.model_dump() for caution in self.cautions]})]

    @classmethod
    def read(cls, records: Sequence[Record]) -> Self:
        return cls(list(map(Reason.model_validate, records[-1].new["cautions"])))


@dataclass(frozen=True)
class RulesUpdated(LoggedEvent, NoteUpgrade):
    action = "rules_updated"
    earlier_rules: int

    def write_records(self, before: TrialState, after: TrialState) -> list[Record]:
        old, new = {"rules": self.earlier_rules}, {"rules": after.stored.rules}
        return [Record(self.action, None, old, new, self.what_changed)]

    @classmethod
    def read(cls, records: Sequence[Record]) -> Self:
        return cls(str(records[-1].reason), records[-1].old["rules"])


def _write_designs(submitted: Design, state: TrialState) -> dict[str, object]:
    """Return the design in force, and the one submitted too if anything had to be solved from it."""
    given, stored = submitted.model_dump(mode="json"), state.design.model_dump(mode="json")
    return {"design": stored} | ({} if given == stored else {"submitted_design": given})
