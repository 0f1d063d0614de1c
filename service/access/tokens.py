"""Bearer tokens. Only a hash is stored; a token is random enough to need no salt."""

import hashlib
import secrets
from datetime import datetime
from typing import Any

from sqlalchemy import Row, bindparam, select
from sqlalchemy.orm import Session

from decision_engines.trial.decision import Warnings
from decision_engines.trial.errors import show
from decision_engines.trial.fields import Name
from models.database import Database
from models.tables import AuditRow, ChainRow, TokenRow
from service import audit
from service.access import grants, last_use, limits
from service.access.grants import Grant, NewGrant
from service.access.roles import Actor, Right
from service.common.errors import NotFoundError, UnauthenticatedError
from service.common.logs import log
from service.common.paging import Page, Window
from service.settings import SHORTEST_TOKEN

_SERVICE = Actor("trialhelm start-up", "admin")
_BY_SECRET = select(TokenRow.__table__).where(TokenRow.secret_hash == bindparam("hash"))


class NewToken(NewGrant):
    name: Name
    """The person or system that will hold it. The audit trail shows this name."""


class Token(Grant):
    id: str
    name: str
    created_at: datetime
    revoked_at: datetime | None
    last_used_at: datetime | None = None
    """To the hour."""


class IssuedToken(Token):
    token: str
    """Shown this once."""
    warnings: Warnings = []
    """About any trial or site of its limits that is not known yet."""


def authenticate(database: Database, secret: str) -> Actor:
    # The database may still hold a short admin token that is no longer configured.
    rows = database.glance(_BY_SECRET, hash=digest(secret)) if len(secret) >= SHORTEST_TOKEN else []
    return used(database, rows[0] if rows else None)


def used(database: Database, row: TokenRow | Row[Any] | None) -> Actor:
    if row is None or row.revoked_at is not None:
        message = "The token is unknown or revoked. Ask an admin for one."
        raise UnauthenticatedError("invalid_token", message, was_issued=row is not None)
    actor = grants.holder(row, row.name, row.id)
    last_use.note(database, row, TokenRow)
    return actor


def issue(database: Database, actor: Actor, request: NewToken) -> IssuedToken:
    actor.require(Right.MANAGE_TOKENS)
    with grants.changing(database) as (session, chain):
        warnings = limits.check(session, request)
        return _add(session, chain, actor, request).model_copy(update={"warnings": warnings})


def revoke(database: Database, actor: Actor, token_id: str) -> None:
    actor.require(Right.MANAGE_TOKENS)
    with grants.changing(database) as (session, chain):
        row = session.get(TokenRow, token_id)
        if row is None:
            raise NotFoundError("token_not_found", f"No token has the id {show(token_id)}; list them to find it.")
        _revoke(session, chain, actor, row)


def list_tokens(database: Database, actor: Actor, window: Window) -> Page[Token]:
    actor.require(Right.MANAGE_TOKENS)
    with database.read() as session:
        rows, following = window.rows(session, select(TokenRow), TokenRow.id)
        return Page(items=[_view(row) for row in rows], next=following)


def list_audit_entries(database: Database, actor: Actor, window: Window) -> Page[audit.AuditEntry]:
    actor.require(Right.MANAGE_TOKENS)
    with database.read() as session:
        query = select(AuditRow).where(AuditRow.chain == audit.TOKENS)
        rows, following = window.rows(session, query, AuditRow.sequence)
        return Page(items=[audit.entry(row) for row in rows], next=following)


def ensure_first(database: Database, configured: str | None) -> str | None:
    """Adopt the operator's admin token, or make one if there has never been any. Returns a token just made."""
    request = NewToken(name="first admin", role="admin")
    with grants.changing(database) as (session, chain):
        if configured is None:
            return None if chain.length else _add(session, chain, _SERVICE, request).token
        known = session.scalar(select(TokenRow).where(TokenRow.secret_hash == digest(configured)))
        if known is None:
            for earlier in session.scalars(select(TokenRow).where(TokenRow.from_environment)).all():
                _revoke(session, chain, _SERVICE, earlier)
            _add(session, chain, _SERVICE, request, configured)
        elif known.revoked_at is not None:
            log.warning("TRIALHELM_ADMIN_TOKEN has been revoked and cannot be used again; set a new one")
    return None


def record(row: TokenRow) -> dict[str, Any]:
    """A token as the trail holds it. The fingerprint lets verification notice a swapped secret."""
    # A limit that is not set is left out, as it is in the entries of 0.1.0.
    fields = _view(row).model_dump(mode="json", exclude={"last_used_at"}, exclude_defaults=True)
    return fields | {"fingerprint": digest(row.id + row.secret_hash)[:16]}


def _add(
    session: Session, chain: ChainRow, actor: Actor, request: NewToken, configured: str | None = None
) -> IssuedToken:
    secret = configured or f"th_{secrets.token_urlsafe(32)}"
    row = TokenRow(
        id=secrets.token_hex(8),
        **request.model_dump(),
        secret_hash=digest(secret),
        from_environment=configured is not None,
        created_at=audit.now(),
    )
    session.add(row)
    audit.append(session, chain, actor, [audit.Record("token_created", row.id, new=record(row))], row.created_at)
    return IssuedToken(**dict(_view(row)), token=secret)


def _revoke(session: Session, chain: ChainRow, actor: Actor, row: TokenRow) -> None:
    if row.revoked_at is None:
        old, row.revoked_at = record(row), audit.now()
        audit.append(session, chain, actor, [audit.Record("token_revoked", row.id, old, record(row))], row.revoked_at)


def _view(row: TokenRow) -> Token:
    return Token.model_validate(row, from_attributes=True)


def digest(secret: str) -> str:
    return hashlib.sha256(secret.encode(errors="replace")).hexdigest()
