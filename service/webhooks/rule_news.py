"""What a receiver is told of the stopping rules when a trial changes."""

from dataclasses import dataclass

from decision_engines.conduct import TrialState
from decision_engines.conduct.stopping import counts
from decision_engines.trial.stopping_rules import CountRule, StoppingRule


@dataclass(frozen=True)
class RuleNews:
    before: TrialState
    after: TrialState

    def list_fired(self, *, is_blinded: bool) -> list[str]:
        """Name the rules that have just fired."""
        stood = [(firing.rule, firing.group) for firing in self.before.stored.standing]
        rules = [firing.rule for firing in self.after.stored.standing if (firing.rule, firing.group) not in stood]
        return list(dict.fromkeys(rule.name for rule in rules if not (is_blinded and _could_show_an_arm(rule))))

    @property
    def has_new_data(self) -> bool:
        """Say whether anything that a rule reads has changed, on any arm. A blinded receiver hears of that instead."""
        rules = self.after.stored.procedures.stopping_rules
        return any(counts.describe_data(self.before, rule) != counts.describe_data(self.after, rule) for rule in rules)


def _could_show_an_arm(rule: StoppingRule) -> bool:
    """Everyone sees a halt. Anything else is told only if it would have happened on placebo too."""
    counts_everyone = isinstance(rule, CountRule) and rule.scope != "dose" and rule.then == "review"
    return rule.then != "halt" and not counts_everyone
