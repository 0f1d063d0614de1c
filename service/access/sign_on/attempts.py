"""One try at signing on.

Its state, nonce and PKCE verifier all derive from a secret that only the browser keeps. So any process can finish
what another began, and nothing is stored for a visitor whom the provider has not vouched for.
"""

import hmac
import re
import secrets
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta

from sqlalchemy import delete
from sqlalchemy.orm import Session

from models.database import Database
from models.tables import SignOnRow
from service import audit
from service.access import grants, people
from service.access.roles import Actor
from service.common.errors import ForbiddenError

LIFETIME = timedelta(minutes=15)
_SECRET = re.compile(r"[0-9]{1,10}\.[0-9a-f]{64}")


@dataclass(frozen=True)
class Attempt:
    secret: str = field(repr=False)
    """It begins with its expiry, which therefore cannot change unless the state and the nonce do."""

    @property
    def expires_at(self) -> datetime:
        return datetime.fromtimestamp(int(self.secret.partition(".")[0]), UTC)

    @property
    def state(self) -> str:
        return self._derive(b"state")

    @property
    def nonce(self) -> str:
        return self._derive(b"nonce")

    @property
    def verifier(self) -> str:
        return self._derive(b"verifier")

    def _derive(self, purpose: bytes) -> str:
        return hmac.digest(self.secret.encode(), purpose, "sha256").hex()


def begin() -> Attempt:
    return Attempt(f"{int((audit.now() + LIFETIME).timestamp())}.{secrets.token_hex(32)}")


def resume(database: Database, secret: str, state: str) -> Attempt:
    """The browser's attempt, if `state` is an answer to it and it is still open."""
    if not _SECRET.fullmatch(secret):
        message = "This browser has no sign-in under way: it has ended, or cookies are blocked. Sign in again."
        raise ForbiddenError("no_attempt", message)
    attempt = Attempt(secret)
    if not hmac.compare_digest(state.encode(errors="replace"), attempt.state.encode()):
        message = "This reply is not for this browser's latest sign-in. Sign in again, using only one tab."
        raise ForbiddenError("wrong_state", message)
    with database.read() as session:
        _require_open(session, attempt)
    return attempt


def finish(database: Database, attempt: Attempt, identity: people.Identity) -> Actor:
    with grants.changing(database) as (session, chain):
        _require_open(session, attempt)  # again under the lock, since two answers may race
        actor = people.recognize(session, chain, identity)
        # Kept a while longer, for hosts whose clocks are behind.
        session.execute(delete(SignOnRow).where(SignOnRow.expires_at < audit.now() - LIFETIME))
        session.add(SignOnRow(state=attempt.state, expires_at=attempt.expires_at))
        return actor


def _require_open(session: Session, attempt: Attempt) -> None:
    if attempt.expires_at <= audit.now():
        message = f"The sign-in took over {LIFETIME // timedelta(minutes=1)} minutes. Sign in again."
        raise ForbiddenError("attempt_expired", message)
    if session.get(SignOnRow, attempt.state) is not None:
        raise ForbiddenError("replayed", "This sign-in has already been used. Sign in again.")
