"""In a design that is steered by response, no rule weighs a DLT. So each one is reviewed before the dose next rises."""

from collections.abc import Iterator

from decision_engines.conduct.state import TrialState
from decision_engines.engine import cohorts
from decision_engines.trial import wording
from decision_engines.trial.decision import Reason, caution
from decision_engines.trial.patients import list_ids


def check_rise(state: TrialState, arm: int) -> Iterator[Reason]:
    if ids := list_unweighed(state, arm):
        message = (
            f"{wording.listing(ids)} had a DLT, which this design does not weigh. "
            f"It needs a review before the dose rises to {state.design.name(arm)}."
        )
        yield caution("toxicity_outside_design", message, arm, len(ids))


def list_unweighed(state: TrialState, arm: int) -> list[str]:
    """If this dose is a rise, return the patients with a DLT that no approval of an earlier rise has seen."""
    if state.design.uses_toxicity or state.stored.ending:
        return []
    ladder, data = state.design.ladder, state.roster.evaluable()
    offered = [opening.cohort for opening in state.offer.openings if opening.escalates and arm in opening.arms]
    assigned = [
        patient.cohort
        for patient in state.patients
        if state.dose_of(patient) == arm and patient.evaluable and state.is_undosed(patient)
    ]
    rises = [
        cohort
        for cohort in filter(None, (*assigned, *offered))
        if ladder.may_be_above(arm, cohorts.last_escalation_dose(ladder, data.before(cohort)) or arm)
    ]
    if not rises:
        return []
    cohort = max(rises)
    reviewed = {
        seen.subject
        for seen in state.stored.accepted
        if seen.code == "toxicity_outside_design" and seen.cohort < cohort
    }
    # A DLT in the rising cohort itself is kept for the rise after it.
    with_dlt = (patient for patient in state.patients if patient.toxicity and patient.cohort != cohort)
    return [patient_id for patient_id in list_ids(with_dlt) if patient_id not in reviewed]
