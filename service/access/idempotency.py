"""Idempotency keys: what a caller has already had done, and the reply that they were sent.

A key is stored by the transaction that makes its change, so neither a race nor a crash can make the change twice.
A reply may hold a new secret. It is encrypted under the caller's token and their key, and neither of those is stored.
"""

import base64
import hmac
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from datetime import timedelta

from cryptography.fernet import Fernet
from sqlalchemy import delete, event, exc, select, update
from sqlalchemy.orm import Session

from decision_engines import InvalidInputError, RefusedError
from models.database import Database
from models.tables import IdempotencyRow
from service import audit

HEADER = "Idempotency-Key"
LIFETIME = timedelta(days=7)


class KeyedRequest:
    """One try at a request. `content` is all that a retry must repeat."""

    def __init__(self, database: Database, token: str, key: str, content: bytes) -> None:
        # The token is not HMAC's key, since a long key is replaced by its SHA-256, which the database holds.
        seed = hmac.digest(HEADER.encode(), f"{token}\n{key}".encode(), "sha256")
        self._database, self._attempt = database, secrets.token_hex(8)
        self._id = hmac.digest(seed, b"id", "sha256").hex()
        self._fingerprint = hmac.digest(seed, b"content " + content, "sha256").hex()
        self._cipher = Fernet(base64.urlsafe_b64encode(hmac.digest(seed, b"reply", "sha256")))
        self.has_written = False

    def is_repeat(self) -> bool:
        return self._find() is not None

    def first_reply(self) -> bytes:
        row = self._find()
        if row is None or row.reply is None:
            raise _already_done()
        return self._cipher.decrypt(row.reply)

    @contextmanager
    def stored_with_its_change(self) -> Iterator[None]:
        """Any transaction that commits within the block stores the key too, or fails if another try has done so."""
        reset = _under_way.set(self)
        try:
            yield
        finally:
            _under_way.reset(reset)

    def keep_reply(self, reply: bytes) -> None:
        mine = update(IdempotencyRow).filter_by(id=self._id, attempt=self._attempt)
        with self._database.write() as session:
            session.execute(mine.values(reply=self._cipher.encrypt(reply).decode()))

    def forget(self) -> None:
        with self._database.write() as session:
            session.execute(delete(IdempotencyRow).filter_by(id=self._id, attempt=self._attempt))

    def store_in(self, session: Session) -> None:
        expired = select(IdempotencyRow.id).where(IdempotencyRow.expires_at <= audit.now())
        # Skipping, so that no change waits for another trial's.
        session.execute(delete(IdempotencyRow).where(IdempotencyRow.id.in_(expired.with_for_update(skip_locked=True))))
        if session.scalar(select(IdempotencyRow.attempt).filter_by(id=self._id)) == self._attempt:
            return
        until = audit.now() + LIFETIME
        session.add(IdempotencyRow(id=self._id, attempt=self._attempt, fingerprint=self._fingerprint, expires_at=until))
        try:
            session.flush()
        except exc.IntegrityError:
            raise _already_done() from None
        self.has_written = True

    def _find(self) -> IdempotencyRow | None:
        with self._database.read() as session:
            row = session.get(IdempotencyRow, self._id)
        if row is None or row.expires_at <= audit.now():
            return None
        if row.fingerprint != self._fingerprint:
            problem = "it was used for a request with another address or body; give each request a key of its own."
            raise InvalidInputError(HEADER, problem, "idempotency_key_reused")
        return row


_under_way: ContextVar[KeyedRequest | None] = ContextVar("keyed_request", default=None)


def is_keyed() -> bool:
    """Say whether the request under way has a new key, and so is no retry."""
    return _under_way.get() is not None


@event.listens_for(Session, "before_commit")
def _store_key(session: Session) -> None:
    if (request := _under_way.get()) is not None:
        request.store_in(session)


def _already_done() -> RefusedError:
    message = (
        f"A request with this {HEADER} has been carried out, and its reply is not stored. "
        "Try again in a moment. If this recurs, the reply is lost, so read what the request changed."
    )
    return RefusedError("already_done", message)
