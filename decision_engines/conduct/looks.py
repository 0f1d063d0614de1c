"""Taking the looks that are due, and keeping the closures and the ending that they find."""

from dataclasses import replace
from typing import Any

from decision_engines.conduct import safety
from decision_engines.engine.contract import AnalysisSet, Engine
from decision_engines.numerics.checkpoints import checkpoint
from decision_engines.trial.roster import Roster
from decision_engines.trial.stored_state import Look, StoredState

_MOST_LOOKS = 200


def take_due_looks(engine: Engine[Any], roster: Roster, stored: StoredState, *, again: bool) -> StoredState:
    """A look is due when its analysis set has changed. With `again`, the standing look is retaken in any case."""
    if (barriers := safety.find_barriers(engine, roster, stored)) != stored.barriers:
        stored, again = replace(stored, barriers=barriers), True
    for _ in range(_MOST_LOOKS):
        checkpoint()
        analysis_set = engine.choose_analysis_set(roster, stored)
        fingerprint = analysis_set.fingerprint()
        if fingerprint == stored.fingerprint and not again:
            return _end_if_due(engine, analysis_set, roster, stored)
        if not analysis_set.has_data_of(stored.fingerprint):  # new data end a statistician's waivers
            last_closed = stored.last_closed if stored.ending else []
            stored = replace(stored, reopened=[], stop_waived=False, last_closed=last_closed)
        stored, again = replace(stored, fingerprint=fingerprint), False
        stored = _keep_closures(stored, take_look(engine, analysis_set, stored))
    # An engine's fault must fail one request, not hold the trial's lock for ever.
    raise RuntimeError("the design's looks do not settle")


def take_look(engine: Engine[Any], analysis_set: AnalysisSet, stored: StoredState) -> Look:
    return safety.forbid_selection_without_data(engine, analysis_set, engine.look(analysis_set, stored))


def _end_if_due(engine: Engine[Any], analysis_set: AnalysisSet, roster: Roster, stored: StoredState) -> StoredState:
    ending = stored.look.ending
    if ending is None or stored.ending is not None or not engine.may_end(ending, analysis_set, roster):
        return stored
    if safety.find_awaited_by_selection(engine.design, roster.counted(), ending.conclusion.selected_arm):
        return stored
    if stored.stop_waived and ((offer := engine.offer(roster, stored)).openings or offer.awaited):
        return stored
    return replace(stored, ending=ending, stop_waived=False)


def _keep_closures(stored: StoredState, look: Look) -> StoredState:
    """A permanent closure is kept, whatever later data say. Nothing more closes once the trial has ended."""
    if stored.ending:
        return replace(stored, look=look)
    new = {
        arm: closure
        for arm, closure in look.closures.items()
        if closure.permanent and arm not in stored.reopened and closure.outranks(stored.closures.get(arm))
    }
    return replace(stored, look=look, closures=stored.closures | new, last_closed=[*stored.last_closed, *new])
