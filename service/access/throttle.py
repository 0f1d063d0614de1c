"""Slows the guessing of tokens, for each client address, without holding up tokens that are known to be good."""

import asyncio
import ipaddress
import time
from collections.abc import Awaitable, Callable
from typing import TypeVar

from cachetools import LRUCache

from service.access.tokens import digest
from service.common.errors import BusyError, UnauthenticatedError
from service.common.logs import log

FREE_FAILURES, SECONDS_EACH, LONGEST_WAIT_S = 5, 1.0, 10.0
Answer = TypeVar("Answer")


class Throttle:
    """Each failure is a second of debt. Past the free ones, every answer waits for it, the right guess's too.

    Use it from the event loop alone. A wait holds no thread.
    """

    def __init__(self) -> None:
        self._debt_ends: LRUCache[str, float] = LRUCache(100_000)
        self._familiar: LRUCache[str, bool] = LRUCache(10_000)

    async def attempt(self, address: str | None, secret: str, check: Callable[[], Awaitable[Answer]]) -> Answer:
        if self._familiar.get(digest(secret)):  # this process has seen that the token was really issued
            return await check()
        client = _network(address)
        # A system that keeps sending one mistyped token waits alone, or it would shut out its whole site.
        repeater = f"{client} {digest(secret)}"
        debtor = repeater if repeater in self._debt_ends else client
        self._wait_for(debtor)
        try:
            answer = await check()
        except UnauthenticatedError as error:
            if error.was_issued:  # a revoked token is no guess
                self._familiar[digest(secret)] = True
                raise
            wait = self._wait_for(debtor)
            self._debt_ends[debtor] = max(self._debt_ends.get(debtor, 0), time.monotonic()) + SECONDS_EACH
            log.warning("an unknown token was sent", extra={"fields": {"client": client}})
            await asyncio.sleep(wait)
            # Only now, or a repeat would learn the answer sooner.
            self._debt_ends.setdefault(repeater, time.monotonic() + SECONDS_EACH)
            raise
        await asyncio.sleep(self._wait_for(debtor))
        self._familiar[digest(secret)] = True
        return answer

    def _wait_for(self, debtor: str) -> float:
        wait = self._debt_ends.get(debtor, 0) - time.monotonic() - (FREE_FAILURES - 1) * SECONDS_EACH
        if wait > LONGEST_WAIT_S:
            raise BusyError("too_many_failures", "Too many wrong tokens came from this address. Try again shortly.")
        return max(wait, 0)


def _network(address: str | None) -> str:
    """One IPv6 client has a whole /64 to choose from."""
    try:
        parsed = ipaddress.ip_address(address or "")
    except ValueError:
        return "unknown"
    if isinstance(parsed, ipaddress.IPv4Address):
        return str(parsed)
    return str(parsed.ipv4_mapped or ipaddress.IPv6Network((int(parsed), 64), strict=False))
