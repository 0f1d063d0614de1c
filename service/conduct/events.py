"""Every kind of change to a trial's course.

Live conduct makes an event and logs it. Verification reads it back from the log. Both then call `apply`.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any, ClassVar, Self

from decision_engines import Course, Design, Patient, parse_design
from decision_engines.course import amendments, overrides, upgrades
from decision_engines.course.overrides import Override
from decision_engines.course.unit import locks, procedures
from decision_engines.trial.decision import caution
from decision_engines.trial.procedures import Procedures
from decision_engines.trial.settled import SourceDoubt
from service.audit import Action, Record


class Event(ABC):
    action: ClassVar[Action]

    @abstractmethod
    def made_to(self, course: Course) -> Course: ...

    @abstractmethod
    def records(self, before: Course, after: Course) -> list[Record]:
        """For the audit trail. The last has this event's action, and carries the decision."""

    @classmethod
    @abstractmethod
    def read(cls, records: Sequence[Record]) -> Self: ...


def apply(course: Course, event: Event, moment: datetime) -> Course:
    course = as_of(course, moment)
    is_the_key = isinstance(event, Overridden) and event.override.action in ("lock", "unlock")
    if not is_the_key and not isinstance(event, TimePassed | RulesUpdated):
        locks.refuse_if_locked(course)
    if course.settled.upgrade_notice and not isinstance(event, TimePassed):
        course = replace(course, settled=course.settled.changed(upgrade_notice=None))
    return procedures.tidied(event.made_to(course))


def as_of(course: Course, moment: datetime) -> Course:
    """Under the present rules, with time counted to that moment."""
    course = upgrades.under_present_rules(course)
    return course if course.settled.as_of == moment else course.at(moment)


def patient_in(fields: Mapping[str, Any]) -> Patient:
    """A patient as a record holds them."""
    return Patient(**{name: value for name, value in fields.items() if name in Patient.model_fields})


@dataclass(frozen=True)
class Created(Event):
    action = "trial_created"
    details: Mapping[str, Any]
    submitted: Design

    def made_to(self, course: Course) -> Course:
        given = self.details.get("procedures")
        return procedures.set_procedures(course, Procedures.model_validate(given)) if given else course

    def records(self, before: Course, after: Course) -> list[Record]:
        return [Record(self.action, new={**self.details, **_designs(self.submitted, after)})]

    @classmethod
    def read(cls, records: Sequence[Record]) -> Self:
        return cls(records[-1].new, parse_design(records[-1].new["design"]))


@dataclass(frozen=True)
class Enrolled(Event):
    action = "patient_enrolled"
    patient: Patient
    draw: Mapping[str, Any]

    def made_to(self, course: Course) -> Course:
        return course.enroll(self.patient)

    def records(self, before: Course, after: Course) -> list[Record]:
        new = after.patients[-1].model_dump(mode="json")
        return [Record(self.action, self.patient.patient_id, new={**new, **self.draw})]

    @classmethod
    def read(cls, records: Sequence[Record]) -> Self:
        new = records[-1].new
        return cls(patient_in(new), {name: new[name] for name in new.keys() - Patient.model_fields.keys()})


@dataclass(frozen=True)
class _AboutAPatient:
    action: ClassVar[Action]
    patient: Patient
    reason: str | None
    confirmed: Sequence[str] = ()
    """The fields that a source had put in doubt, and that this entry settles."""

    def made_to(self, course: Course) -> Course:
        settled = {(self.patient.patient_id, field) for field in self.confirmed}
        doubts = [doubt for doubt in course.source_doubts if (doubt.patient_id, doubt.field) not in settled]
        return _with_doubts(course, doubts).record(self.patient)

    def records(self, before: Course, after: Course) -> list[Record]:
        name = self.patient.patient_id
        old, new = (logged(each, each.position(name)) for each in (before, after))
        new = {**(new or {}), "confirmed": list(self.confirmed)} if self.confirmed else new
        return [Record(self.action, name, old, new, self.reason)]

    @classmethod
    def read(cls, records: Sequence[Record]) -> Self:
        return cls(patient_in(records[-1].new), records[-1].reason, records[-1].new.get("confirmed", ()))


class Recorded(_AboutAPatient, Event):
    """A new patient, who was treated without being enrolled."""

    action = "patient_recorded"


class Changed(_AboutAPatient, Event):
    action = "patient_changed"


@dataclass(frozen=True)
class Imported(Event):
    action = "import_applied"
    patients: Sequence[Patient]
    about: Mapping[str, Any]
    """The source, and the counts."""
    reason: str | None
    source_doubts: Sequence[SourceDoubt] | None = None
    """All that stand afterwards, if this import changes them."""

    def made_to(self, course: Course) -> Course:
        course = course.absorb(self.patients)
        return course if self.source_doubts is None else _with_doubts(course, self.source_doubts)

    def records(self, before: Course, after: Course) -> list[Record]:
        positions = {patient.patient_id: position for position, patient in enumerate(after.patients)}
        records = []
        for patient in self.patients:
            old, new = (logged(each, positions[patient.patient_id]) for each in (before, after))
            new = {**(new or {}), "cohort_given": patient.cohort is not None}
            records.append(Record("patient_imported", patient.patient_id, old, new, self.reason))
        about = dict(self.about)
        if self.source_doubts is not None:
            about["source_doubts"] = [doubt.model_dump(mode="json") for doubt in self.source_doubts]
        return [*records, Record(self.action, new=about, reason=self.reason)]

    @classmethod
    def read(cls, records: Sequence[Record]) -> Self:
        rows = [each.new for each in records if each.action == "patient_imported"]
        patients = [patient_in(row if row["cohort_given"] else row | {"cohort": None}) for row in rows]
        about = dict(records[-1].new)
        doubts = about.pop("source_doubts", None)
        return cls(patients, about, records[-1].reason, doubts and list(map(SourceDoubt.model_validate, doubts)))


@dataclass(frozen=True)
class Overridden(Event):
    action = "override_applied"
    override: Override
    who: str = overrides.STATISTICIAN

    def made_to(self, course: Course) -> Course:
        return overrides.apply_override(course, self.override, self.who)

    def records(self, before: Course, after: Course) -> list[Record]:
        old = before.decision.model_dump(include={"status", "summary"})
        new = self.override.model_dump(
            mode="json", exclude={"reason"} if self.override.arms else {"reason", "arms", "patients"}
        )
        new |= {} if self.who == overrides.STATISTICIAN else {"who": self.who}
        return [Record(self.action, self.override.action, old, new, self.override.reason)]

    @classmethod
    def read(cls, records: Sequence[Record]) -> Self:
        fields = records[-1].new | {"reason": records[-1].reason}
        who = fields.pop("who", overrides.STATISTICIAN)
        return cls(Override.model_validate(fields), who)


@dataclass(frozen=True)
class Amended(Event):
    action = "design_amended"
    submitted: Design
    reason: str | None

    def made_to(self, course: Course) -> Course:
        return amendments.amend(course, self.submitted)

    def records(self, before: Course, after: Course) -> list[Record]:
        old = {"design": before.design.model_dump(mode="json")}
        return [Record(self.action, None, old, _designs(self.submitted, after), self.reason)]

    @classmethod
    def read(cls, records: Sequence[Record]) -> Self:
        return cls(parse_design(records[-1].new["design"]), records[-1].reason)


class TimePassed(Event):
    action = "time_passed"

    def made_to(self, course: Course) -> Course:
        return course

    def records(self, before: Course, after: Course) -> list[Record]:
        return [Record(self.action)]

    @classmethod
    def read(cls, records: Sequence[Record]) -> Self:
        return cls()


@dataclass(frozen=True)
class RulesUpdated(Event):
    action = "rules_updated"
    earlier_rules: int
    what_changed: str

    def made_to(self, course: Course) -> Course:
        notice = caution("rules_updated", f"An upgrade corrected the rules. {self.what_changed}")
        return replace(course, settled=course.settled.changed(upgrade_notice=notice))

    def records(self, before: Course, after: Course) -> list[Record]:
        old, new = {"rules": self.earlier_rules}, {"rules": after.settled.rules}
        return [Record(self.action, None, old, new, self.what_changed)]

    @classmethod
    def read(cls, records: Sequence[Record]) -> Self:
        return cls(records[-1].old["rules"], str(records[-1].reason))


def _with_doubts(course: Course, doubts: Sequence[SourceDoubt]) -> Course:
    return replace(course, settled=course.settled.changed(source_doubts=list(doubts) or None))


def logged(course: Course, position: int | None) -> dict[str, Any] | None:
    is_there = position is not None and position < len(course.patients)
    return course.patients[position or 0].model_dump(mode="json") if is_there else None


def _designs(submitted: Design, course: Course) -> dict[str, object]:
    """The design in force, and the one submitted too if anything had to be solved from it."""
    given, stored = submitted.model_dump(mode="json"), course.design.model_dump(mode="json")
    return {"design": stored} | ({} if given == stored else {"submitted_design": given})
