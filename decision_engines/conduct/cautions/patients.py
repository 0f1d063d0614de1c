"""Cautions about single patients: a withdrawn assignment, or a record that is at odds with itself."""

from collections.abc import Iterator

from decision_engines.conduct import withdrawals
from decision_engines.conduct.state import TrialState
from decision_engines.trial.decision import Reason, caution
from decision_engines.trial.patients import list_ids
from decision_engines.trial.wording import listing


def find_withdrawal_cautions(state: TrialState) -> Iterator[Reason]:
    evaluable = [patient for patient in state.patients if patient.evaluable] if state.stored.starts_passed else []
    if ids := list_ids(patient for patient in evaluable if withdrawals.is_start_in_doubt(state, patient)):
        message = (
            f"The planned start of {listing(ids)} came while their assignment was withdrawn, and they "
            "now count as dosed. Do not dose them on it. Record the true start, or clear it."
        )
        yield caution("start_passed_while_withdrawn", message, value=len(ids))
    if ids := list_ids(patient for patient in withdrawals.find_withdrawn(state) if patient.evaluable):
        message = (
            f"The assignment is withdrawn for {listing(ids)}. If they have been dosed already, record "
            "when (started_at). If they will not be, cancel their enrollment."
        )
        yield caution("assigned_dose_withdrawn", message, value=len(ids))


def find_record_cautions(state: TrialState) -> Iterator[Reason]:
    if ids := list_ids(patient for patient in state.patients if patient.toxicity and not patient.evaluable):
        message = f"The toxicity of {listing(ids)} is not counted, since they are marked not evaluable."
        yield caution("toxicity_excluded", message, value=len(ids))
    now = state.stored.as_of
    if ids := list_ids(patient for patient in state.patients if patient.starts_after(now) and patient.has_outcome):
        message = f"An outcome is recorded for {listing(ids)}, whose treatment starts in the future. Check both."
        yield caution("outcome_before_start", message, value=len(ids))
