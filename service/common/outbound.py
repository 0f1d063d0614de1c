"""Calls to other systems: only to hosts that the operator allows."""

import asyncio
import math
from dataclasses import dataclass
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from typing import Annotated, Any

import httpx
from pydantic import Field

from decision_engines import InvalidInputError
from models.database import Database
from service.common import network
from service.common.sealing import Sealer
from service.settings import LOOPBACK, Settings

Address = Annotated[str, Field(strict=True, min_length=1, max_length=2000)]

TIMEOUT_S = 15.0
_MAX_REPLY_BYTES = 50_000_000


class OutboundError(Exception):
    """A call failed. The message holds no secret."""

    def __init__(self, message: str, *, is_transient: bool = False, retry_after_s: int = 0) -> None:
        super().__init__(message)
        self.is_transient, self.retry_after_s = is_transient, retry_after_s


@dataclass(frozen=True)
class Reply:
    status: int
    body: bytes
    location: str
    """Where a redirect points, without its query, which may hold a secret."""
    retry_after_s: int
    """The wait that it asks for, or 0. Whoever heeds it sets a bound."""


class Outbound:
    def __init__(self, settings: Settings, database: Database) -> None:
        self._allowed = {host.strip().lower() for host in settings.outbound_hosts.split(",")} - {""}
        self.sealer = Sealer(settings, database)

    def check(self, url: str) -> httpx.URL:
        try:
            address = httpx.URL(url)
            host = address.host  # which decodes it, and may fail
            if not 0 <= (address.port or 0) <= 65535:
                raise ValueError
        except (httpx.InvalidURL, ValueError):
            raise InvalidInputError("url", "it is not an address; give one such as https://host/path.") from None
        if address.scheme != "https" and not (address.scheme == "http" and host in LOOPBACK):
            raise InvalidInputError("url", "it must begin with https://, unless it is on this machine.")
        if address.userinfo:
            raise InvalidInputError("url", "it holds a user name or password, which would be shown; remove them.")
        # httpx drops a default port, which the list may give or leave out.
        endings = ("", f":{network.DEFAULT_PORTS[address.scheme]}") if address.port is None else ("",)
        if not any(address.netloc.decode() + each in self._allowed for each in endings):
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
        try:
            # Named, since an older Uvicorn makes uvloop the default, and that has a resolver and TLS of its own.
            with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
                return runner.run(_post(address, request))
        except TimeoutError:
            message = f"{address.host} did not answer within {TIMEOUT_S:g} seconds{network.route_to(address)}."
        except network.UnreachableError as error:
            message = f"The call to {address.host} failed: {error}."
        raise OutboundError(message, is_transient=True)

    def unseal(self, sealed: str) -> str:
        secret = self.sealer.unseal(sealed)
        if secret is None:
            raise OutboundError(
                "The stored secret cannot be read with this TRIALHELM_SECRET_KEY; enter the secret again."
            )
        return secret


async def _post(address: httpx.URL, request: dict[str, Any]) -> Reply:
    body = bytearray()
    async with (
        network.client_for(address) as client,
        asyncio.timeout(TIMEOUT_S),
        client.stream("POST", address, **request) as reply,
    ):
        async for chunk in reply.aiter_bytes():
            body += chunk
            if len(body) > _MAX_REPLY_BYTES:
                raise OutboundError(f"The reply from {address.host} is over {_MAX_REPLY_BYTES:,} bytes.")
    location = reply.headers.get("Location", "").partition("?")[0]
    return Reply(reply.status_code, bytes(body), location, _seconds(reply.headers.get("Retry-After", "")))


def _seconds(retry_after: str) -> int:
    """It is a number of seconds or a date. Anything else asks for no wait."""
    try:
        if retry_after.isdecimal():
            return int(retry_after)
        moment = parsedate_to_datetime(retry_after)
        return max(0, math.ceil((moment.replace(tzinfo=moment.tzinfo or UTC) - datetime.now(UTC)).total_seconds()))
    except (ValueError, OverflowError):
        return 0
