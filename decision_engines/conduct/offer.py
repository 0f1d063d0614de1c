"""What the design offers, and which arms are closed."""

from typing import Any

from decision_engines.conduct import expansion, safety
from decision_engines.engine.contract import Engine, Offer
from decision_engines.trial.closures import Closure
from decision_engines.trial.decision import Reason
from decision_engines.trial.roster import Roster
from decision_engines.trial.stored_state import StoredState


def make_offer(engine: Engine[Any], roster: Roster, stored: StoredState) -> Offer:
    """Return an expansion's offer, or else the design's. Nobody enrolls while a selection waits for outcomes."""
    if stored.expansion:
        return expansion.make_offer(roster, stored, stored.expansion)
    offer, ending = engine.offer(roster, stored), stored.look.ending
    if ending is None or stored.stop_waived or (offer.awaited and not offer.openings and offer.why_wait):
        return offer
    awaited = safety.find_awaited_by_selection(engine.design, roster.evaluable(), ending.conclusion.selected_arm)
    if not awaited:
        return offer
    message = (
        "On the outcomes so far the trial would end and select a dose. Nobody else enrolls, and it waits for the "
        "toxicity outcomes on that dose and below it."
    )
    why = Reason(code="selection_awaits_toxicity", message=message)
    return Offer(awaited=awaited, closures=offer.closures, why_wait=(why,))


def find_closures(offer: Offer, stored: StoredState) -> dict[int, Closure]:
    """Return every closed arm, with the closure that outranks its others."""
    closures = {**offer.closures, **stored.in_force()}
    found = [(arm, closure) for arm, closure in stored.look.closures.items() if arm not in stored.reopened]
    for arm, closure in (*found, *offer.closures.items()):
        if closure.outranks(closures[arm]):
            closures[arm] = closure
    return closures
