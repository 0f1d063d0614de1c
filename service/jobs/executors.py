"""Where batches of simulated trials run: on this host's cores at low priority, or on a Dask cluster."""

import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Future, ProcessPoolExecutor, wait
from contextlib import closing
from functools import partial
from itertools import islice

from decision_engines.simulation.results import Totals
from decision_engines.simulation.runner import Batch
from service import __version__
from service.jobs.cluster import Explain, run_on_cluster


class InterruptedRunError(Exception):
    """The run was told to stop."""


def core_count() -> int:
    """Within any CPU quota, since a container sees all of its host's cores."""
    from loky import cpu_count  # here, so that only a server that simulates pays for loading it

    return int(cpu_count())


class Pool:
    """Starts its processes when first needed."""

    def __init__(self, processes: int | None, dask_scheduler: str | None = None) -> None:
        self._processes, self._scheduler = processes, dask_scheduler
        self._executor: ProcessPoolExecutor | None = None

    def run(
        self,
        batches: Iterable[Batch],
        should_stop: Callable[[], bool] = lambda: False,
        explain: Explain = lambda _: None,
    ) -> Iterator[Totals]:
        """Their totals, in order. Only a few are under way at once, so memory does not grow with their number."""
        function = partial(_run_batch, version=__version__)
        if self._scheduler is None:
            steps = self._run_here(function, batches)
        else:
            steps = run_on_cluster(self._scheduler, function, batches, explain)
        with closing(steps):
            for totals in steps:
                if should_stop():
                    raise InterruptedRunError
                if totals is not None:
                    yield totals

    def close(self) -> None:
        """The pool may be used again afterwards."""
        executor, self._executor = self._executor, None
        if executor is not None:
            executor.shutdown(cancel_futures=True)

    def _run_here(
        self, function: Callable[[Batch], Totals], batches: Iterable[Batch]
    ) -> Generator[Totals | None, None, None]:
        """With None between the totals while it waits."""
        processes = self._processes or core_count()
        if self._executor is None:
            # Forking would copy the server's threads, locks and connections.
            self._executor = ProcessPoolExecutor(processes, multiprocessing.get_context("spawn"), _become_worker)
        source, running = iter(batches), deque[Future[Totals]]()
        try:
            while True:
                for batch in islice(source, 2 * processes - len(running)):
                    running.append(self._executor.submit(function, batch))
                if not running:
                    return
                yield running.popleft().result() if wait([running[0]], timeout=0.1).done else None
        finally:
            for future in running:
                future.cancel()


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
