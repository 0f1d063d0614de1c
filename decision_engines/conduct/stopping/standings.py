"""What a decision shows of each rule, so that a committee sees one coming."""

from collections.abc import Iterator

from decision_engines.conduct.state import TrialState
from decision_engines.conduct.stopping import counts, explain, firing
from decision_engines.trial.decision import RuleStanding
from decision_engines.trial.stopping_rules import MeasureRule, StoppingRule


def list_standings(state: TrialState) -> Iterator[RuleStanding]:
    """A rule that has been removed is listed for as long as what it did stands."""
    rules = {each.rule.name: each.rule for each in state.stored.standing}
    declared = {rule.name: rule for rule in state.stored.procedures.stopping_rules}
    return (
        _describe(state, rule)
        for rule in (declared | {name: rules[name] for name in rules if name not in declared}).values()
    )


def _describe(state: TrialState, rule: StoppingRule) -> RuleStanding:
    standing = [each for each in state.stored.standing if each.rule.name == rule.name]
    groups = [each.group for each in standing if each.rule == rule]
    counted = [found for found in counts.count(state, rule, groups) if not found.is_on_placebo(rule)]
    found = min(counted, key=lambda found: not (found.is_met and found.group in groups), default=None)
    if found is None:
        nothing = None if isinstance(rule, MeasureRule) else 0
        limit = counts.find_limit_with_nobody(state, rule)
        return RuleStanding(name=rule.name, count=nothing, limit=limit, fired=bool(standing))
    return RuleStanding(
        name=rule.name,
        count=found.value,
        limit=found.limit,
        fired=bool(standing),
        arm=firing.find_dose(state, rule, found),
        cohort=found.group.place if rule.scope == "cohort" and found.group.place > 0 else None,
        term=explain.find_term(state, found),
    )
