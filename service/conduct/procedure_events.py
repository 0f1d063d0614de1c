"""The audit entries of a trial's procedures: approvals, halts, reservations and cancellations."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

from decision_engines.conduct import TrialState
from decision_engines.conduct.concerns import list_concerns
from decision_engines.conduct.enrollment.gate import find_gate, find_proposal, pick_leading
from decision_engines.conduct.events.approvals import Approve
from decision_engines.conduct.events.procedures import Cancel, FreeReservation, Halt, Reserve, SetProcedures
from decision_engines.trial.procedures import Procedures
from service.audit import Record
from service.conduct.events import LoggedEvent, write_patient


@dataclass(frozen=True)
class ProceduresSet(LoggedEvent, SetProcedures):
    action = "procedures_set"
    reason: str | None

    def write_records(self, before: TrialState, after: TrialState) -> list[Record]:
        old, new = (state.stored.procedures.model_dump(mode="json") for state in (before, after))
        return [Record(self.action, None, old, new, self.reason)]

    @classmethod
    def read(cls, records: Sequence[Record]) -> Self:
        return cls(Procedures.model_validate(records[-1].new), records[-1].reason)


@dataclass(frozen=True, kw_only=True)
class Approved(LoggedEvent, Approve):
    action = "cohort_approved"
    decision_number: int
    reference: str

    def write_records(self, before: TrialState, after: TrialState) -> list[Record]:
        proposed, approved = (
            proposal and proposal.model_dump(mode="json") for proposal in map(find_proposal, (before, after))
        )
        proposals = find_gate(after).proposed
        about = {
            "cohort": pick_leading(proposals).cohort if proposals else None,
            "proposed": proposed,
            "approved": approved,
            "cautions": list(dict.fromkeys(concern.code for concern in list_concerns(before))),
        }
        return [Record(self.action, new=vars(self) | about)]

    @classmethod
    def read(cls, records: Sequence[Record]) -> Self:
        names = ("decision_number", "reference", "arm", "size", "is_committees")
        return cls(**{name: value for name, value in records[-1].new.items() if name in names})


@dataclass(frozen=True)
class Halted(LoggedEvent, Halt):
    action = "trial_halted"
    all_sites: bool = False

    def write_records(self, before: TrialState, after: TrialState) -> list[Record]:
        return [Record(self.action, new={"all_sites": True} if self.all_sites else None, reason=self.reason)]

    @classmethod
    def read(cls, records: Sequence[Record]) -> Self:
        return cls(str(records[-1].reason), records[-1].new is not None)


class Reserved(LoggedEvent, Reserve):
    action = "slot_reserved"

    def write_records(self, before: TrialState, after: TrialState) -> list[Record]:
        new = after.stored.procedure_state.reservations[-1]
        return [Record(self.action, self.patient_id, new=new.model_dump(mode="json"))]

    @classmethod
    def read(cls, records: Sequence[Record]) -> Self:
        return cls(records[-1].new["patient_id"], records[-1].new["site"])


class ReservationFreed(LoggedEvent, FreeReservation):
    action = "reservation_freed"

    def write_records(self, before: TrialState, after: TrialState) -> list[Record]:
        reservations = before.stored.procedure_state.reservations
        old = next(reservation for reservation in reservations if reservation.patient_id == self.patient_id)
        return [Record(self.action, self.patient_id, old.model_dump(mode="json"))]

    @classmethod
    def read(cls, records: Sequence[Record]) -> Self:
        return cls(str(records[-1].subject))


@dataclass(frozen=True)
class Cancelled(LoggedEvent, Cancel):
    action = "patient_cancelled"
    reason: str | None

    def write_records(self, before: TrialState, after: TrialState) -> list[Record]:
        old, new = (write_patient(state, state.find_position(self.patient_id)) for state in (before, after))
        return [Record(self.action, self.patient_id, old, new, self.reason)]

    @classmethod
    def read(cls, records: Sequence[Record]) -> Self:
        return cls(str(records[-1].subject), records[-1].reason)
