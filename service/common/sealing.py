"""Secrets that must be used again, such as a REDCap token, are stored encrypted."""

import base64
import hashlib
import os
import secrets
from pathlib import Path

from cryptography.fernet import Fernet, InvalidToken

from decision_engines import RefusedError
from models.database import Database
from service.settings import Settings


def key_file(database: Database) -> Path | None:
    """Where the key is kept if the operator sets none."""
    return Path(f"{database.location}.key") if database.is_sqlite else None


class Sealer:
    def __init__(self, settings: Settings, database: Database) -> None:
        self._secret = settings.secret_key
        self._key_file = key_file(database)

    def seal(self, secret: str) -> str:
        return self._cipher().encrypt(secret.encode()).decode()

    def unseal(self, sealed: str) -> str | None:
        """None if it was sealed under another key."""
        try:
            return self._cipher().decrypt(sealed).decode()
        except (InvalidToken, RefusedError):
            return None

    def _cipher(self) -> Fernet:
        if self._secret is not None:
            secret = self._secret.get_secret_value().encode()
        elif self._key_file is not None:
            secret = _key_from(self._key_file)
        else:
            raise RefusedError("no_secret_key", "The operator must set TRIALHELM_SECRET_KEY before a secret is stored.")
        return Fernet(base64.urlsafe_b64encode(hashlib.sha256(secret).digest()))


def _key_from(file: Path) -> bytes:
    """Made on first use. Linking it into place lets only one of several workers win."""
    if not file.exists():
        draft = file.with_name(f"{file.name}.{secrets.token_hex(4)}")
        draft.touch(mode=0o600)
        draft.write_text(secrets.token_hex(32))
        try:
            os.link(draft, file)
        except FileExistsError:
            pass
        finally:
            draft.unlink()
    return file.read_bytes().strip()
