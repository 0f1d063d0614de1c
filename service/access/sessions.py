"""Console sessions. The cookie holds a secret of its own, so the token stays out of the browser."""

import secrets
from datetime import timedelta

from sqlalchemy import delete

from models.database import Database
from models.tables import SessionRow, TokenRow
from service.access import tokens
from service.access.roles import Actor
from service.audit import now
from service.common.errors import UnauthenticatedError

LIFETIME = timedelta(hours=12)


def begin(database: Database, actor: Actor) -> str:
    secret = secrets.token_urlsafe(32)
    with database.write() as session:
        session.execute(delete(SessionRow).where(SessionRow.expires_at < now()))
        session.add(SessionRow(secret_hash=tokens.digest(secret), token_id=actor.token_id, expires_at=now() + LIFETIME))
    return secret


def signed_in(database: Database, secret: str) -> Actor:
    """The token is read afresh each time, so revoking it ends the session."""
    with database.read() as session:
        row = session.get(SessionRow, tokens.digest(secret))
        if row is None or row.expires_at < now():
            raise UnauthenticatedError("signed_out", "Sign in to go on.")
        token = session.get(TokenRow, row.token_id)
    return tokens.used(database, token)


def sign_out(database: Database, secret: str) -> None:
    with database.write() as session:
        session.execute(delete(SessionRow).filter_by(secret_hash=tokens.digest(secret)))
