"""Backfill that a committee opens: slots on cleared doses beside escalation, under an expansion's toxicity rule."""

from dataclasses import replace
from typing import Any

from decision_engines.conduct import expansion
from decision_engines.engine import cohorts
from decision_engines.engine.contract import Engine, Offer, Opening
from decision_engines.trial import wording
from decision_engines.trial.decision import Reason
from decision_engines.trial.patients import BACKFILL
from decision_engines.trial.roster import Roster
from decision_engines.trial.stored_state import StoredState


def count_taken(roster: Roster, arm: int) -> int:
    """A patient who is not evaluable, or had the wrong dose, leaves their slot free."""
    data = roster.counted()
    return int(((data.track != 0) & (data.arm == arm) & (data.arm_left == 0)).sum())


def count_room(roster: Roster, stored: StoredState) -> dict[int, int]:
    """Count, by dose, the slots that were opened and are not yet taken."""
    targets = stored.backfill.targets if stored.backfill else {}
    return {arm: room for arm, target in targets.items() if (room := target - count_taken(roster, arm)) > 0}


def add_opening(engine: Engine[Any], roster: Roster, stored: StoredState, offer: Offer) -> Offer:
    """Put the highest dose that may be backfilled after escalation's opening, and in place of the design's own."""
    room, design = count_room(roster, stored), engine.design
    if not room or stored.ending or (stored.look.ending and not stored.stop_waived):
        return offer
    ladder, closed = design.ladder, {**offer.closures, **stored.in_force()}
    advised = stored.look.next_arm or cohorts.last_escalation_dose(ladder, roster.evaluable()) or 0
    shut = {*closed, *(above for arm, closure in closed.items() if closure.is_unsafe for above in ladder.above(arm))}
    allowed = [arm for arm in room if arm not in shut and ladder.is_at_or_below(arm, advised)]
    notes = [
        Reason(code="backfill_closed", arm=arm, message=_say_why_paused(design.name(arm)))
        for arm in room
        if arm not in allowed and arm not in closed
    ]
    if not allowed:
        return replace(offer, reasons=(*offer.reasons, *notes))
    arm = ladder.highest(allowed)
    message = f"The committee has opened {design.name(arm)} for backfill, with room for {wording.patients(room[arm])}."
    escalation = tuple(opening for opening in offer.openings if opening.escalates)
    reasons = offer.reasons if escalation else offer.why_wait
    return replace(
        offer,
        openings=(*escalation, Opening(room[arm], {arm: 1.0}, track=BACKFILL)),
        reasons=(*reasons, Reason(code="backfill_open", arm=arm, message=message), *notes),
        departs_from_look=offer.departs_from_look or not escalation,
    )


def _say_why_paused(name: str) -> str:
    return f"Backfill at {name} is paused, since a lower dose has closed or escalation has gone below it."


def judge(engine: Engine[Any], roster: Roster, stored: StoredState) -> StoredState:
    """Close the doses that an expansion's rule would. The design's own rule reads these patients at its looks."""
    if (backfill := stored.backfill) is None:
        return stored
    data = roster.counted()
    arms = {*backfill.targets, *data.arm[data.track != 0].tolist()}
    findings, basis = expansion.find_toxic(engine, roster, stored, arms)
    reopened = stored.reopened if basis == backfill.basis else []
    stored = stored.with_closures({arm: closure for arm, closure in findings.items() if arm not in reopened})
    return replace(stored, backfill=backfill.model_copy(update={"findings": findings, "basis": basis}))
