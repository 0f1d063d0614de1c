"""Who may do what."""

from dataclasses import dataclass
from enum import Enum
from typing import Annotated, Literal

from pydantic import AfterValidator

from decision_engines.trial.errors import show
from decision_engines.trial.fields import Name
from service.common.errors import ForbiddenError, NotFoundError

Role = Literal["admin", "statistician", "coordinator", "pharmacist", "monitor", "reviewer", "investigator"]


def _fits_a_path(trial_id: str) -> str:
    if set(trial_id) & set("/\\?#%") or not trial_id.strip("."):
        raise ValueError(f"{show(trial_id)} cannot be part of an address; leave out / \\ ? # and %.")
    return trial_id


TrialId = Annotated[Name, AfterValidator(_fits_a_path)]


class Right(Enum):
    MANAGE_TOKENS = "manage tokens or people"
    DIRECT = "create, amend, override or simulate a trial"
    APPROVE = "approve a cohort"
    STEER = "suspend, resume, reopen or end a trial, select its dose, or answer its cautions"
    HALT = "halt a trial"
    RECORD = "enroll or record patients"
    UNBLIND = "unblind a patient"
    READ_DATA = "read outcomes or decisions"
    READ_ASSIGNMENTS = "read assignments"
    READ_UNBLINDED = "read unblinded data or simulations"


_READ_ALL = {Right.READ_DATA, Right.READ_ASSIGNMENTS, Right.READ_UNBLINDED}
_AT_THE_SITE = {Right.HALT, Right.RECORD, Right.READ_DATA, Right.READ_ASSIGNMENTS}
_RIGHTS: dict[Role, set[Right]] = {
    "admin": set(Right),
    "statistician": {Right.DIRECT, Right.STEER, Right.HALT, Right.RECORD, *_READ_ALL},
    "coordinator": _AT_THE_SITE,
    "investigator": {Right.UNBLIND, *_AT_THE_SITE},
    "pharmacist": {Right.READ_ASSIGNMENTS},
    "monitor": _READ_ALL,
    "reviewer": {Right.APPROVE, Right.STEER, Right.HALT, *_READ_ALL},
}


@dataclass(frozen=True)
class Actor:
    name: str
    role: Role
    token_id: str | None = None
    """The id of the token, or of the person's grant."""
    trials: frozenset[str] | None = None
    """None means every trial."""
    sites: frozenset[str] | None = None
    """None means every site."""
    blinded: bool = False

    def may(self, right: Right) -> bool:
        return right in _RIGHTS[self.role] and not (self.blinded and right is Right.READ_UNBLINDED)

    def knows(self, trial_id: str) -> bool:
        return self.trials is None or trial_id in self.trials

    def require(self, right: Right, trial_id: str | None = None) -> None:
        if trial_id is not None and not self.knows(trial_id):
            raise no_such_trial(trial_id)
        if right in _RIGHTS[self.role] and not self.may(right):
            raise ForbiddenError("forbidden", f"A blinded {self.role} may not {right.value}.")
        if not self.may(right):
            roles = " or ".join(role for role, rights in _RIGHTS.items() if right in rights)
            raise ForbiddenError("forbidden", f"The {self.role} role may not {right.value}; that needs {roles}.")
        if right is Right.MANAGE_TOKENS and (self.trials is not None or self.sites is not None):
            raise ForbiddenError("forbidden", f"An admin who is limited to some trials or sites may not {right.value}.")

    def require_every_site(self, to: str) -> None:
        if self.sites is not None:
            raise ForbiddenError("forbidden", f"A token that is limited to some sites may not {to}.")


@dataclass(frozen=True)
class Sight:
    """How a trial is shown to a caller. Two callers with the same sight get the same decision."""

    is_blind: bool
    is_audited: bool
    """Each read of data that could unblind goes into the audit trail."""
    sites: frozenset[str] | None


def admit(actor: Actor, right: Right, trial_id: str, trial_is_blinded: bool) -> Sight:
    """The one check of whether, and how, a caller sees a trial."""
    actor.require(right, trial_id)
    # The pharmacist prepares the drug, so must know the arm; but sees no outcome.
    sees_arms = actor.may(Right.READ_UNBLINDED) or actor.role == "pharmacist"
    return Sight(
        is_blind=trial_is_blinded and not sees_arms, is_audited=trial_is_blinded and sees_arms, sites=actor.sites
    )


def no_such_trial(trial_id: str) -> NotFoundError:
    return NotFoundError("trial_not_found", f"There is no trial {show(trial_id)}. GET /v1/trials lists them.")
