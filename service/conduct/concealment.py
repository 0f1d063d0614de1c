"""Keeping the urn's chances from whoever enrolls, whether or not the trial is blinded.

The chances of one draw and its arm give those of the next, which may be certain. So past chances are withheld too.
"""

from service.access.roles import Right
from service.audit import AuditEntry
from service.conduct.stored import StoredTrial


def has_an_urn(trial: StoredTrial) -> bool:
    """Every version of the design counts, since an amendment may take `balance` away and another bring it back."""
    return any(trial.design_at(version).balancing for version in range(trial.row.design_version, 0, -1))


def hides_chances(trial: StoredTrial) -> bool:
    """A site's staff see them nowhere. Those who answer for the trial's record can still read and check all of it."""
    return not trial.actor.may(Right.READ_UNBLINDED) and trial.actor.may(Right.RECORD) and has_an_urn(trial)


def remove_chances(entry: AuditEntry) -> AuditEntry:
    """The hashes go too, since the few possible chances could be tried against them."""
    is_a_draw = entry.action == "patient_enrolled"
    new = entry.new | {"probabilities": None} if is_a_draw and isinstance(entry.new, dict) else entry.new
    return entry.model_copy(update={"new": new, "hash": None, "previous_hash": None, "decision_hash": None})
