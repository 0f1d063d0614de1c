"""Who may enroll, out of what the design offers. This step writes no sentence, so a simulator can afford it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from decision_engines.conduct.enrollment import review, sentinels
from decision_engines.conduct.enrollment.hold import Hold
from decision_engines.conduct.state import TrialState, once_per_state
from decision_engines.engine.contract import Opening
from decision_engines.trial.decision import Dose, Proposal
from decision_engines.trial.design import Design


@dataclass(frozen=True)
class Gate:
    proposed: tuple[Opening, ...]
    """The design's openings, at any size that was approved."""
    openings: tuple[Opening, ...]
    """What the procedures and any suspension let through. Reserved patients go first."""
    hold: Hold | None = None


@once_per_state
def find_gate(state: TrialState) -> Gate:
    offered = () if state.stored.is_over else state.offer.openings
    proposed = tuple(review.enlarge_as_approved(state, opening) for opening in offered)
    # One hold stops every track, so that "held" always means that nobody enrolls.
    if proposed and (hold := review.hold_for_cautions(state)):
        return Gate(proposed, (), hold)
    openings = list(proposed)
    for limit_slots in (review.limit_slots, sentinels.limit_slots):
        for index, opening in enumerate(openings):
            most = limit_slots(state, opening)
            if isinstance(most, Hold):
                return Gate(proposed, (), most)
            openings[index] = replace(opening, slots=most) if most < opening.slots else opening
    return Gate(proposed, () if state.stored.is_halted else tuple(openings))


def find_proposal(state: TrialState) -> Proposal | None:
    proposed = find_gate(state).proposed
    if not proposed:
        return None
    return Proposal(next_dose=find_next_dose(state.design, proposed), slots=pick_leading(proposed).slots)


def find_next_dose(design: Design, openings: Sequence[Opening]) -> Dose | None:
    return next((design.dose(arm) for opening in openings if not opening.randomized for arm in opening.draw), None)


def pick_leading(openings: Sequence[Opening]) -> Opening:
    """Return escalation's opening if it has one, and otherwise the first."""
    return next((opening for opening in openings if opening.escalates), openings[0])
