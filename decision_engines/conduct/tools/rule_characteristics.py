"""The exact chance that a stopping rule fires, for a protocol's table."""

from collections.abc import Sequence

import numpy as np

from decision_engines.trial.decision import Result
from decision_engines.trial.stopping_rules import CountRule


class RuleCharacteristic(Result):
    rate: float
    """The true share of patients who have such an event."""
    prob_fires: float
    mean_patients: float
    """Up to and including the one at whom it fires, or all of them if it does not."""


def find_characteristics(rule: CountRule, patients: int, rates: Sequence[float]) -> list[RuleCharacteristic]:
    """The patients of one scope are judged one at a time, each before the next is dosed."""
    rate = np.array(rates, dtype=float)[:, None]
    going_on = np.zeros((len(rates), patients + 1))  # by the number who have had an event
    going_on[:, 0] = 1
    fired, dosed = np.zeros(len(rates)), np.zeros(len(rates))
    for limit in rule.find_limits(np.arange(1, patients + 1)).tolist():
        dosed += going_on.sum(axis=1)
        going_on = going_on * (1 - rate) + np.roll(going_on, 1, axis=1) * rate
        fired += going_on[:, limit:].sum(axis=1)
        going_on[:, limit:] = 0
    return [
        RuleCharacteristic(rate=each, prob_fires=min(chance, 1), mean_patients=mean)
        for each, chance, mean in zip(rates, fired.tolist(), dosed.tolist(), strict=True)
    ]
