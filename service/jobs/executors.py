"""Where batches of simulated trials run: on this host's cores at low priority, or on a Dask cluster."""

import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ProcessPoolExecutor, wait
from contextlib import ExitStack
from typing import Any

from decision_engines import RefusedError
from decision_engines.simulation.results import Totals
from decision_engines.simulation.runner import Batch
from service import __version__


class InterruptedRunError(Exception):
    """The run was told to stop."""


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Pool:
    """Starts its processes, or connects to its cluster, when first needed."""

    def __init__(self, processes: int | None, dask_scheduler: str | None = None) -> None:
        self._processes, self._scheduler = processes or core_count(), dask_scheduler
        self._resources = ExitStack()
        self._executor: Any = None
        self._in_flight = 2 * self._processes

    def run(self, batches: Iterable[Batch], should_stop: Callable[[], bool] = bool) -> Iterator[Totals]:
        """Their totals, in order. Only a few are under way at once, so memory does not grow with their number."""
        self._executor = self._executor or self._start()
        running: deque[Future[Totals]] = deque()

        def oldest() -> Totals:
            while not should_stop():
                if wait([running[0]], timeout=0.1).done:
                    return running.popleft().result()
            raise InterruptedRunError

        try:
            for batch in batches:
                running.append(self._executor.submit(_run_batch, batch, __version__))
                if len(running) >= self._in_flight:
                    yield oldest()
            while running:
                yield oldest()
        finally:
            for future in running:
                future.cancel()

    def close(self) -> None:
        """The pool may be used again afterwards."""
        self._executor = None
        self._resources.close()

    def _start(self) -> Any:
        if self._scheduler is None:
            # Forking would copy the server's threads, locks and connections.
            pool = ProcessPoolExecutor(self._processes, multiprocessing.get_context("spawn"), _become_worker)
            self._resources.callback(pool.shutdown, cancel_futures=True)
            return pool
        try:
            from distributed import Client
        except ImportError:
            message = "TRIALHELM_DASK_SCHEDULER is set, but Dask is not installed. Install trialhelm's dask extra."
            raise RefusedError("dask_unavailable", message) from None
        try:
            client: Any = Client(self._scheduler, timeout=10, set_as_default=False)  # type: ignore[no-untyped-call]
        except (OSError, ValueError):
            raise RefusedError("dask_unavailable", "No Dask scheduler answers at TRIALHELM_DASK_SCHEDULER.") from None
        self._resources.callback(client.close)
        self._in_flight = 2 * max(sum(client.nthreads().values()), 8)
        return client.get_executor(pure=False)


def _run_batch(batch: Batch, version: str) -> Totals:
    if version != __version__:
        raise RuntimeError(f"a Dask worker has trialhelm {__version__}, not {version}")
    return batch.run()


def _become_worker() -> None:
    if hasattr(os, "nice"):
        os.nice(19)  # a live decision always comes first
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    """A parent that is killed outright cannot shut its pool down."""
    parent = multiprocessing.parent_process()
    if parent is not None:
        parent.join()
        os._exit(1)
