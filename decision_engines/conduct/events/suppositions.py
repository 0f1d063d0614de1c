"""Events that never happen in a stored trial. Pathways apply them to see what would follow."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from decision_engines.conduct import records
from decision_engines.conduct.analysis import reanalyse
from decision_engines.conduct.events.event import Impersonal
from decision_engines.conduct.events.patients import fill_slot, find_opening
from decision_engines.conduct.state import TrialState
from decision_engines.conduct.stopping import firing
from decision_engines.trial.patients import Patient
from decision_engines.trial.procedures import Procedures


@dataclass(frozen=True)
class SupposeNoHolds(Impersonal):
    """No halt, caution or procedure holds the design up. An outcome that is pending stays so. Rules can still fire."""

    def apply_to(self, state: TrialState) -> TrialState:
        state = firing.lift(state, lambda each: each.rule.then in ("halt", "review"))
        procedures = Procedures(stopping_rules=state.stored.procedures.stopping_rules)
        procedure_state = replace(state.stored.procedure_state, procedures=procedures, reservations=[])
        stored = replace(state.stored, suspension=None, procedure_state=procedure_state, holds_doses=False)
        patients = list(state.patients)
        for outcome, is_awaited in (
            ("toxicity", state.roster.awaits_toxicity),
            ("efficacy", state.roster.awaits_efficacy),
        ):
            for position in state.roster.position[is_awaited]:
                patients[position] = patients[position].model_copy(update={outcome: None})
        # With no time of enrollment, an outcome that is supposed is final at once.
        enrollments = {name: replace(enrollment, at=None) for name, enrollment in state.enrollments.items()}
        supposed = TrialState.restore(state.design, patients, state.offered, stored, enrollments, state.adverse_events)
        return reanalyse(supposed, stored)


@dataclass(frozen=True)
class SupposeEnrollment(Impersonal):
    """A hypothetical patient enrolls, without changing the randomization counts."""

    patient: Patient

    def apply_to(self, state: TrialState) -> TrialState:
        return fill_slot(state, find_opening(state, self.patient.track), self.patient, None)


@dataclass(frozen=True)
class SupposeOutcomes(Impersonal):
    """The patients at these positions get their outcomes all at once."""

    patients: Mapping[int, Patient]

    def apply_to(self, state: TrialState) -> TrialState:
        return records.correct_patients(state, self.patients)
