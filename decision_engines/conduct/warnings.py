"""Every warning of a trial, in the order in which a decision lists them."""

from decision_engines.conduct import withdrawals
from decision_engines.conduct.cautions import (
    adverse_events,
    dose_check,
    findings,
    monotonicity,
    notes,
    patients,
    placebo,
    source_doubts,
    what_ifs,
)
from decision_engines.conduct.state import TrialState, once_per_state
from decision_engines.designs.registry import display_for
from decision_engines.trial.decision import Reason, caution
from decision_engines.trial.wording import when


@once_per_state
def list_warnings(state: TrialState) -> list[Reason]:
    return [*list_plain_warnings(state), *what_ifs.find_cautions(state)]


def list_cautions(state: TrialState) -> list[Reason]:
    return [warning for warning in list_warnings(state) if warning.severity == "caution"]


def list_plain_warnings(state: TrialState) -> list[Reason]:
    """Leave out the cautions that take further looks, at other outcomes than those recorded."""
    about_doses = dose_check.find_cautions(state)
    checked = {(found.code, found.arm) for found in about_doses}
    return [
        *state.stored.link_cautions,
        *filter(None, [state.stored.upgrade_notice]),
        *_find_clock_behind(state),
        *withdrawals.find_cautions(state),
        *findings.find_unsupported(state),
        *findings.find_waived(state),
        *patients.find_cautions(state),
        *placebo.find_cautions(state),
        *adverse_events.find_cautions(state),
        *source_doubts.find_cautions(state.source_doubts),
        *findings.find_selection_cautions(state),
        *about_doses,
        *monotonicity.find_cautions(state),
        *(found for found in findings.list_design_warnings(state) if (found.code, found.arm) not in checked),
        *notes.find_notes(state),
        *display_for(state.design).advice(),
    ]


def _find_clock_behind(state: TrialState) -> list[Reason]:
    if (had_read := state.stored.clock_had_read) is None:
        return []
    message = (
        f"The server's clock has gone back since an entry was made at {when(had_read)}, so follow-up may have been "
        "miscounted. Have the clock checked, and check the latest assignments and times of dosing."
    )
    return [caution("clock_behind", message)]
