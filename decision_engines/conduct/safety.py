"""The safety rules that change what a design would do. `withdrawals.py` has the one about single patients."""

from typing import Any

from decision_engines.designs.registry import safety_for
from decision_engines.engine import cohorts
from decision_engines.engine.contract import AnalysisSet, Engine
from decision_engines.trial.closures import list_closed_for
from decision_engines.trial.decision import Conclusion, Reason
from decision_engines.trial.design import Design
from decision_engines.trial.roster import Roster
from decision_engines.trial.stored_state import Ending, Look, StoredState


def find_barriers(engine: Engine[Any], roster: Roster, stored: StoredState) -> list[int]:
    """Return the doses that a statistician closed, and that escalation may not pass. An extra dose is never one.

    A dose that the trial was already above is no barrier until the trial comes down to it. Only a set dose lifts one.
    """
    design, start = engine.design, engine.placer.start_arm
    closed = [arm for arm in list_closed_for(stored.closures, "override") if arm not in design.extra_arms]
    if not closed or start is None:
        return []
    ladder, data = design.ladder, roster.evaluable()
    if chosen := _find_set_dose_in_use(data, stored):
        return sorted(arm for arm in closed if ladder.may_be_above(arm, chosen))
    current = cohorts.last_escalation_dose(ladder, data) or start
    return sorted(arm for arm in closed if arm in stored.barriers or not ladder.is_above(current, arm))


def _find_set_dose_in_use(data: Roster, stored: StoredState) -> int | None:
    """A statistician's dose is in use until escalation has a cohort at another dose, or a second cohort."""
    chosen = stored.set_dose
    if chosen is None or chosen.arm in stored.closures:
        return None
    since = data[(data.track == 0) & (data.cohort >= chosen.cohort)]
    return chosen.arm if len(set(since.cohort.tolist())) <= 1 and (since.arm == chosen.arm).all() else None


def forbid_selection_without_data(engine: Engine[Any], analysis_set: AnalysisSet, look: Look) -> Look:
    """No dose is selected without data, unless the design's model can speak for it.

    A design's own rules should see to that. This holds for one that does not.
    """
    arm = look.ending.conclusion.selected_arm if look.ending else None
    if look.ending is None or arm is None or safety_for(engine).may_select_untried:
        return look
    on_arm = analysis_set.data[analysis_set.data.arm == arm]
    if on_arm.pending.any() or (on_arm.has_toxicity_outcome.any() and on_arm.has_efficacy_outcome.any()):
        return look
    message = f"The trial ends with no dose selected: the design favours {engine.design.name(arm)}, which has no data."
    conclusion = Conclusion(code="inconclusive", message=message)
    reasons = [Reason(code="arm_without_data", arm=arm, message=message)]
    return look.model_copy(update={"ending": Ending(conclusion=conclusion, early=look.ending.early, reasons=reasons)})


def find_awaited_by_selection(design: Design, data: Roster, arm: int | None) -> Roster:
    """A selection waits for the toxicity outcomes of the patients on any arm that is not above its dose.

    A design that is steered by response waits for them only where its looks do.
    """
    if arm is None:
        return data[:0]
    return data[data.awaits_toxicity & data.holds_up_look].on_arms([0, *design.ladder.not_above(arm)])
