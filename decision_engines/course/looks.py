"""Taking the looks that are due, and keeping what they settle."""

from typing import Any

from decision_engines.course import safety
from decision_engines.engine.contract import Basis, Engine
from decision_engines.trial.roster import Roster
from decision_engines.trial.settled import Look, Settled

_MOST_LOOKS = 200


def take_due(
    engine: Engine[Any], roster: Roster, settled: Settled, *, again: bool = False
) -> tuple[Settled, tuple[Basis, Settled] | None]:
    """What is settled afterwards; and, if any look was taken, what the last one was given."""
    looked_from = None
    if (barriers := safety.barriers(engine, roster, settled)) != settled.barriers:
        settled, again = settled.changed(barriers=barriers), True
    for _ in range(_MOST_LOOKS):
        basis = engine.basis(roster, settled)
        fingerprint = basis.fingerprint()
        if fingerprint == settled.basis and not again:
            return _with_any_ending(engine, basis, roster, settled), looked_from
        if not basis.has_data_of(settled.basis):
            last_closed = settled.last_closed if settled.ending else []
            settled = settled.changed(reopened=[], stop_waived=False, last_closed=last_closed)
        settled, again = settled.changed(basis=fingerprint), False
        looked_from = basis, settled
        settled = _settle(settled, look(engine, basis, settled))
    # An engine's fault must fail one request, not hold the trial's lock for ever.
    raise RuntimeError("the design's looks do not settle")


def look(engine: Engine[Any], basis: Basis, settled: Settled) -> Look:
    return safety.grounded(engine, basis, engine.look(basis, settled))


def _with_any_ending(engine: Engine[Any], basis: Basis, roster: Roster, settled: Settled) -> Settled:
    ending = settled.look.ending
    if ending is None or settled.ending is not None or not engine.may_end(ending, basis, roster):
        return settled
    if safety.awaited_by_selection(engine.design, roster, settled):
        return settled
    if settled.stop_waived and ((offer := engine.offer(roster, settled)).openings or offer.awaited):
        return settled
    return settled.changed(ending=ending, stop_waived=False)


def _settle(settled: Settled, look: Look) -> Settled:
    """Permanent closures are kept, whatever later data say."""
    if settled.ending:
        return settled.changed(look=look)
    new = {
        arm: closure
        for arm, closure in look.closures.items()
        if closure.permanent and arm not in settled.reopened and _outranks(closure.cause, settled, arm)
    }
    return settled.changed(look=look, closures=settled.closures | new, last_closed=[*settled.last_closed, *new])


def _outranks(cause: str, settled: Settled, arm: int) -> bool:
    """Toxicity also bars a dose from selection and escalation, so it replaces a rule's other findings."""
    return arm not in settled.closures or (cause == "toxicity" and settled.closures[arm].cause in ("futility", "full"))
