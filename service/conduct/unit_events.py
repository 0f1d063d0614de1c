"""The events of a unit's procedures: approvals, halts, reservations and cancellations."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

from decision_engines import Course
from decision_engines.course.unit import approvals, procedures, reservations
from decision_engines.trial.procedures import Procedures
from service.audit import Record
from service.conduct.events import Event, logged


@dataclass(frozen=True)
class ProceduresSet(Event):
    action = "procedures_set"
    procedures: Procedures
    reason: str | None

    def made_to(self, course: Course) -> Course:
        return procedures.set_procedures(course, self.procedures)

    def records(self, before: Course, after: Course) -> list[Record]:
        old, new = (each.settled.unit.procedures.model_dump(mode="json") for each in (before, after))
        return [Record(self.action, None, old, new, self.reason)]

    @classmethod
    def read(cls, records: Sequence[Record]) -> Self:
        return cls(Procedures.model_validate(records[-1].new), records[-1].reason)


@dataclass(frozen=True)
class Approved(Event):
    action = "cohort_approved"
    decision_number: int
    reference: str
    arm: int | None
    size: int | None

    def made_to(self, course: Course) -> Course:
        return approvals.approve(course, self.arm, self.size)

    def records(self, before: Course, after: Course) -> list[Record]:
        proposed, approved = (each.proposal and each.proposal.model_dump(mode="json") for each in (before, after))
        approval = after.settled.unit.approval
        about = {"cohort": approval and approval.first_cohort, "proposed": proposed, "approved": approved}
        return [Record(self.action, new=vars(self) | about)]

    @classmethod
    def read(cls, records: Sequence[Record]) -> Self:
        return cls(*(records[-1].new[name] for name in ("decision_number", "reference", "arm", "size")))


@dataclass(frozen=True)
class Halted(Event):
    action = "trial_halted"
    reason: str
    all_sites: bool = False

    def made_to(self, course: Course) -> Course:
        return procedures.halt(course, self.reason)

    def records(self, before: Course, after: Course) -> list[Record]:
        return [Record(self.action, new={"all_sites": True} if self.all_sites else None, reason=self.reason)]

    @classmethod
    def read(cls, records: Sequence[Record]) -> Self:
        return cls(str(records[-1].reason), records[-1].new is not None)


@dataclass(frozen=True)
class Reserved(Event):
    action = "slot_reserved"
    patient_id: str
    site: str | None

    def made_to(self, course: Course) -> Course:
        return reservations.reserve(course, self.patient_id, self.site)

    def records(self, before: Course, after: Course) -> list[Record]:
        return [Record(self.action, self.patient_id, new=after.settled.unit.reservations[-1].model_dump(mode="json"))]

    @classmethod
    def read(cls, records: Sequence[Record]) -> Self:
        return cls(records[-1].new["patient_id"], records[-1].new["site"])


@dataclass(frozen=True)
class ReservationFreed(Event):
    action = "reservation_freed"
    patient_id: str

    def made_to(self, course: Course) -> Course:
        return reservations.free(course, self.patient_id)

    def records(self, before: Course, after: Course) -> list[Record]:
        old = next(each for each in before.settled.unit.reservations if each.patient_id == self.patient_id)
        return [Record(self.action, self.patient_id, old.model_dump(mode="json"))]

    @classmethod
    def read(cls, records: Sequence[Record]) -> Self:
        return cls(str(records[-1].subject))


@dataclass(frozen=True)
class Cancelled(Event):
    action = "patient_cancelled"
    patient_id: str
    reason: str | None

    def made_to(self, course: Course) -> Course:
        return reservations.cancel(course, self.patient_id)

    def records(self, before: Course, after: Course) -> list[Record]:
        old, new = (logged(each, each.position(self.patient_id)) for each in (before, after))
        return [Record(self.action, self.patient_id, old, new, self.reason)]

    @classmethod
    def read(cls, records: Sequence[Record]) -> Self:
        return cls(str(records[-1].subject), records[-1].reason)
