"""Console sessions. The cookie holds a secret of its own, so the token stays out of the browser."""

import secrets
from datetime import timedelta

from sqlalchemy import delete

from models.database import Database
from models.tables import PersonRow, SessionRow, TokenRow
from service.access import people, tokens
from service.access.roles import Actor
from service.audit import now
from service.common.errors import UnauthenticatedError

LIFETIME = timedelta(hours=12)


def begin(database: Database, actor: Actor, *, is_person: bool = False) -> str:
    secret = secrets.token_urlsafe(32)
    holder = {"person_id" if is_person else "token_id": actor.token_id}
    with database.write() as session:
        session.execute(delete(SessionRow).where(SessionRow.expires_at < now()))
        session.add(SessionRow(secret_hash=tokens.digest(secret), expires_at=now() + LIFETIME, **holder))
    return secret


def signed_in(database: Database, secret: str) -> Actor:
    """The token or the person's grant is read afresh each time, so its revocation or expiry ends the session."""
    with database.read() as session:
        row = session.get(SessionRow, tokens.digest(secret))
        if row is None or row.expires_at < now():
            raise UnauthenticatedError("signed_out", "Sign in to go on.")
        holder = session.get(PersonRow, row.person_id) if row.person_id else session.get(TokenRow, row.token_id)
    return people.used(database, holder) if isinstance(holder, PersonRow) else tokens.used(database, holder)


def sign_out(database: Database, secret: str) -> None:
    with database.write() as session:
        session.execute(delete(SessionRow).filter_by(secret_hash=tokens.digest(secret)))
