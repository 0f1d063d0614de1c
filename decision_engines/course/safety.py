"""The safety rules that change what a design would do. `withdrawals.py` has the one about patients."""

from typing import Any

from decision_engines.designs.registry import safety_for
from decision_engines.engine import cohorts
from decision_engines.engine.contract import Basis, Engine, Offer
from decision_engines.trial.decision import Conclusion, Reason
from decision_engines.trial.design import Design
from decision_engines.trial.roster import Roster
from decision_engines.trial.settled import Ending, Look, Settled


def barriers(engine: Engine[Any], roster: Roster, settled: Settled) -> list[int]:
    """Escalation never passes a dose that a statistician closed, unless that is an extra dose.

    One that the trial was already above is no barrier, until the trial comes down to it. Only a set dose lifts one.
    """
    design, start = engine.design, engine.placer.start_arm
    shut = [arm for arm, each in settled.closures.items() if each.cause == "override" and arm not in design.extra_arms]
    if not shut or start is None:
        return []
    ladder, data = design.ladder, roster.evaluable()
    if chosen := _dose_in_hand(data, settled):
        return sorted(arm for arm in shut if ladder.is_above(arm, chosen))
    here = cohorts.last_escalation_dose(ladder, data) or start
    return sorted(arm for arm in shut if arm in settled.barriers or not ladder.is_above(here, arm))


def _dose_in_hand(data: Roster, settled: Settled) -> int | None:
    """A statistician's dose, until escalation has a cohort at another dose or a second cohort."""
    chosen = settled.set_dose
    if chosen is None or chosen.arm in settled.closures:
        return None
    since = data[(data.track == 0) & (data.cohort >= chosen.cohort)]
    return chosen.arm if len(set(since.cohort.tolist())) <= 1 and (since.arm == chosen.arm).all() else None


def grounded(engine: Engine[Any], basis: Basis, look: Look) -> Look:
    """No dose is selected without data, but by a model that can speak for it.

    A design's own rules should see to that. This holds for one that does not.
    """
    arm = look.ending.conclusion.selected_arm if look.ending else None
    if look.ending is None or arm is None or safety_for(engine).may_select_untried:
        return look
    there = basis.data[basis.data.arm == arm]
    if there.pending.any() or (there.has_toxicity_outcome.any() and there.has_efficacy_outcome.any()):
        return look
    message = f"The trial ends with no dose selected: the design favours {engine.design.name(arm)}, which has no data."
    conclusion = Conclusion(code="inconclusive", message=message)
    reasons = [Reason(code="arm_without_data", arm=arm, message=message)]
    return look.model_copy(update={"ending": Ending(conclusion=conclusion, early=look.ending.early, reasons=reasons)})


def awaited_by_selection(design: Design, roster: Roster, settled: Settled) -> Roster | None:
    """A selection waits for the toxicity outcomes of those on that dose, and on any below it."""
    ending = settled.look.ending
    if ending is None or ending.conclusion.selected_arm is None:
        return None
    data, ladder = roster.evaluable(), design.ladder
    return data[data.awaits_toxicity & (ladder.levels[data.arm] <= ladder.level(ending.conclusion.selected_arm))]


def offer(engine: Engine[Any], roster: Roster, settled: Settled) -> Offer:
    """The design's offer, but with enrollment ended while a selection waits."""
    own = engine.offer(roster, settled)
    awaited = None if settled.stop_waived else awaited_by_selection(engine.design, roster, settled)
    if not awaited or (own.awaited and not own.openings and own.why_wait):
        return own
    message = (
        "On the outcomes so far the trial would end and select a dose. Nobody else enrolls, and it waits for the "
        "toxicity outcomes on that dose and below it."
    )
    why = Reason(code="selection_awaits_toxicity", message=message)
    return Offer(awaited=awaited, closures=own.closures, why_wait=(why,))
