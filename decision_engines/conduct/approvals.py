"""What an approval covers, and when it lapses."""

from collections.abc import Mapping
from dataclasses import replace

from decision_engines.conduct.state import TrialState
from decision_engines.engine import cohorts
from decision_engines.engine.contract import Opening
from decision_engines.trial.design import Design, DoseKey
from decision_engines.trial.patients import Patient
from decision_engines.trial.stored_state import StoredState


def list_amounts(design: Design, opening: Opening) -> list[DoseKey]:
    return [design.key_of(arm) for arm in design.ladder.arms if arm in opening.arms]


def count_taken(state: TrialState, opening: Opening) -> int:
    """Count the evaluable patients that an approval of this opening has had already."""
    data = state.roster.evaluable()
    return len(data) if opening.cohort is None else data.size_of(opening.cohort)


def count_approved_slots(state: TrialState, opening: Opening) -> int:
    approval = state.stored.procedure_state.approval
    if approval is None or not set(list_amounts(state.design, opening)) <= set(approval.amounts):
        return 0
    if (approval.first_cohort is None) != (opening.cohort is None):
        return 0
    approved_cohort = approval.first_cohort and cohorts.first_since(approval.first_cohort, state.roster.evaluable())
    return approval.size - count_taken(state, opening) if approved_cohort in (None, opening.cohort) else 0


def count_room(state: TrialState, opening: Opening, size: int) -> int:
    """Count the slots that an escalation cohort would have at this size, within the design's caps."""
    arm = state.design.ladder.highest(opening.draw)
    return min(
        size - count_taken(state, opening), state.engine.placer.count_most_slots(state.roster, state.stored, arm)
    )


def follow_new_patient(state: TrialState, patient: Patient) -> StoredState:
    """The first patient of an approved cohort gives it its size. One who has a toxicity voids the approval."""
    stored, approval = state.stored, state.stored.procedure_state.approval
    if approval and approval.first_cohort and patient.cohort and patient.track in (None, *state.engine.tracks[:1]):
        is_first = cohorts.first_since(approval.first_cohort, state.roster.evaluable()) is None
        dose = state.dose_of(patient)
        is_larger = approval.size > (state.engine.placer.planned_size(state.roster, patient.cohort, dose) or 0)
        if is_first and is_larger and state.design.key_of(dose) in approval.amounts:
            stored = replace(stored, planned_sizes=stored.planned_sizes | {patient.cohort: approval.size})
    return void(state, stored) if patient.toxicity else stored


def follow_corrections(state: TrialState, records: Mapping[int, Patient]) -> StoredState:
    """A new toxicity, or a corrected outcome, voids an approval's unused slots."""
    for position, new in records.items():
        old = state.patients[position]
        changed = set(new.overwrites(old))
        changed |= {"arm"} if new.given_amount != old.given_amount else set()
        is_corrected = changed & {"toxicity", "efficacy"} or (
            old.has_outcome and changed & {"arm", "evaluable", "efficacy_evaluable", "incomplete_dose"}
        )
        if is_corrected or (new.toxicity and not old.toxicity):
            return void(state, state.stored)
    return state.stored


def void(before: TrialState, stored: StoredState) -> StoredState:
    """Take the approval out of `stored`. `before` is the trial as it stood before the change that voids it."""
    procedure_state, chosen = stored.procedure_state, stored.set_dose
    if procedure_state.approval is None:
        return stored
    if any(count_approved_slots(before, opening) > 0 for opening in before.offer.openings):
        procedure_state = replace(procedure_state, cautions_seen=[])  # the cautions that stand hold those slots again
    # With no review to follow, dropping the committee's lower dose would raise it unseen.
    is_reviewed_again = chosen and chosen.by_committee and stored.procedures.review == "every_cohort"
    if chosen and is_reviewed_again and not cohorts.first_since(chosen.cohort, before.roster.evaluable()):
        chosen = None
    return replace(stored, set_dose=chosen, procedure_state=replace(procedure_state, approval=None))
