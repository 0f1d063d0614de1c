"""Analysing a trial after a change: its looks, closures and ending, and the version of the rules behind them."""

from dataclasses import replace

from decision_engines.conduct import backfill, balancing, expansion, looks
from decision_engines.conduct.state import TrialState
from decision_engines.conduct.stopping import firing
from decision_engines.trial.errors import RefusedError
from decision_engines.trial.stored_state import StoredState

RULES = 3
"""Raise this with any change that can give another decision from the same data."""

_ANALYSED = "analysed"


def analyse(state: TrialState) -> TrialState:
    """Take whatever looks are due."""
    return state if _ANALYSED in state.answers else _analyse(state, state.stored, again=False)


def reanalyse(state: TrialState, stored: StoredState) -> TrialState:
    """Take the standing look again on new terms, such as an override's, and then any others that are due."""
    return _analyse(state, stored, again=True)


def adopt_present_rules(state: TrialState) -> TrialState:
    """After an upgrade, take the standing look again. Closures, endings and overrides stand."""
    if state.stored.rules > RULES:
        message = "A newer trialhelm, with corrected rules, has run this trial. Upgrade this one."
        raise RefusedError("newer_rules", message)
    if state.stored.rules == RULES:
        return state
    # Earlier rules took today's bare date, sent with an enrollment, for a dose.
    due = {
        patient.patient_id: patient.started_at
        for patient in state.patients
        if patient.started_at
        and patient.patient_id in state.enrollments
        and patient.is_due(state.stored.as_of)
        and not patient.shows_a_dose
    }
    state = state.with_stored(replace(state.stored, starts_due=due))
    # The same data may have another fingerprint now, which must not lapse an override as new data would.
    return reanalyse(state, replace(state.stored, rules=RULES, fingerprint=state.analysis_set.fingerprint()))


def _analyse(state: TrialState, stored: StoredState, *, again: bool) -> TrialState:
    if stored.firings or stored.procedures.stopping_rules:  # first, so that no look selects a dose that a rule closes
        state = firing.judge(state.with_stored(stored))
        before, stored = stored, state.stored
        again |= (before.closures, before.titration_ends_at) != (stored.closures, stored.titration_ends_at)
    before, stored = stored, backfill.judge(state.engine, state.roster, stored)
    again |= before.closures != stored.closures
    stored = looks.take_due_looks(state.engine, state.roster, stored, again=again)
    state = balancing.follow_open_arms(state.with_stored(expansion.judge(state.engine, state.roster, stored)))
    state.answers[_ANALYSED] = True
    return state
