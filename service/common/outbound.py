"""Calls to other systems: only to hosts that the operator allows."""

import time
from dataclasses import dataclass
from typing import Annotated, Any

import httpx
from pydantic import Field

from decision_engines import InvalidInputError
from models.database import Database
from service.common.sealing import Sealer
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


@dataclass(frozen=True)
class Reply:
    status: int
    body: bytes
    location: str
    """Where a redirect points, without its query, which may hold a secret."""


class Outbound:
    def __init__(self, settings: Settings, database: Database) -> None:
        self._allowed = {host.strip().lower() for host in settings.outbound_hosts.split(",")} - {""}
        self.sealer = Sealer(settings, database)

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

    def post(self, url: str, **request: Any) -> Reply:
        """A redirect is a reply like any other, and is not followed."""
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
                return Reply(reply.status_code, bytes(body), reply.headers.get("Location", "").partition("?")[0])
        except httpx.TimeoutException:
            raise OutboundError(
                f"{address.host} did not answer within {TIMEOUT_S:g} seconds.", is_transient=True
            ) from None
        except httpx.HTTPError as error:
            raise OutboundError(
                f"The call to {address.host} failed ({type(error).__name__}).", is_transient=True
            ) from None

    def unseal(self, sealed: str) -> str:
        secret = self.sealer.unseal(sealed)
        if secret is None:
            raise OutboundError("The stored secret cannot be read with this TRIALHELM_SECRET_KEY; set it again.")
        return secret
