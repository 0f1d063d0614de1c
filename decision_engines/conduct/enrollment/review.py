"""Review: the design proposes, and a committee approves."""

from dataclasses import replace

from decision_engines.conduct import approvals
from decision_engines.conduct.hold import Hold
from decision_engines.conduct.state import TrialState
from decision_engines.conduct.warnings import list_cautions
from decision_engines.engine.contract import Opening
from decision_engines.trial.decision import unseen


def limit_slots(state: TrialState, opening: Opening) -> int | Hold:
    """Return how many of the opening's slots have the approval that they need."""
    is_stage = opening.cohort is None and not opening.is_side_track
    if state.stored.procedures.review != "every_cohort" or not (is_stage or opening.escalates):
        return opening.slots
    approved = approvals.count_approved_slots(state, opening)
    return approved if approved > 0 else Hold("cohort_approval")


def hold_for_cautions(state: TrialState) -> Hold | None:
    if state.stored.procedures.review == "never":
        return None
    is_new = unseen(list_cautions(state), state.stored.procedure_state.cautions_seen)
    return Hold("caution_approval") if is_new else None


def enlarge_as_approved(state: TrialState, opening: Opening) -> Opening:
    """The design learns of an approved size only when the cohort has its first patient."""
    approval = state.stored.procedure_state.approval
    if approval is None or not opening.escalates or approval.size <= opening.slots:
        return opening
    if approvals.count_taken(state, opening) or not approvals.count_approved_slots(state, opening):
        return opening
    return replace(opening, slots=approvals.count_room(state, opening, approval.size))
