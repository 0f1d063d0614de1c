"""A form that was sent after its session had ended, kept until its author signs in again."""

import json
import re
import secrets
from dataclasses import dataclass
from datetime import timedelta
from urllib.parse import unquote

from sqlalchemy import delete, select
from sqlalchemy.orm import Session

from models.database import Database
from models.tables import PersonRow, TokenRow, UnsentFormRow
from service import audit
from service.access import tokens
from service.access.roles import Actor

LIFETIME = timedelta(hours=12)
_MOST_EACH = 5
"""Nobody is signed in when a form is kept, so what one author can store is bounded."""


@dataclass(frozen=True)
class UnsentForm:
    action: str
    """Where it was sent."""
    page: str
    """Where it is shown again."""
    fields: list[tuple[str, str]]


def keep(database: Database, author_id: str, form: UnsentForm) -> str | None:
    """Return the secret that finds it again, or None if no token or person has ever had that id."""
    with database.read() as session:
        if _find_author(session, author_id) is None:
            return None
    secret, now = secrets.token_urlsafe(32), audit.now()
    theirs = select(UnsentFormRow.secret_hash).filter_by(author_id=author_id).order_by(UnsentFormRow.expires_at.desc())
    is_unwanted = (UnsentFormRow.expires_at < now) | UnsentFormRow.secret_hash.in_(theirs.offset(_MOST_EACH - 1))
    row = {"secret_hash": tokens.digest(secret), "author_id": author_id, "document": json.dumps(vars(form))}
    with database.write() as session:
        session.execute(delete(UnsentFormRow).where(is_unwanted))
        session.add(UnsentFormRow(**row, expires_at=now + LIFETIME))
    return secret


def find(database: Database, secret: str, reader: Actor) -> UnsentForm | None:
    """Only its author gets it. A token that was issued to them again counts, if it sees the same."""
    with database.read() as session:
        row = session.get(UnsentFormRow, tokens.digest(secret))
        if row is None or row.expires_at < audit.now() or not (author := _find_author(session, row.author_id)):
            return None
        name = author.email if isinstance(author, PersonRow) else author.name
        theirs = (name, author.role, author.blinded, frozenset(author.sites or ()))
        is_author = theirs == (reader.name, reader.role, reader.blinded, reader.sites or frozenset())
        form = UnsentForm(**json.loads(row.document))
    trial = re.match(r"/trials/([^/?]+)", form.page)
    return form if is_author and (not trial or reader.knows(unquote(trial[1]))) else None


def forget(database: Database, secret: str) -> None:
    with database.write() as session:
        is_unwanted = (UnsentFormRow.expires_at < audit.now()) | (UnsentFormRow.secret_hash == tokens.digest(secret))
        session.execute(delete(UnsentFormRow).where(is_unwanted))


def _find_author(session: Session, author_id: str) -> TokenRow | PersonRow | None:
    return session.get(TokenRow, author_id) or session.get(PersonRow, author_id)
