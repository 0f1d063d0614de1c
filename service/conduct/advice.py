"""Whether two decisions advise the same. Estimates that drift, and new wording, are no change."""

from decision_engines import Decision
from decision_engines.trial import wording
from decision_engines.trial.decision import unseen
from decision_engines.trial.wording import percent

_SAME_CHANCE = 0.005


def changes(then: Decision, now: Decision) -> list[str]:
    """A sentence for each thing that differs."""
    found = []
    # A decision stored before there were proposals has none.
    if _instruction(then) != _instruction(now) or then.proposal not in (None, now.proposal):
        found.append(f"The advice was: {then.summary} It is now: {now.summary}")
    for earlier, arm in zip(then.arms, now.arms, strict=True):
        if earlier.closed_for != arm.closed_for:
            found.append(f"{arm.label} is now {f'closed ({arm.closed_for})' if arm.closed_for else 'open'}.")
        if earlier.stage != arm.stage:
            found.append(f"The stage of {arm.label} was {earlier.stage}, and is now {arm.stage}.")
        before, after = (summary.randomization_probability or 0 for summary in (earlier, arm))
        if abs(before - after) > _SAME_CHANCE:
            found.append(f"The chance of {arm.label} was {percent(before)}, and is now {percent(after)}.")
    if newly_held := [code for code in now.held_by if code not in then.held_by]:
        found.append(f"An approval is now needed, for {wording.listing(newly_held)}.")
    if then.do_not_dose != now.do_not_dose:
        found.append(wording.do_not_dose(now.do_not_dose) if now.do_not_dose else "No assignment is withdrawn now.")
    found += [f"New caution: {caution.message}" for caution in unseen(now.cautions, then.cautions)]
    if {caution.code for caution in then.cautions} - {caution.code for caution in now.cautions}:
        found.append("A caution no longer holds.")
    if [arm.pending for arm in then.arms] != [arm.pending for arm in now.arms]:
        found.append("The outcomes that count as pending have changed.")
    if _overdue(then) != _overdue(now):
        found.append("The outcomes that are overdue have changed.")
    return found


def _instruction(decision: Decision) -> tuple[object, ...]:
    return decision.status, decision.next_dose, decision.slots, decision.reserved, decision.held_for, decision.opens_at


def _overdue(decision: Decision) -> list[float | None]:
    return [warning.value for warning in decision.warnings if warning.code == "overdue"]
