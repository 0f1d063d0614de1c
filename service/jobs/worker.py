"""The worker: takes one job at a time from the database, and spreads its batches over a pool."""

import json
import threading
from concurrent.futures import BrokenExecutor, ThreadPoolExecutor, wait
from functools import partial

from decision_engines import InvalidInputError, RefusedError
from decision_engines.simulation.runner import Executor, Progress
from models.database import Database
from service.common.logs import log
from service.jobs.claims import Claim, claim_next
from service.jobs.executors import InterruptedRunError, Pool
from service.jobs.kinds import KINDS

_RENEW_S = 0.5


class Worker:
    def __init__(self, database: Database, pool: Pool, stopping: threading.Event) -> None:
        self.database, self.pool, self.stopping = database, pool, stopping
        self.progress = 0.0
        self.hint: str | None = None

    def run_next(self) -> bool:
        """False if no job is waiting."""
        claim = claim_next(self.database)
        if claim is not None:
            self._work(claim)
        return claim is not None

    def _work(self, claim: Claim) -> None:
        self.progress, self.hint = 0.0, None
        abandoned, fields = threading.Event(), {"fields": {"job": claim.job_id}}
        execute = partial(self.pool.run, should_stop=abandoned.is_set, explain=self._explain)
        log.info("job started", extra=fields)
        # The job runs in a thread of its own, so that its claim is renewed however long a batch takes.
        with ThreadPoolExecutor(1) as thread:
            job = thread.submit(_compute, claim, execute, partial(setattr, self, "progress"))
            try:
                while not wait([job], _RENEW_S).done and not self.stopping.is_set():
                    if not claim.renew(self.progress, self.hint) or claim.should_give_way():
                        break
            finally:
                abandoned.set()
        try:
            result = job.result()
        except InterruptedRunError:
            claim.hand_back()
        except BrokenExecutor:
            log.error("a simulation process was lost; its job will be taken up again", extra=fields)
            self.pool.close()
        except (InvalidInputError, RefusedError) as error:
            claim.fail(str(error))
        except Exception as error:
            log.exception("job failed", extra=fields)
            self.pool.close()
            claim.fail(f"The job failed: {type(error).__name__}: {error}")
        else:
            claim.finish(result)
            log.info("job done", extra=fields)

    def _explain(self, cause: str | None) -> None:
        hint = cause and f"{cause} The job will continue by itself once that is fixed."
        if hint and hint != self.hint:
            log.warning("a job is waiting", extra={"fields": {"cause": cause}})
        self.hint = hint


def _compute(claim: Claim, execute: Executor, progress: Progress) -> str:
    kind = KINDS[claim.kind]
    return kind.compute(kind.request.model_validate(json.loads(claim.request)), execute, progress)
