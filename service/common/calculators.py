"""The calculators' own capacity, so that no amount of calculating keeps a halt waiting.

A calculator is whatever computes at a caller's request and changes no trial. A whole route becomes one with
`dependencies=[CALCULATOR]`, and a part of one with `with calculating():`. Either comes after the body has been read.
"""

import asyncio
import threading
import time
from collections.abc import AsyncIterator, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from anyio import from_thread
from fastapi import Depends
from starlette.types import ASGIApp, Receive, Scope, Send

from decision_engines.numerics import checkpoints
from service.common.errors import BusyError

PLACES = 2
MOST_WAITING = 24  # each may hold one of the server's 40 threads
WAIT_S = 0.5
LONGEST_PAUSE_S = 1.0


class _ClientLeftError(Exception):
    """It is no refusal, so that no calculation takes it for a fault in its data."""


class Calculators:
    """Middleware that holds one server process's places, and gives each request a turn at them."""

    def __init__(self, app: ASGIApp) -> None:
        self.app = app
        self._free, self._waiting = asyncio.Semaphore(PLACES), 0
        self._changes: set[_Turn] = set()
        """The requests under way that may change something."""
        self.no_change_is_under_way = threading.Event()
        self.no_change_is_under_way.set()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        turn = _Turn(self, receive)
        if scope.get("method") in ("POST", "PUT", "PATCH", "DELETE"):
            self._changes.add(turn)
            self.no_change_is_under_way.clear()
        context = _turn.set(turn)
        try:
            await self.app(scope, receive, send)
        finally:
            _turn.reset(context)
            self._stop_giving_way_to(turn)

    def _stop_giving_way_to(self, turn: "_Turn") -> None:
        self._changes.discard(turn)
        if not self._changes:
            self.no_change_is_under_way.set()

    async def take_place(self, turn: "_Turn") -> None:
        """A short wait lets a burst of small requests through."""
        self._stop_giving_way_to(turn)
        self._waiting += 1
        try:
            async with asyncio.timeout(WAIT_S if self._waiting <= MOST_WAITING else 0):
                await self._free.acquire()
        except TimeoutError:
            message = "The calculators are busy with other requests. Try again in a few seconds."
            raise BusyError("calculators_busy", message, retry_after_s=5) from None
        finally:
            self._waiting -= 1

    def free_place(self) -> None:
        self._free.release()


class _Turn:
    def __init__(self, calculators: Calculators, receive: Receive) -> None:
        self._calculators, self._receive = calculators, receive
        self._may_pause_at = 0.0

    async def begin(self) -> None:
        await self._calculators.take_place(self)
        self._leaving = asyncio.create_task(self._wait_for_client_to_leave())

    def end(self) -> None:
        self._leaving.cancel()
        self._calculators.free_place()

    @contextmanager
    def watched(self) -> Iterator[None]:
        try:
            with checkpoints.watched_by(self._at_checkpoint):
                yield
        except _ClientLeftError:
            raise BusyError("calculators_busy", "The client left before the answer was ready.") from None

    async def _wait_for_client_to_leave(self) -> None:
        while (await self._receive())["type"] != "http.disconnect":
            pass

    def _at_checkpoint(self) -> None:
        """Threads share one interpreter, so it pauses for a change. It still works a fifth of the time at least."""
        if (began := time.monotonic()) >= self._may_pause_at:
            self._calculators.no_change_is_under_way.wait(LONGEST_PAUSE_S)
            self._may_pause_at = began + 1.25 * (time.monotonic() - began)
        if self._leaving.done():
            raise _ClientLeftError


_turn: ContextVar[_Turn] = ContextVar("turn")


@contextmanager
def calculating() -> Iterator[None]:
    """For a request's own thread. A command, which has its process to itself, needs no place."""
    turn = _turn.get(None)
    if turn is None or checkpoints.watcher.get():  # or it has one already
        yield
        return
    from_thread.run(turn.begin)
    try:
        with turn.watched():
            yield
    finally:
        from_thread.run_sync(turn.end)


async def _calculator() -> AsyncIterator[None]:
    """The place is taken before the body is checked, and kept until the reply is made, since both can be long."""
    turn = _turn.get()
    await turn.begin()
    try:
        with turn.watched():
            yield
    finally:
        turn.end()


CALCULATOR = Depends(_calculator, scope="function")
