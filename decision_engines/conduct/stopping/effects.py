"""What the rules that have fired do to the doses and cohorts. A halt or a review needs only its firing."""

from dataclasses import replace

from decision_engines.conduct.state import TrialState
from decision_engines.designs.registry import safety_for
from decision_engines.engine import cohorts
from decision_engines.trial.closures import BY_STOPPING_RULE, Closure
from decision_engines.trial.decision import Reason
from decision_engines.trial.stopping_rules import StoppingRule
from decision_engines.trial.stored_state import Firing, Group, StoredState


def carry_out(state: TrialState, firings: list[Firing]) -> TrialState:
    stored = replace(state.stored, firings=firings)
    for firing in firings:
        if closures := _close_doses(state, stored, firing):
            stored = replace(stored.with_closures(closures), reopened=[*set(stored.reopened).difference(closures)])
    stored = replace(stored, enlarged=_enlarge_last_cohort(state, stored))
    has_ended_titration = stored.titration_ends_at != state.stored.titration_ends_at
    return state.recount(stored) if has_ended_titration else state.with_stored(stored)


def list_closed_by(state: TrialState, firing: Firing) -> list[int]:
    if firing.arm is None or firing.rule.then not in ("close_dose", "no_escalation"):
        return []
    if firing.is_lifted and not firing.closes_above:
        return []
    order, doses, spared = state.design.ladder, [firing.arm, *firing.other_arms], firing.reopened
    if firing.rule.then == "close_dose":
        arms = [arm for arm in order.arms if any(order.is_at_or_below(dose, arm) for dose in doses)]
    else:
        arms, spared = list(order.arms), [*spared, *doses]
    return [arm for arm in arms if all(order.may_be_above(arm, dose) for dose in spared)]


def _close_doses(state: TrialState, stored: StoredState, firing: Firing) -> dict[int, Closure]:
    """A dose that a look has closed already is closed here too, so that lifting that look's ending cannot reopen it."""
    closures = {}
    for arm in list_closed_by(state, firing):
        if arm not in stored.closures or not stored.closures[arm].is_unsafe or arm in stored.last_closed:
            message = f"{state.design.name(arm)} is closed by the stopping rule {firing.rule.title}."
            closures[arm] = Closure(cause="toxicity", reason=Reason(code=BY_STOPPING_RULE, arm=arm, message=message))
    return closures


def count_wanted(state: TrialState, rule: StoppingRule, group: Group, arm: int) -> int:
    """Count the patients that escalation will have had at this dose, once the cohort there is enlarged."""
    numbers = cohorts.list_cohorts_at(state.roster, arm)
    is_that_cohort = rule.scope == "cohort" and group.place in numbers
    enlarged = group.place if is_that_cohort else numbers.max(initial=0)
    return min(int((numbers < enlarged).sum()) + (rule.size or 0), state.engine.placer.most_at_a_dose)


def _enlarge_last_cohort(state: TrialState, stored: StoredState) -> dict[int, int]:
    """Return the size of escalation's latest cohort, if it is to take the patients that its dose still lacks."""
    data, lacking = state.roster.evaluable(), cohorts.count_lacking(state.roster, stored)
    arm = cohorts.last_escalation_dose(state.design.ladder, data) if lacking and not stored.ending else None
    if arm is None or arm not in lacking:
        return {}
    number = int(cohorts.list_cohorts_at(data, arm).max())
    taken, usual = data.size_of(number), state.engine.placer.planned_size(state.roster, number, arm) or 0
    # A rule that asks for more caution must not keep patients at a dose that the design would leave.
    at_best = data[data.cohort <= number].assuming_no_more_toxicity(arm, max(usual - taken, 0))
    if 1 < usual >= taken and safety_for(state.engine).goes_down(at_best, arm):
        return {}
    return {number: taken + lacking[arm]}
