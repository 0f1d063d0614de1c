"""People: a grant is made to an email, and bound to the provider's subject at the first sign-in."""

import re
import secrets
from dataclasses import dataclass
from datetime import datetime
from typing import Annotated, Any

from pydantic import AfterValidator, Field
from sqlalchemy import ColumnElement, select
from sqlalchemy.orm import Session

from decision_engines import RefusedError
from decision_engines.trial.decision import Warnings
from decision_engines.trial.errors import show
from models.database import Database
from models.tables import ChainRow, PersonRow
from service import audit
from service.access import grants, last_use, limits
from service.access.grants import Grant, NewGrant
from service.access.roles import Actor, Right
from service.common.errors import ForbiddenError, NotFoundError, UnauthenticatedError
from service.common.paging import Page, Window


def _folded(email: str) -> str:
    # Not `lower` or `casefold`, which would also take the Kelvin sign for a k, and so one address for another.
    return "".join(each.lower() if each.lower().upper() == each else each for each in email)


def _an_email(text: str) -> str:
    if not (text.isprintable() and re.fullmatch(r"[^@\s<>,;]+@[^@\s<>,;]+", text)):
        raise ValueError(f"got {show(text)}; give a single email address, such as name@example.org.")
    return _folded(text)


class NewPerson(NewGrant):
    email: Annotated[str, Field(strict=True, max_length=254), AfterValidator(_an_email)]
    """As the identity provider has verified it. Case does not matter. The audit trail shows this name."""


class Person(Grant):
    id: str
    email: str
    issuer: str | None
    subject: str | None
    """The provider's own id for the person. Like `issuer`, null until they first sign in."""
    created_at: datetime
    revoked_at: datetime | None
    last_used_at: datetime | None = None
    """To the hour."""
    warnings: Warnings = []
    """About any trial or site of their limits that is not known yet. Only the reply to the grant has them."""


@dataclass(frozen=True)
class Identity:
    """Whom the provider has vouched for."""

    issuer: str
    subject: str
    verified_email: str


def grant(database: Database, actor: Actor, request: NewPerson) -> Person:
    actor.require(Right.MANAGE_TOKENS)
    with grants.changing(database) as (session, chain):
        if any(map(grants.is_in_force, _newest_first(session, PersonRow.email == request.email))):
            message = f"{request.email} already has access. To change it, revoke it and grant it again."
            raise RefusedError("person_exists", message)
        warnings = limits.check(session, request)
        row = PersonRow(id=secrets.token_hex(8), **request.model_dump(), created_at=audit.now())
        session.add(row)
        audit.append(session, chain, actor, [audit.Record("person_granted", row.id, new=record(row))], row.created_at)
        return _view(row).model_copy(update={"warnings": warnings})


def revoke(database: Database, actor: Actor, person_id: str) -> None:
    actor.require(Right.MANAGE_TOKENS)
    with grants.changing(database) as (session, chain):
        row = session.get(PersonRow, person_id)
        if row is None:
            raise NotFoundError("person_not_found", f"No person has the id {show(person_id)}; list them to find it.")
        if row.revoked_at is None:
            old, row.revoked_at = record(row), audit.now()
            revoked = audit.Record("person_revoked", row.id, old, record(row))
            audit.append(session, chain, actor, [revoked], row.revoked_at)


def list_people(database: Database, actor: Actor, window: Window) -> Page[Person]:
    actor.require(Right.MANAGE_TOKENS)
    with database.read() as session:
        rows, following = window.rows(session, select(PersonRow), PersonRow.id)
        return Page(items=[_view(row) for row in rows], next=following)


def recognize(session: Session, chain: ChainRow, identity: Identity) -> Actor:
    """Once a grant is bound, the subject decides: an email can pass to someone else, and a subject cannot."""
    email = _folded(identity.verified_email)
    own = _newest_first(session, PersonRow.issuer == identity.issuer, PersonRow.subject == identity.subject)
    named = _newest_first(session, PersonRow.email == email)
    row = next(filter(grants.is_in_force, [*own, *named]), None)
    if row is None:
        raise _no_access(email, next(iter([*own, *named]), None))
    actor = grants.holder(row, row.email, row.id)
    if row.subject is None:
        old, row.issuer, row.subject = record(row), identity.issuer, identity.subject
        audit.append(session, chain, actor, [audit.Record("person_bound", row.id, old, record(row))], audit.now())
    elif row not in own:
        message = (
            f"The access of {email} belongs to another account with that email. "
            "If your account was recreated, ask an admin to revoke the access and grant it again."
        )
        raise ForbiddenError("other_subject", message)
    return actor


def used(database: Database, row: PersonRow) -> Actor:
    if row.revoked_at is not None:
        raise UnauthenticatedError("signed_out", "Your access was revoked. Ask an admin for it.")
    actor = grants.holder(row, row.email, row.id)
    last_use.note(database, row, PersonRow)
    return actor


def record(row: PersonRow) -> dict[str, Any]:
    """A person's grant as the trail holds it."""
    return _view(row).model_dump(mode="json", exclude={"last_used_at"}, exclude_defaults=True)


def _newest_first(session: Session, *conditions: ColumnElement[bool]) -> list[PersonRow]:
    return list(session.scalars(select(PersonRow).where(*conditions).order_by(PersonRow.created_at.desc())))


def _no_access(email: str, last: PersonRow | None) -> ForbiddenError:
    if last is None:
        why = f"{email} has not been given access"
    elif last.revoked_at is not None:
        why = f"The access of {last.email} was revoked"
    else:
        why = f"The access of {last.email} expired at {last.expires_at:%Y-%m-%d %H:%M} UTC"
    return ForbiddenError("no_grant", f"{why}. Ask an admin for it.")


def _view(row: PersonRow) -> Person:
    return Person.model_validate(row, from_attributes=True)
