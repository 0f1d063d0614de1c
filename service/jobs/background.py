"""The threads that run beside the server: simulations, webhook deliveries, REDCap pulls and follow-up."""

import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from functools import partial

from models.database import Database
from service.common.logs import log
from service.common.outbound import Outbound
from service.intake.redcap.sync import sync_next
from service.jobs.executors import Pool
from service.jobs.follow_up import FollowUp
from service.jobs.worker import Worker
from service.settings import Settings
from service.webhooks.deliveries import Courier

_POLL_S, _AFTER_A_FAULT_S = 0.25, 5


@contextmanager
def in_background(settings: Settings, *, calls_out: bool = True) -> Iterator[None]:
    """Until the block ends. A simulation that is under way then goes back in the queue."""
    stopping = threading.Event()
    with (
        closing(Database(settings.database_url)) as database,
        closing(Pool(settings.simulation_processes, settings.dask_scheduler)) as pool,
        ExitStack() as resources,
    ):
        steps: list[Callable[[], bool]] = []
        if settings.simulation_processes != 0:
            steps.append(Worker(database, pool, stopping).run_next)
        if calls_out:
            outbound = Outbound(settings, database)
            courier = resources.enter_context(closing(Courier(database, outbound)))
            steps += [courier.step, partial(sync_next, database, outbound), FollowUp(database).sweep]
        threads = [threading.Thread(target=_repeat, args=(step, stopping)) for step in steps]
        for thread in threads:
            thread.start()
        try:
            yield
        finally:
            stopping.set()
            for thread in threads:
                thread.join()


def _repeat(step: Callable[[], bool], stopping: threading.Event) -> None:
    while not stopping.is_set():
        try:
            if not step():
                stopping.wait(_POLL_S)
        except Exception:
            # Whatever was claimed lapses and is taken up again, so the thread only has to survive.
            log.exception("background work failed")
            stopping.wait(_AFTER_A_FAULT_S)
