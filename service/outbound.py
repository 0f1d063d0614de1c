"""Calls to other systems: only to hosts that the operator allows, with their secrets kept encrypted."""

import base64
import hashlib
import os
import secrets
import time
from pathlib import Path
from typing import Annotated, Any

import httpx
from cryptography.fernet import Fernet, InvalidToken
from pydantic import Field

from decision_engines import InvalidInputError, RefusedError
from models.database import Database
from service.settings import Settings

Address = Annotated[str, Field(strict=True, min_length=1, max_length=2000)]

TIMEOUT_S = 15.0
_MAX_REPLY_BYTES = 50_000_000
_LOOPBACK = ("localhost", "127.0.0.1", "::1")


class OutboundError(Exception):
    """A call failed. The message holds no secret."""

    def __init__(self, message: str, *, is_transient: bool = False) -> None:
        super().__init__(message)
        self.is_transient = is_transient


class Outbound:
    def __init__(self, settings: Settings, database: Database) -> None:
        self._allowed = {host.strip().lower() for host in settings.outbound_hosts.split(",")} - {""}
        self._secret = settings.secret_key
        self._key_file = Path(f"{database.location}.key") if database.is_sqlite else None

    def check(self, url: str) -> httpx.URL:
        try:
            address = httpx.URL(url)
        except (httpx.InvalidURL, ValueError):
            raise InvalidInputError("url", "it is not an address; give one such as https://host/path.") from None
        if address.scheme != "https" and not (address.scheme == "http" and address.host in _LOOPBACK):
            raise InvalidInputError("url", "it must begin with https://, unless it is on this machine.")
        if address.userinfo:
            raise InvalidInputError("url", "it holds a user name or password, which would be shown; remove them.")
        if address.netloc.decode() not in self._allowed:
            problem = (
                f"{address.netloc.decode()} is not allowed; ask the operator to add it to TRIALHELM_OUTBOUND_HOSTS."
            )
            raise InvalidInputError("url", problem, "host_not_allowed")
        return address

    def post(self, url: str, **request: Any) -> tuple[int, bytes]:
        """The reply's status and body. A redirect is a reply like any other, and is not followed."""
        try:
            address = self.check(url)  # again, since the list may have changed
        except InvalidInputError as error:
            raise OutboundError(error.problem) from None
        deadline, body = time.monotonic() + TIMEOUT_S, bytearray()
        headers = {"Accept-Encoding": "identity", **request.pop("headers", {})}
        try:
            with (
                httpx.Client(timeout=TIMEOUT_S, trust_env=address.host not in _LOOPBACK) as client,
                client.stream("POST", address, headers=headers, **request) as reply,
            ):
                for chunk in reply.iter_bytes():
                    body += chunk
                    if len(body) > _MAX_REPLY_BYTES:
                        raise OutboundError(f"The reply from {address.host} is over {_MAX_REPLY_BYTES:,} bytes.")
                    if time.monotonic() > deadline:
                        raise httpx.ReadTimeout("")
                return reply.status_code, bytes(body)
        except httpx.TimeoutException:
            raise OutboundError(
                f"{address.host} did not answer within {TIMEOUT_S:g} seconds.", is_transient=True
            ) from None
        except httpx.HTTPError as error:
            raise OutboundError(
                f"The call to {address.host} failed ({type(error).__name__}).", is_transient=True
            ) from None

    def seal(self, secret: str) -> str:
        return self._cipher().encrypt(secret.encode()).decode()

    def unseal(self, sealed: str) -> str:
        try:
            return self._cipher().decrypt(sealed).decode()
        except (InvalidToken, RefusedError):
            raise OutboundError(
                "The stored secret cannot be read with this TRIALHELM_SECRET_KEY; set it again."
            ) from None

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
