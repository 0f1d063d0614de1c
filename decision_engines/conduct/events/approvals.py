"""An approval: of the cautions that stand and of the proposal, or of a lower dose or a larger cohort."""

from dataclasses import dataclass, replace

from decision_engines.conduct import approvals, concerns, sentinels
from decision_engines.conduct.analysis import analyse, reanalyse
from decision_engines.conduct.enrollment.gate import find_gate, pick_leading
from decision_engines.conduct.events.event import Event
from decision_engines.conduct.state import TrialState
from decision_engines.conduct.warnings import list_cautions
from decision_engines.engine.contract import Opening
from decision_engines.trial import wording
from decision_engines.trial.errors import InvalidInputError, RefusedError
from decision_engines.trial.stored_state import Approval


@dataclass(frozen=True)
class Approve(Event):
    arm: int | None = None
    size: int | None = None
    is_committees: bool = True
    """Otherwise it is a statistician's, which answers cautions but stands in for no review that the procedures ask."""

    def apply_to(self, state: TrialState) -> TrialState:
        has_concerns = bool(concerns.list_concerns(state))
        if not has_concerns and not (self.is_committees and state.stored.procedures.has_approvals):
            message = "No caution awaits an approval, and this trial's procedures ask for none."
            raise RefusedError("not_applicable", message)
        state = concerns.accept_all(state)  # first, since a lower dose may have cautions that nobody has seen
        if self.arm is not None:
            state.design.check_arm(self.arm)
            state = _lower_dose(analyse(state), self.arm, "committee" if self.is_committees else "statistician")
        if not self.is_committees:
            return state
        is_for_undosed = has_concerns or any(
            hold.held_for == "review" for hold in sentinels.find_unreleased(state).values()
        )
        if find_gate(state).proposed or self.size is not None or not is_for_undosed:
            state, approval = _approve_proposal(state, self.size)
        else:
            approval = state.stored.procedure_state.approval or Approval(amounts=[], first_cohort=None, size=0)
        approval = approval.model_copy(update={"sentinels": sentinels.list_dosed(state)})
        return state.with_procedure_state(
            replace(state.stored.procedure_state, approval=approval, cautions_seen=list_cautions(state))
        )


def _approve_proposal(state: TrialState, size: int | None) -> tuple[TrialState, Approval]:
    opening = _find_proposed(state)
    taken, slots = approvals.count_taken(state, opening), opening.slots
    if size is not None:
        _check_size(state, opening, size)
        slots = approvals.count_room(state, opening, size)
        if taken:
            planned_sizes = state.stored.planned_sizes | {opening.cohort or 0: size}
            state = analyse(state.with_stored(replace(state.stored, planned_sizes=planned_sizes)))
    amounts = approvals.list_amounts(state.design, opening)
    return state, Approval(amounts=amounts, first_cohort=opening.cohort, size=taken + slots)


def _find_proposed(state: TrialState) -> Opening:
    if not (proposed := find_gate(state).proposed):
        raise RefusedError("nothing_to_approve", "The design proposes nothing now: it awaits outcomes, or has ended.")
    return pick_leading(proposed)


def _lower_dose(state: TrialState, arm: int, who: str) -> TrialState:
    design, opening, stored = state.design, _find_proposed(state), state.stored
    if not opening.is_drawn and arm in opening.draw:
        return state
    if not opening.escalates:
        raise RefusedError("not_proposed", "Only an escalation cohort's dose can be chosen; leave out arm.")
    proposed = design.ladder.highest(opening.draw)
    if arm not in design.ladder.below(proposed) or arm in state.closures:
        message = (
            f"{design.name(arm)} is not the proposal, {design.name(proposed)}, or an open dose below it. "
            "To give another dose, a statistician must use set_next_dose."
        )
        raise RefusedError("not_proposed", message)
    # A dose that is above the design's, though below a statistician's, is on the statistician's terms.
    by_committee = design.ladder.is_at_or_below(arm, stored.look.next_arm or 0)
    terms = {"by_committee": by_committee, "approved_by": who}
    chosen = state.engine.placer.set_dose(arm, state.roster, stored).model_copy(update=terms)
    lowered = reanalyse(state, replace(stored, set_dose=chosen))
    if not any(opening.escalates and arm in opening.draw for opening in find_gate(lowered).proposed):
        message = "No cohort can start at that dose yet. Approve it once the outcomes of those already treated are in."
        raise RefusedError("no_open_slot", message)
    return lowered


def _check_size(state: TrialState, opening: Opening, size: int) -> None:
    usual = state.engine.cohort_size
    if usual is None or not opening.escalates:
        raise InvalidInputError("size", "only an escalation cohort has a size to approve; remove it.")
    if opening.is_drawn:
        raise InvalidInputError("size", "a biased coin chooses the dose for one patient at a time; remove it.")
    (arm,), taken = opening.draw, approvals.count_taken(state, opening)
    planned = state.engine.placer.planned_size(state.roster, opening.cohort or 0, arm) or usual
    if not planned <= size <= 2 * usual:
        raise InvalidInputError("size", f"got {size}; give from the design's cohort size, {planned}, to {2 * usual}.")
    if size <= taken:
        raise InvalidInputError("size", f"got {size}, but the cohort has {wording.patients(taken)} already; raise it.")
    if size > planned and size > (most := taken + approvals.count_room(state, opening, size)):
        raise InvalidInputError("size", f"got {size}, but the design's caps or its own sizes allow {most}; lower it.")
