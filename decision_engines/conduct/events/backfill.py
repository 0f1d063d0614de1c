"""The overrides that open and close backfill."""

from dataclasses import replace

from decision_engines.conduct import backfill, records
from decision_engines.conduct.analysis import reanalyse
from decision_engines.conduct.cleared import is_cleared
from decision_engines.conduct.state import TrialState
from decision_engines.trial.errors import RefusedError
from decision_engines.trial.stored_state import Expansion


def open_backfill(state: TrialState, arm: int, patients: int) -> TrialState:
    name = state.design.name(arm)
    if state.engine.randomizes or state.design.has_placebo:
        message = "This trial randomizes patients, and one who was added on a known dose would not be comparable."
        raise RefusedError("not_applicable", message)
    _refuse_if_closed(state, arm)
    if not is_cleared(state, arm):
        message = (
            f"{name} is not cleared. It needs a finished cohort, after which the design offered a higher dose with any "
            "approval that was due; and no dose below it may be closed for toxicity or by a person."
        )
        raise RefusedError("dose_not_cleared", message)
    if arm in backfill.count_room(state.roster, state.stored):
        raise RefusedError("nothing_to_override", f"Backfill at {name} still has slots. To change them, close it.")
    records.check_room(state, patients)
    opened = _set_targets(state, {arm: backfill.count_taken(state.roster, arm) + patients})
    _refuse_if_closed(opened, arm)  # backfill's own rule may close it at once
    return opened


def close_backfill(state: TrialState, arm: int | None) -> TrialState:
    """Those who have been assigned keep their dose."""
    targets = state.stored.backfill.targets if state.stored.backfill else {}
    if not (arms := [each for each, target in targets.items() if target and arm in (None, each)]):
        where = "" if arm is None else f" at {state.design.name(arm)}"
        raise RefusedError("nothing_to_override", f"The committee has no backfill open{where}.")
    return _set_targets(state, dict.fromkeys(arms, 0))


def _refuse_if_closed(state: TrialState, arm: int) -> None:
    if closure := state.closures.get(arm):
        raise RefusedError("arm_closed", f"That dose is closed. {closure.reason.message}")


def _set_targets(state: TrialState, targets: dict[int, int]) -> TrialState:
    earlier = state.stored.backfill or Expansion(targets={})
    changed = earlier.model_copy(update={"targets": earlier.targets | targets})
    return reanalyse(state, replace(state.stored, backfill=changed))
