"""When a rule fires, and how a person lifts it. What it did stands until then, whatever the data come to say."""

from collections.abc import Callable
from dataclasses import replace

from decision_engines.conduct.state import TrialState
from decision_engines.conduct.stopping import counts, effects, explain
from decision_engines.conduct.stopping.counts import Count
from decision_engines.trial.stopping_rules import ON_A_DOSE, CountRule, StoppingRule
from decision_engines.trial.stored_state import Firing


def judge(state: TrialState) -> TrialState:
    """Fire each rule whose limit is met, and carry out all that stand."""
    stored, rules = state.stored, state.stored.procedures.stopping_rules
    if not rules and not stored.firings:
        return state
    # A rule that is changed is a new rule, and is judged afresh.
    firings = [each for each in stored.firings if not each.is_lifted or each.closes_above or each.rule in rules]
    for rule in rules:
        for found in counts.count(state, rule):
            if found.is_met and not found.is_on_placebo(rule):
                firings = _fire(state, rule, found, firings)
    return effects.carry_out(state, firings)


def _fire(state: TrialState, rule: StoppingRule, found: Count, firings: list[Firing]) -> list[Firing]:
    earlier = next((firing for firing in firings if firing.group == found.group and firing.rule == rule), None)
    arm = find_dose(state, rule, found)
    if (earlier and earlier.is_lifted and _was_seen(state, earlier, found)) or (rule.then in ON_A_DOSE and not arm):
        return firings
    if earlier is None or earlier.is_lifted:
        wanted = effects.count_wanted(state, rule, found.group, arm) if arm and rule.size else 0
        last = max(found.positions)
    else:  # it stands as it was, but whoever lifts it must see everyone who counts now
        arm = state.design.ladder.lowest((arm, earlier.arm)) if arm and earlier.arm and not rule.size else earlier.arm
        wanted, last = earlier.patients_wanted, earlier.last_position
    reason = explain.explain_firing(state, rule, found, arm)
    new = Firing(rule=rule, group=found.group, arm=arm, reason=reason, patients_wanted=wanted, last_position=last)
    if arm:
        earlier_arms = [earlier.arm or 0, *earlier.other_arms] if earlier and not earlier.is_lifted else []
        given = {*state.roster.arm[found.positions].tolist(), *earlier_arms, arm} - {0}
        others = [
            other for other in state.design.ladder.minimal(given) if not state.design.ladder.is_at_or_below(other, arm)
        ]
        new = new.model_copy(update={"other_arms": others})
    return [new if firing is earlier else firing for firing in firings] if earlier else [*firings, new]


def _was_seen(state: TrialState, lifted: Firing, found: Count) -> bool:
    """Whoever lifts a measure's lower limit has seen nobody past its upper one."""
    is_same_limit = isinstance(lifted.rule, CountRule) or found.limit == lifted.reason.cutoff
    return is_same_limit and {state.patients[at].patient_id for at in found.positions} <= set(lifted.patients)


def find_dose(state: TrialState, rule: StoppingRule, found: Count) -> int | None:
    """Return the dose that a count is about. Should a cohort's patients differ, it is the lowest that was given."""
    doses = set(state.roster.arm[found.positions].tolist()) - {0}
    return state.design.ladder.lowest(doses) if doses and rule.scope != "trial" else None


def recount(state: TrialState, firing: Firing) -> Count | None:
    """Return the present count in the group for which a rule fired, or None if nobody counts there now."""
    return next((each for each in counts.count(state, firing.rule, [firing.group]) if each.group == firing.group), None)


def lift(state: TrialState, is_chosen: Callable[[Firing], bool], up_to: int | None = None) -> TrialState:
    """Lift the chosen firings. Each remembers who counted, and fires again only for another patient.

    With `up_to`, they still close the doses that may be above that one.
    """
    firings, order = list(state.stored.firings), state.design.ladder
    for index, firing in enumerate(firings):
        if is_chosen(firing):
            ids = firing.patients if firing.is_lifted else _list_counting(state, firing)
            beside = [arm for arm in firing.reopened if order.may_be_above(arm, up_to or 0)]
            lifted = firing.model_copy(
                update={"is_lifted": True, "patients": ids, "closes_above": up_to, "also_reopened": beside}
            )
            is_spent = not effects.list_closed_by(state, lifted)
            firings[index] = (
                lifted.model_copy(update={"closes_above": None, "also_reopened": []}) if is_spent else lifted
            )
    return state.recount(replace(state.stored, firings=firings)) if firings else state


def _list_counting(state: TrialState, firing: Firing) -> list[str]:
    """Nobody counts towards a measure that a correction has brought within its limits."""
    found = recount(state, firing)
    counts_anyone = found and (found.is_met or isinstance(firing.rule, CountRule))
    return [state.patients[position].patient_id for position in found.positions] if found and counts_anyone else []
