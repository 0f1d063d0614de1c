"""A rule's value beside its cutoff, from which both its reason and its close-call warning are worded."""

from collections.abc import Iterable
from dataclasses import dataclass

from decision_engines.numerics.arrays import rounded
from decision_engines.trial.decision import Reason
from decision_engines.trial.wording import limit, percent, sentence


@dataclass(frozen=True)
class Check:
    event: str
    """Completes "the chance that ..."."""
    value: float
    cutoff: float
    arm: int | None = None

    @property
    def finding(self) -> str:
        chance = percent(self.value, self.cutoff)
        return f"the chance that {self.event} is {chance}, against a cutoff of {limit(self.cutoff)}"

    def reason(self, code: str, verdict: str = "") -> Reason:
        message = f"{verdict}: {self.finding}." if verdict else f"{sentence(self.finding)}."
        return Reason(code=code, arm=self.arm, value=rounded(self.value), cutoff=self.cutoff, message=message)


def close_calls(checks: Iterable[Check], error: float) -> list[Reason]:
    return [
        check.reason("close_call", "Close call, within numerical error")
        for check in checks
        if abs(check.value - check.cutoff) <= error
    ]
