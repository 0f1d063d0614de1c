"""Events of a trial's procedures: setting them, halting, reserving a slot and cancelling an enrollment."""

from dataclasses import dataclass, replace
from datetime import timedelta

from decision_engines.conduct import records
from decision_engines.conduct.analysis import analyse, reanalyse
from decision_engines.conduct.enrollment import reservations
from decision_engines.conduct.events.event import Event
from decision_engines.conduct.state import TrialState
from decision_engines.conduct.stopping import suitability
from decision_engines.trial import wording
from decision_engines.trial.decision import Reason
from decision_engines.trial.errors import RefusedError, show
from decision_engines.trial.procedures import Procedures
from decision_engines.trial.stored_state import Reservation


@dataclass(frozen=True)
class SetProcedures(Event):
    procedures: Procedures

    def apply_to(self, state: TrialState) -> TrialState:
        self.procedures.check(state.design)
        procedure_state = replace(state.stored.procedure_state, procedures=self.procedures)
        # Those who kept to an earlier gap are not judged by a new one.
        spaced = state.stored.spaced if _describe_gap(state.stored.procedures) == _describe_gap(self.procedures) else []
        changed = state.recount(replace(state.stored, procedure_state=procedure_state, spaced=spaced))
        suitability.check_rules(changed)
        return analyse(changed)


def _describe_gap(procedures: Procedures) -> object:
    rule = procedures.sentinel
    return rule and (rule.gap_hours, rule.gap_applies, rule.counted_from)


@dataclass(frozen=True)
class Halt(Event):
    """Enrollment and dosing stop. A second halt is no error, and whoever resumes sees the reason for each."""

    reason: str

    def is_repeat(self, state: TrialState) -> bool:
        return self.reason in (state.stored.halts or ()) and not state.stored.is_over

    def apply_to(self, state: TrialState) -> TrialState:
        stored, earlier = state.stored, state.stored.suspension
        if stored.is_over:
            raise RefusedError("trial_ended", "The trial has ended, so nobody is being enrolled.")
        if self.is_repeat(state):
            return state
        lead = f"{earlier.message}{wording.HALTED_AGAIN}" if earlier else "Enrollment is halted: "
        suspension = Reason(code="halted", message=lead + self.reason)
        return reanalyse(state, replace(stored, suspension=suspension, halts=[*(stored.halts or ()), self.reason]))


@dataclass(frozen=True)
class Reserve(Event):
    patient_id: str
    site: str | None

    def apply_to(self, state: TrialState) -> TrialState:
        stored, standing = state.stored, reservations.list_standing(state)
        reservations.refuse_if_cancelled(state, self.patient_id)
        if state.find_position(self.patient_id) is not None:
            raise RefusedError("already_recorded", f"patient_id: {show(self.patient_id)} is already on record.")
        stored.procedures.check_site(self.site)
        if len(standing) >= reservations.count_places(state):
            why = "Enrollment is suspended or over." if stored.is_halted else "Every slot is taken or reserved."
            raise RefusedError("no_open_slot", f"No slot can be reserved. {why}")
        assert stored.as_of is not None, "a reservation needs a clock"
        expires_at = stored.as_of + timedelta(days=stored.procedures.reservation_days)
        new = Reservation(patient_id=self.patient_id, site=self.site, reserved_at=stored.as_of, expires_at=expires_at)
        return state.with_procedure_state(replace(stored.procedure_state, reservations=[*standing, new]))


@dataclass(frozen=True)
class FreeReservation(Event):
    patient_id: str

    def apply_to(self, state: TrialState) -> TrialState:
        others = [other for other in reservations.list_standing(state) if other.patient_id != self.patient_id]
        return state.with_procedure_state(replace(state.stored.procedure_state, reservations=others))


@dataclass(frozen=True)
class Cancel(Event):
    """An enrollment is cancelled before any dose. The patient stays on record as not evaluable."""

    patient_id: str

    def apply_to(self, state: TrialState) -> TrialState:
        position = state.find_position(self.patient_id)
        if position is None:
            raise RefusedError("patient_not_found", f"This trial has no patient {show(self.patient_id)}.")
        patient = state.patients[position]
        if not state.is_undosed(patient):
            message = (
                f"{show(self.patient_id)} has an outcome, an adverse event or a start in the past, "
                "so counts as dosed. Correct that, or mark them not evaluable."
            )
            raise RefusedError("already_dosed", message)
        state = records.correct_patients(state, {position: patient.model_copy(update={"evaluable": False})})
        cancelled = [*reservations.list_cancelled(state), self.patient_id]
        return state.with_procedure_state(replace(state.stored.procedure_state, cancelled=cancelled))
