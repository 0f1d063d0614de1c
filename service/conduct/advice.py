"""Whether two decisions advise the same. Estimates that drift, and new wording, are no change."""

from decision_engines import Decision
from decision_engines.trial.wording import percent

_SAME_CHANCE = 0.005


def changes(then: Decision, now: Decision) -> list[str]:
    """A sentence for each thing that differs."""
    found = []
    if _instruction(then) != _instruction(now):
        found.append(f"The advice was: {then.summary} It is now: {now.summary}")
    for earlier, arm in zip(then.arms, now.arms, strict=True):
        if earlier.closed_for != arm.closed_for:
            found.append(f"{arm.label} is now {f'closed ({arm.closed_for})' if arm.closed_for else 'open'}.")
        before, after = (each.randomization_probability or 0 for each in (earlier, arm))
        if abs(before - after) > _SAME_CHANCE:
            found.append(f"The chance of {arm.label} was {percent(before)}, and is now {percent(after)}.")
    if _overdue(then) != _overdue(now):
        found.append("The outcomes that are overdue have changed.")
    return found


def _instruction(decision: Decision) -> tuple[object, ...]:
    return decision.status, decision.next_dose, decision.slots


def _overdue(decision: Decision) -> list[float | None]:
    return [each.value for each in decision.warnings if each.code == "overdue"]
