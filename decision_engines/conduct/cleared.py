"""Which doses are cleared: escalation has finished a cohort there, and has been let go higher."""

from decision_engines.conduct.enrollment.gate import find_gate
from decision_engines.conduct.state import TrialState
from decision_engines.engine import cohorts


def is_cleared(state: TrialState, arm: int) -> bool:
    ladder, data = state.design.ladder, state.roster.evaluable().on_plan()
    if any(closure.is_unsafe and ladder.is_at_or_below(other, arm) for other, closure in state.closures.items()):
        return False
    data = data[data.track == 0]
    unfinished = {*data.cohort[data.holds_up_look].tolist()}
    unfinished.update(state.engine.placer.unfinished_cohorts(state.roster, state.stored))
    finished = set(data.cohort[data.arm == arm].tolist()) - unfinished
    if not finished:
        return False
    # A dose that a statistician set is no offer of the design's.
    chosen = state.stored.set_dose
    set_by_hand = cohorts.first_since(chosen.cohort, data) if chosen and not chosen.by_committee else None
    later = data.position[(data.cohort > min(finished)) & (data.cohort != set_by_hand)].tolist()
    offered = [each for position in later for each in state.offered[position]]
    return arm == state.stored.selected_arm or any(
        ladder.is_above(each, arm) for each in (*offered, *_list_next(state))
    )


def _list_next(state: TrialState) -> list[int]:
    """Return the dose that escalation offers now, if the design would go that high and it awaits no approval."""
    gate, advised = find_gate(state), state.stored.look.next_arm or 0
    if gate.hold and gate.hold.held_for == "review":
        return []
    arms = [arm for opening in gate.proposed if opening.escalates for arm in opening.draw]
    return [arm for arm in arms if state.design.ladder.is_at_or_below(arm, advised)]
