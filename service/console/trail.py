"""What the report takes from the audit trail: the corrections, and what closed or reopened each dose."""

from dataclasses import dataclass
from itertools import pairwise

from decision_engines.trial.closures import BY_STOPPING_RULE
from service.audit import EVENT_ACTIONS, AuditEntry
from service.conduct.views import Export, StoredDecision
from service.console.recorded import flattened

_CAUSES = {"toxicity": "for toxicity", "futility": "for futility", "override": "by an override"}


@dataclass(frozen=True)
class Turn:
    """A decision at which doses closed or reopened."""

    decision: StoredDecision
    changes: list[str]
    entries: list[AuditEntry]
    """What led to it, as far as the reader may see."""


def list_turns(copy: Export) -> list[Turn]:
    causes, waiting = dict[int, list[AuditEntry]](), list[AuditEntry]()
    for entry in copy.audit:
        # An import has an entry for each patient, and then one that carries the decision.
        if entry.action in ("patient_imported", "event_imported"):
            waiting.append(entry)
        elif entry.decision_number and entry.decision_number not in causes:
            causes[entry.decision_number], waiting = [*waiting, entry], []
    turns = []
    for before, after in pairwise([None, *copy.decisions]):
        was, now = _find_closed(before), _find_closed(after)
        if after and was != now:
            changes = [
                f"{arm.label} closed {now[arm.arm]}" if arm.arm in now else f"{arm.label} reopened"
                for arm in sorted(after.arms, key=lambda arm: arm.level)
                if was.get(arm.arm) != now.get(arm.arm)
            ]
            turns.append(Turn(after, changes, causes.get(after.number, [])))
    return turns


def _find_closed(decision: StoredDecision | None) -> dict[int, str]:
    """A dose that is merely full does not count."""
    arms = decision.arms if decision else []
    reasons = decision.reasons if decision else []
    by_rule = {reason.arm: "by a stopping rule" for reason in reasons if reason.arm and reason.code == BY_STOPPING_RULE}
    return {arm.arm: _CAUSES[arm.closed_for] for arm in arms if arm.closed_for and arm.closed_for != "full"} | by_rule


def is_correction(entry: AuditEntry) -> bool:
    """Say whether it changed a value on a patient's record. Filling in a pending one is no correction."""
    old, new = entry.old, entry.new
    if entry.action not in ("patient_changed", "patient_imported", *EVENT_ACTIONS) or not (
        isinstance(old, dict) and isinstance(new, dict)
    ):
        return False
    unset = {"incomplete_dose": False, "given_amount": 0}  # a record leaves these out until they are set
    before, after = (unset | dict(flattened(record)) for record in (old, new))
    return any(value is not None and value != after.get(name) for name, value in before.items())
