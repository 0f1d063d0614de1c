"""Who may enroll, out of what the design offers. This step writes no sentence, so a simulator can afford it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from decision_engines.conduct import concerns, sentinels, withdrawals
from decision_engines.conduct.enrollment import review
from decision_engines.conduct.hold import Hold
from decision_engines.conduct.offer import make_offer
from decision_engines.conduct.state import TrialState, once_per_state
from decision_engines.engine.contract import Offer, Opening
from decision_engines.trial.closures import Closure
from decision_engines.trial.decision import Dose, Proposal, Reason
from decision_engines.trial.design import Design


@dataclass(frozen=True)
class Gate:
    offer: Offer
    """The design's offer, less any arms that are out of the draw."""
    proposed: tuple[Opening, ...]
    """The design's openings, at any size that was approved."""
    openings: tuple[Opening, ...]
    """What the procedures and any suspension let through. Reserved patients go first."""
    hold: Hold | None = None


@once_per_state
def find_gate(state: TrialState) -> Gate:
    """Hold a dose that is in doubt, and let the rest through the trial's procedures."""
    is_in_doubt = any(concern.doses != () for concern in concerns.list_concerns(state))
    without_held_arms = _leave_out(state, concerns.list_held_arms(state)) if is_in_doubt else None
    gate = apply_procedures(state, without_held_arms or state.offer)
    if state.stored.is_over:
        return gate
    holds_a_full_cohort = bool(withdrawals.list_held(state)) and not concerns.list_held_arms(state)
    if is_in_doubt and not without_held_arms and (gate.proposed or holds_a_full_cohort):
        return Gate(gate.offer, gate.proposed, (), Hold("dose_approval"))
    if not gate.proposed and not state.engine.randomizes:  # the cohort is full, but some of it may still have to wait
        return replace(gate, hold=next(iter(sentinels.find_unreleased(state).values()), None))
    return gate


def _leave_out(state: TrialState, arms: list[int]) -> Offer | None:
    """Return what the design would offer if these arms were closed, or None if that leaves no dose to give."""
    if not arms:
        return None
    held = Closure(cause="override", reason=Reason(code="arm_held", message=""))
    stored = replace(state.stored, closures=state.stored.closures | dict.fromkeys(arms, held))
    offer = make_offer(state.engine, state.roster, stored)
    # Escalation goes on as it was, since none of these arms is its dose.
    drawn = {opening.track: opening for opening in offer.openings if not opening.escalates and any(opening.arms)}
    openings = [opening if opening.escalates else drawn.get(opening.track) for opening in state.offer.openings]
    kept = tuple(filter(None, openings))
    return replace(state.offer, openings=kept, probabilities=offer.probabilities) if kept else None


def apply_procedures(state: TrialState, offer: Offer) -> Gate:
    offered = () if state.stored.is_over else offer.openings
    proposed = tuple(review.enlarge_as_approved(state, opening) for opening in offered)
    # One hold stops every track, so that "held" always means that nobody enrolls.
    if proposed and (hold := review.hold_for_cautions(state)):
        return Gate(offer, proposed, (), hold)
    openings = list(proposed)
    for limit_slots in (review.limit_slots, sentinels.limit_slots):
        for index, opening in enumerate(openings):
            most = limit_slots(state, opening)
            if isinstance(most, Hold):
                return Gate(offer, proposed, (), most)
            openings[index] = replace(opening, slots=most) if most < opening.slots else opening
    return Gate(offer, proposed, () if state.stored.is_halted else tuple(openings))


def find_proposal(state: TrialState) -> Proposal | None:
    proposed = find_gate(state).proposed
    if not proposed:
        return None
    return Proposal(next_dose=find_next_dose(state.design, proposed), slots=pick_leading(proposed).slots)


def find_next_dose(design: Design, openings: Sequence[Opening]) -> Dose | None:
    return next((design.dose(arm) for opening in openings if not opening.is_drawn for arm in opening.draw), None)


def pick_leading(openings: Sequence[Opening]) -> Opening:
    """Return escalation's opening if it has one, and otherwise the first."""
    return next((opening for opening in openings if opening.escalates), openings[0])
