"""The overrides that follow escalation: the committee's choice of dose, and expansion."""

from collections.abc import Sequence
from dataclasses import replace

from decision_engines.conduct import looks, records, safety
from decision_engines.conduct.analysis import reanalyse
from decision_engines.conduct.state import TrialState
from decision_engines.engine.contract import AnalysisSet
from decision_engines.trial.closures import UNSAFE_CAUSES
from decision_engines.trial.decision import Cause, Conclusion, Reason
from decision_engines.trial.errors import InvalidInputError, RefusedError
from decision_engines.trial.stored_state import Ending, Expansion


def select_dose(state: TrialState, arm: int, why: str) -> TrialState:
    design, stored = state.design, state.stored
    _check_tried_and_open(state, arm, "toxicity")
    if stored.ending and not stored.ending.is_by_rule and stored.selected_arm == arm:
        raise RefusedError("nothing_to_override", f"The committee has already selected {design.name(arm)}.")
    if safety.find_awaited_by_selection(design, state.roster.counted(), arm):
        message = "A selection waits for the toxicity outcomes on that dose and below it. Record them first."
        raise RefusedError("outcomes_pending", message)
    own = _find_designs_choice(state)
    message = f"The trial is complete. The committee selected {design.name(arm)}."
    conclusion = Conclusion.model_validate(
        {"code": "dose_selected", "selected_arm": arm, "message": message, "design_selected_arm": own}
    )
    instead = "no dose" if own is None else design.name(own)
    reasons = [
        Reason(code="selected_by_committee", arm=arm, message=f"The committee's reason: {why}"),
        Reason(code="design_selection", arm=own, message=f"The design's own choice is {instead}."),
    ]
    return reanalyse(state, replace(stored, ending=Ending(conclusion=conclusion, early=False, reasons=reasons)))


def expand(state: TrialState, arms: Sequence[int], patients: int) -> TrialState:
    if state.stored.selected_arm is None:
        raise RefusedError("no_dose_selected", "Expansion follows a selection. Let the design end, or use select_dose.")
    earlier, data = state.stored.expansion, state.roster.expansion().on_plan()
    filling = {arm for opening in state.offer.openings if state.stored.is_expanding for arm in opening.also_allowed}
    for arm in arms:
        _check_tried_and_open(state, arm, *UNSAFE_CAUSES, "futility")
        if arm in filling:
            raise RefusedError("nothing_to_override", f"The expansion at {state.design.name(arm)} still has slots.")
    records.check_room(state, patients * len(arms))
    so_far = {arm: int((data.arm == arm).sum()) for arm in (*arms, *(earlier.targets if earlier else ()))}
    kept = earlier.targets if earlier and earlier.state != "ended" else so_far  # an ended one stays unfilled
    targets = kept | {arm: so_far[arm] + patients for arm in arms}
    expansion = Expansion(targets=targets, basis=earlier.basis if earlier else "")
    expanded = reanalyse(state, state.stored.with_expansion(expansion))
    for arm in arms:  # the expansion's own rule may close it at once
        _check_tried_and_open(expanded, arm, "toxicity")
    return expanded


def _check_tried_and_open(state: TrialState, arm: int, *barring_causes: Cause) -> None:
    if arm == 0:
        raise InvalidInputError("arm", "placebo (arm 0) is not a dose; name a dose.")
    closure, data = state.closures.get(arm), state.roster.counted().on_drug()
    if closure is not None and closure.cause in barring_causes:
        raise RefusedError("arm_closed", f"That dose is closed. {closure.reason.message}")
    has_outcome = data.has_toxicity_outcome | (data.has_efficacy_outcome & (not state.design.uses_toxicity))
    if arm not in data[has_outcome].on_plan().arm:
        message = f"Nobody evaluable who was to have {state.design.name(arm)} has a toxicity outcome there."
        raise RefusedError("dose_untried", message)


def _find_designs_choice(state: TrialState) -> int | None:
    """Return what the design selected. If it had not ended, return what it would select with no more patients."""
    if state.stored.ending and state.stored.ending.is_by_rule:
        return state.stored.selected_arm
    data = state.roster.evaluable()
    ending = looks.take_look(state.engine, AnalysisSet(data[~data.holds_up_look], final=True), state.stored).ending
    return ending.conclusion.selected_arm if ending else None
