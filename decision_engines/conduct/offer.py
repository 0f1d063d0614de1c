"""What the design offers, and which arms are closed."""

from dataclasses import replace
from typing import Any

from decision_engines.conduct import backfill, expansion, safety
from decision_engines.engine import cohorts
from decision_engines.engine.contract import Engine, Offer
from decision_engines.trial.closures import Closure
from decision_engines.trial.decision import Reason
from decision_engines.trial.design import Design
from decision_engines.trial.roster import Roster
from decision_engines.trial.stored_state import StoredState


def make_offer(engine: Engine[Any], roster: Roster, stored: StoredState) -> Offer:
    """Return an expansion's offer, or else the design's. Nobody enrolls while a selection waits for outcomes."""
    if stored.expansion:
        return expansion.make_offer(roster, stored, stored.expansion)
    offer = backfill.add_opening(engine, roster, stored, engine.offer(roster, stored))
    offer, ending = _pause_other_tracks(engine.design, roster, stored, offer), stored.look.ending
    if ending is None or stored.stop_waived or (offer.awaited and not offer.openings and offer.why_wait):
        return offer
    awaited = safety.find_awaited_by_selection(engine.design, roster.counted(), ending.conclusion.selected_arm)
    if not awaited:
        return offer
    message = (
        "On the outcomes so far the trial would end and select a dose. Nobody else enrolls, and it waits for the "
        "toxicity outcomes on that dose and below it."
    )
    why = Reason(code="selection_awaits_toxicity", message=message)
    return Offer(awaited=awaited, closures=offer.closures, why_wait=(why,))


def list_short_doses(design: Design, roster: Roster, stored: StoredState, offer: Offer) -> list[int]:
    """Return each lowest open dose whose enlarged cohort is incomplete, if escalation can still complete it."""
    if stored.ending or not (lacking := cohorts.count_lacking(roster, stored)):
        return []
    is_awaited = offer.awaited is not None and (offer.awaited.track == 0).any()
    goes_on = is_awaited or any(opening.escalates for opening in offer.openings)
    return design.ladder.minimal(lacking.keys() - find_closures(offer, stored).keys()) if goes_on else []


def _pause_other_tracks(design: Design, roster: Roster, stored: StoredState, offer: Offer) -> Offer:
    """Neither backfill nor a draw may give a dose above one whose enlarged cohort is incomplete."""
    shorts = list_short_doses(design, roster, stored, offer)
    paused = {above: short for short in shorts for above in design.ladder.above(short)}
    kept = tuple(each for each in offer.openings if each.escalates or paused.keys().isdisjoint(each.arms))
    if kept == offer.openings:
        return offer
    short = next(paused[arm] for each in offer.openings for arm in each.arms if arm in paused)
    message = (
        f"A stopping rule enlarged the cohort at {design.name(short)}. Until it is complete, no track goes higher."
    )
    why = (Reason(code="cohort_enlarged", arm=short, message=message),)
    if kept:
        return replace(offer, openings=kept, probabilities={}, reasons=(*offer.reasons, *why))
    return Offer(awaited=offer.awaited, closures=offer.closures, why_wait=why)


def find_closures(offer: Offer, stored: StoredState) -> dict[int, Closure]:
    """Return every closed arm, with the closure that outranks its others."""
    closures = {**offer.closures, **stored.in_force()}
    found = [(arm, closure) for arm, closure in stored.look.closures.items() if arm not in stored.reopened]
    for arm, closure in (*found, *offer.closures.items()):
        if closure.outranks(closures[arm]):
            closures[arm] = closure
    return closures
