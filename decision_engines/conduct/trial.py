"""`apply`: the only way in which a trial changes."""

from dataclasses import replace
from datetime import datetime

from decision_engines.conduct import analysis, sentinels
from decision_engines.conduct.clock import move_clock
from decision_engines.conduct.enrollment import reservations
from decision_engines.conduct.events.event import Event
from decision_engines.conduct.state import TrialState
from decision_engines.conduct.warnings import list_cautions
from decision_engines.conduct.withdrawals import log_withdrawals
from decision_engines.engine import cohorts
from decision_engines.trial.decision import Reason
from decision_engines.trial.design import Design
from decision_engines.trial.errors import RefusedError
from decision_engines.trial.stored_state import StoredState


def start_trial(design: Design) -> TrialState:
    return analysis.analyse(TrialState.restore(design, (), (), StoredState(rules=analysis.RULES), {}))


def apply(state: TrialState, event: Event, now: datetime | None) -> TrialState:
    """Return the trial after the event. `now` is None for a history, which has no clock."""
    state = bring_up_to_date(state, now)
    if not event.passes_a_lock:
        refuse_if_locked(state)
    changed = analysis.analyse(event.apply_to(state))
    return log_withdrawals(_drop_what_has_lapsed(_note_what_cannot_be_undone(changed)))


def bring_up_to_date(state: TrialState, now: datetime | None) -> TrialState:
    """Return the trial as the next event would find it: under the present rules, with follow-up counted to now."""
    state = analysis.adopt_present_rules(state)
    return state if now is None or now == state.stored.as_of else move_clock(state, now)


def refuse_if_locked(state: TrialState) -> None:
    if state.stored.procedure_state.is_locked:
        message = "The trial is locked, so nothing in it can change. A statistician can unlock it."
        raise RefusedError("trial_locked", message)


def _note_what_cannot_be_undone(state: TrialState) -> TrialState:
    """A set dose that a toxicity has lapsed stays so. A sentinel who left early is not counted once the time is up."""
    stored, chosen, gone = state.stored, state.stored.set_dose, sentinels.list_gone(state)
    if chosen and not chosen.has_met_toxicity and cohorts.has_met_toxicity(chosen, state.roster):
        stored = replace(stored, set_dose=chosen.model_copy(update={"has_met_toxicity": True}))
    if gone != stored.sentinels_gone:
        stored = replace(stored, sentinels_gone=gone)
    return state if stored is state.stored else state.with_stored(stored)


def _drop_what_has_lapsed(state: TrialState) -> TrialState:
    """No approval outlasts an ending. Reservations, cancellations and doubts go when their cause does."""
    stored, before = state.stored, state.stored.procedure_state
    after = replace(
        before,
        approval=None if stored.ending else before.approval,
        cautions_seen=_keep_cautions_seen(state),
        reservations=reservations.list_standing(state),
        cancelled=reservations.list_cancelled(state),
    )
    doubts = state.source_doubts or None
    if after == before and doubts == stored.source_doubts:
        return state
    return state.with_stored(
        replace(stored, procedure_state=before if after == before else after, source_doubts=doubts)
    )


def _keep_cautions_seen(state: TrialState) -> list[Reason]:
    """A caution that has gone is new if it comes back. One that now counts fewer is new again if it rises."""
    seen = state.stored.procedure_state.cautions_seen
    present = {(caution.code, caution.arm): caution for caution in list_cautions(state)} if seen else {}
    pairs = [(caution, present.get((caution.code, caution.arm))) for caution in seen]
    return [min(then, now, key=lambda caution: caution.value or 0) for then, now in pairs if now]
