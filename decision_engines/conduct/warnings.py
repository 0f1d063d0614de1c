"""Every warning of a trial, in the order in which a decision lists them."""

from decision_engines.conduct import withdrawals
from decision_engines.conduct.cautions import (
    dose_check,
    findings,
    monotonicity,
    notes,
    patients,
    source_doubts,
    what_ifs,
)
from decision_engines.conduct.state import TrialState, once_per_state
from decision_engines.designs.registry import display_for
from decision_engines.trial.decision import Reason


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
        *withdrawals.find_cautions(state),
        *findings.find_unsupported(state),
        *findings.find_waived(state),
        *patients.find_cautions(state),
        *source_doubts.find_cautions(state.source_doubts),
        *findings.find_selection_cautions(state),
        *about_doses,
        *monotonicity.find_cautions(state),
        *(found for found in findings.list_design_warnings(state) if (found.code, found.arm) not in checked),
        *notes.find_notes(state),
        *display_for(state.design).advice(),
    ]
