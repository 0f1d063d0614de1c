"""Why an arm is closed, which closure outranks which, and which are unsafe."""

from collections.abc import Mapping

from decision_engines.trial.decision import Cause, Reason, Result

UNSAFE_CAUSES: tuple[Cause, ...] = ("toxicity", "override")
"""Nobody may be dosed on such an arm, even if assigned already. A futile or full arm only takes nobody new."""
BY_STOPPING_RULE = "closed_by_stopping_rule"
"""The code in the reason of a closure that one of the protocol's own rules made."""


class Closure(Result):
    cause: Cause
    reason: Reason
    permanent: bool = True
    """It is false where the design judges the arm afresh at every look."""

    @classmethod
    def full(cls, arm: int, name: str, cap: int) -> "Closure":
        reason = Reason(code="arm_full", arm=arm, value=cap, cutoff=cap, message=f"{name} has its {cap} patients.")
        return cls(cause="full", reason=reason, permanent=False)

    @property
    def is_unsafe(self) -> bool:
        return self.cause in UNSAFE_CAUSES

    @property
    def is_designs(self) -> bool:
        """The design's own rules made it, and not a person or a stopping rule."""
        return self.cause != "override" and self.reason.code != BY_STOPPING_RULE

    def outranks(self, standing: "Closure | None") -> bool:
        """An unsafe closure replaces one that is not. Otherwise the one that came first stands."""
        return standing is None or (self.is_unsafe and not standing.is_unsafe)


def list_closed_for(closures: Mapping[int, Closure], *causes: Cause) -> list[int]:
    return [arm for arm, closure in closures.items() if closure.cause in causes]
