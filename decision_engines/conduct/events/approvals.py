"""A committee's approval: of the proposal, or of a lower dose or a larger cohort."""

from dataclasses import dataclass, replace

from decision_engines.conduct import approvals
from decision_engines.conduct.analysis import analyse, reanalyse
from decision_engines.conduct.cautions.listing import list_cautions
from decision_engines.conduct.enrollment import sentinels
from decision_engines.conduct.enrollment.gate import find_gate, pick_leading
from decision_engines.conduct.events.event import Event
from decision_engines.conduct.state import TrialState
from decision_engines.engine.contract import Opening
from decision_engines.trial import wording
from decision_engines.trial.errors import InvalidInputError, RefusedError
from decision_engines.trial.stored_state import Approval


@dataclass(frozen=True)
class Approve(Event):
    arm: int | None = None
    size: int | None = None

    def apply_to(self, state: TrialState) -> TrialState:
        if not state.stored.procedures.has_approvals:
            message = "This trial's procedures ask for no approval. A statistician can set review."
            raise RefusedError("not_applicable", message)
        if self.arm is not None:
            state.design.check_arm(self.arm)
            state = _lower_dose(state, self.arm)
        opening = _find_proposed(state)
        taken, slots = approvals.count_taken(state, opening), opening.slots
        if self.size is not None:
            _check_size(state, opening, self.size)
            slots = approvals.count_room(state, opening, self.size)
            if taken:
                planned_sizes = state.stored.planned_sizes | {opening.cohort or 0: self.size}
                state = analyse(state.with_stored(replace(state.stored, planned_sizes=planned_sizes)))
        approval = Approval(
            amounts=approvals.list_amounts(state.design, opening),
            first_cohort=opening.cohort,
            size=taken + slots,
            sentinels=sentinels.list_dosed(state),
        )
        approved = replace(state.stored.procedure_state, approval=approval, cautions_seen=list_cautions(state))
        return state.with_procedure_state(approved)


def _find_proposed(state: TrialState) -> Opening:
    if not (proposed := find_gate(state).proposed):
        raise RefusedError("nothing_to_approve", "The design proposes nothing now: it awaits outcomes, or has ended.")
    return pick_leading(proposed)


def _lower_dose(state: TrialState, arm: int) -> TrialState:
    design, opening, stored = state.design, _find_proposed(state), state.stored
    if not opening.randomized and arm in opening.draw:
        return state
    if not opening.escalates:
        raise RefusedError("not_proposed", "Only an escalation cohort's dose can be chosen; leave out arm.")
    (proposed,) = opening.draw
    if arm not in design.ladder.below(proposed) or arm in state.closures:
        message = (
            f"{design.name(arm)} is not the proposal, {design.name(proposed)}, or an open dose below it. "
            "To give another dose, a statistician must use set_next_dose."
        )
        raise RefusedError("not_proposed", message)
    # A dose that is above the design's, though below a statistician's, is on the statistician's terms.
    by_committee = design.ladder.is_at_or_below(arm, stored.look.next_arm or 0)
    chosen = state.engine.placer.set_dose(arm, state.roster, stored).model_copy(update={"by_committee": by_committee})
    lowered = reanalyse(state, replace(stored, set_dose=chosen))
    if not any(opening.escalates and arm in opening.draw for opening in find_gate(lowered).proposed):
        message = "No cohort can start at that dose yet. Approve it once the outcomes of those already treated are in."
        raise RefusedError("no_open_slot", message)
    return lowered


def _check_size(state: TrialState, opening: Opening, size: int) -> None:
    usual = state.engine.cohort_size
    if usual is None or not opening.escalates:
        raise InvalidInputError("size", "only an escalation cohort has a size to approve; remove it.")
    (arm,), taken = opening.draw, approvals.count_taken(state, opening)
    planned = state.engine.placer.planned_size(state.roster, opening.cohort or 0, arm) or usual
    if not planned <= size <= 2 * usual:
        raise InvalidInputError("size", f"got {size}; give from the design's cohort size, {planned}, to {2 * usual}.")
    if size <= taken:
        raise InvalidInputError("size", f"got {size}, but the cohort has {wording.patients(taken)} already; raise it.")
    if size > planned and size > (most := taken + approvals.count_room(state, opening, size)):
        raise InvalidInputError("size", f"got {size}, but the design's caps or its own sizes allow {most}; lower it.")
