"""Events that never happen in a stored trial. Pathways apply them to see what would follow."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from decision_engines.conduct import records
from decision_engines.conduct.analysis import reanalyse
from decision_engines.conduct.events.event import Impersonal
from decision_engines.conduct.events.patients import fill_slot, find_opening
from decision_engines.conduct.state import TrialState
from decision_engines.trial.patients import Patient
from decision_engines.trial.procedures import Procedures
from decision_engines.trial.stored_state import UNUSED


@dataclass(frozen=True)
class SupposeNoHolds(Impersonal):
    """No suspension, review, sentinel or reservation holds the design up. An outcome that is pending stays so."""

    def apply_to(self, state: TrialState) -> TrialState:
        stored = replace(state.stored, suspension=None)
        if stored.procedure_state is UNUSED:
            return reanalyse(state, stored)
        patients = [
            patient if is_known else patient.model_copy(update={"toxicity": None})
            for patient, is_known in zip(state.patients, state.roster.has_toxicity_outcome, strict=True)
        ]
        stored = replace(
            stored, procedure_state=replace(stored.procedure_state, procedures=Procedures(), reservations=[])
        )
        return reanalyse(TrialState.restore(state.design, patients, state.offered, stored), stored)


@dataclass(frozen=True)
class SupposeEnrollment(Impersonal):
    """A hypothetical patient enrolls, without changing the randomization counts."""

    patient: Patient

    def apply_to(self, state: TrialState) -> TrialState:
        return fill_slot(state, find_opening(state, self.patient.track), self.patient)


@dataclass(frozen=True)
class SupposeOutcomes(Impersonal):
    """The patients at these positions get their outcomes all at once."""

    patients: Mapping[int, Patient]

    def apply_to(self, state: TrialState) -> TrialState:
        return records.correct_patients(state, self.patients)
