"""Running batches on a Dask cluster, which may go away and come back, or have no workers."""

import asyncio
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import CancelledError
from contextlib import suppress
from itertools import islice
from typing import Any

from decision_engines import RefusedError
from decision_engines.simulation.results import Totals
from decision_engines.simulation.runner import Batch

PATIENCE_S = 10.0
NO_SCHEDULER = "No Dask scheduler answers at TRIALHELM_DASK_SCHEDULER."
NO_WORKERS = "The Dask scheduler has no workers."
_POLL_S, _ASK_EVERY_S, _BEFORE_RECONNECTING_S = 0.1, 1.0, 0.5

Explain = Callable[[str | None], None]
"""It is told what a run is waiting for, or None. To give up, it raises."""


class _LostError(Exception):
    """The connection, and with it whatever was under way."""


def run_on_cluster(
    scheduler: str, function: Callable[[Batch], Totals], batches: Iterable[Batch], explain: Explain
) -> Generator[Totals | None, None, None]:
    """The totals in order, with None between them while it waits. After an outage, only unanswered batches are rerun.

    Each run makes its own connection, since Dask's client closes for good once its scheduler has been away a while.
    """
    source, unanswered = iter(batches), deque[Batch]()
    # A loop of our own, since Dask's blocking client leaves a thread behind whenever it fails to connect.
    with asyncio.Runner(loop_factory=asyncio.new_event_loop) as runner:
        while True:
            connection = _Connection(function)
            try:
                runner.run(connection.open(scheduler))
                while True:
                    explain(None if connection.threads else NO_WORKERS)
                    unanswered.extend(islice(source, max(0, 2 * max(connection.threads, 8) - len(unanswered))))
                    if not unanswered:
                        return
                    totals = runner.run(connection.oldest(unanswered))
                    if totals is not None:
                        unanswered.popleft()
                    yield totals
            except _LostError:
                explain(NO_SCHEDULER)
            finally:
                runner.run(connection.close())
            time.sleep(_BEFORE_RECONNECTING_S)
            yield None


class _Connection:
    def __init__(self, function: Callable[[Batch], Totals]) -> None:
        self.threads = 0
        self._function, self._next_asking = function, 0.0
        self._client: Any = None
        self._sent: deque[Any] = deque()
        self._fetching: asyncio.Future[Totals] | None = None

    async def open(self, scheduler: str) -> None:
        try:
            from distributed import Client
        except ImportError:
            message = "TRIALHELM_DASK_SCHEDULER is set, but Dask is not installed. Install trialhelm's dask extra."
            raise RefusedError("dask_unavailable", message) from None
        try:
            self._client = Client(scheduler, timeout=PATIENCE_S, set_as_default=False, asynchronous=True)  # type: ignore[no-untyped-call]
            async with asyncio.timeout(PATIENCE_S):
                await self._client
                await self._count_threads()
        except OSError:
            raise _LostError from None
        except (ValueError, TypeError):
            message = "TRIALHELM_DASK_SCHEDULER is not an address such as tcp://scheduler.example.org:8786."
            raise RefusedError("dask_unavailable", message) from None

    async def oldest(self, unanswered: deque[Batch]) -> Totals | None:
        """Sends those not yet sent, and gives the first one's totals if they are ready soon."""
        if self._client.status != "running":
            raise _LostError
        self._sent.extend(
            [
                self._client.submit(self._function, each, pure=False)
                for each in islice(unanswered, len(self._sent), None)
            ]
        )
        first = self._sent[0]
        # With no time limit, since a worker that is slow to hand its result over is no outage.
        self._fetching = self._fetching or asyncio.ensure_future(first)
        try:
            await asyncio.wait_for(self._count_threads(), PATIENCE_S)
            if not (await asyncio.wait([self._fetching], timeout=_POLL_S))[0]:
                return None
            totals = self._fetching.result()
        except Exception as error:
            # Dask has many errors for a connection that ends in the middle of a call.
            is_lost = isinstance(error, OSError | CancelledError) or self._client.status != "running"
            if is_lost and first.status != "error":
                raise _LostError from None
            raise
        self._sent.popleft()
        self._fetching = None
        return totals

    async def close(self) -> None:
        """The scheduler then drops whatever this connection had sent."""
        if self._fetching is not None:
            self._fetching.cancel()
        if self._client is not None:
            with suppress(OSError, CancelledError):
                await self._client.close(PATIENCE_S)

    async def _count_threads(self) -> None:
        """Asking now and then is also how a scheduler that has gone silent is noticed."""
        if time.monotonic() >= self._next_asking:
            self.threads = sum((await self._client.nthreads()).values())
            self._next_asking = time.monotonic() + _ASK_EVERY_S
