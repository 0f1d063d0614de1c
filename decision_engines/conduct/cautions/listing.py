"""Every warning of a trial, in the order in which a decision lists them."""

from decision_engines.conduct.cautions import (
    findings,
    monotonicity,
    next_doses,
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
    return [
        *filter(None, [state.stored.upgrade_notice]),
        *patients.find_withdrawal_cautions(state),
        *findings.find_unsupported(state),
        *findings.find_waived(state),
        *patients.find_record_cautions(state),
        *source_doubts.find_cautions(state.source_doubts),
        *(findings.find_selection_cautions(state) if state.stored.ending else next_doses.find_cautions(state)),
        *monotonicity.find_cautions(state),
        *findings.list_design_warnings(state),
        *notes.find_notes(state),
        *display_for(state.design).advice(),
    ]
