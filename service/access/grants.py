"""A grant: the role and the limits that a token carries, or that a person is given."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from typing import Annotated, Any, Protocol, Self, cast

from pydantic import Field, ValidationInfo, field_validator, model_validator
from sqlalchemy import Row
from sqlalchemy.orm import Session

from decision_engines import InvalidInputError
from decision_engines.trial.decision import Result
from decision_engines.trial.fields import Document, Flag, Name
from decision_engines.trial.patients import Moment
from decision_engines.trial.wording import when
from models.database import Database, lock
from models.tables import ChainRow, Granted
from service import audit
from service.access.roles import Actor, Role, TrialId
from service.common.errors import UnauthenticatedError

_CAN_WORK_BLIND = ("monitor", "coordinator", "investigator")


class NewGrant(Document):
    role: Role
    trials: Annotated[list[TrialId], Field(min_length=1, max_length=1000)] | None = None
    """Leave out for every trial."""
    sites: Annotated[list[Name], Field(min_length=1, max_length=1000)] | None = None
    """Leave out for every site. If given, other sites' patients do not exist for the holder."""
    expires_at: Moment | None = None
    blinded: Flag | None = Field(default=None, validate_default=True)
    """A monitor is blinded, and sees what a coordinator sees, unless this is false."""

    @field_validator("blinded")
    @classmethod
    def _blind_a_monitor_by_default(cls, blinded: bool | None, info: ValidationInfo) -> bool:
        return info.data.get("role") == "monitor" if blinded is None else blinded

    @model_validator(mode="after")
    def _can_be_used(self) -> Self:
        if self.blinded and self.role not in _CAN_WORK_BLIND:
            raise InvalidInputError("blinded", f"the {self.role} role cannot be blinded; remove this, or use monitor.")
        if self.expires_at and self.expires_at <= audit.now():
            raise InvalidInputError("expires_at", "it is in the past; give a later time, or leave it out.")
        return self


class Grant(Result):
    role: Role
    trials: list[str] | None
    sites: list[str] | None = None
    expires_at: datetime | None = None
    blinded: bool = False


class Revocable(Protocol):
    @property
    def expires_at(self) -> datetime | None: ...
    @property
    def revoked_at(self) -> datetime | None: ...


def holder(grant: Granted | Row[Any], name: str, holder_id: str) -> Actor:
    if grant.expires_at is not None and grant.expires_at <= audit.now():
        message = f"Your access expired at {when(grant.expires_at)}. Ask an admin to renew it."
        raise UnauthenticatedError("invalid_token", message, was_issued=True)
    trials, sites = (None if each is None else frozenset(each) for each in (grant.trials, grant.sites))
    return Actor(name, cast(Role, grant.role), holder_id, trials, sites, grant.blinded)


def is_in_force(grant: Revocable) -> bool:
    return grant.revoked_at is None and (grant.expires_at is None or grant.expires_at > audit.now())


@contextmanager
def changing(database: Database) -> Iterator[tuple[Session, ChainRow]]:
    """A write to tokens or people, which share one audit chain and so one lock."""
    with database.write() as session:
        chain = lock(session, audit.TOKENS)
        assert chain is not None, "the first migration creates it"
        yield session, chain
