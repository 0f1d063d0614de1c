"""Jobs with nowhere to run, against a real Dask scheduler that is stopped and started again."""

import asyncio
import json
import threading
from contextlib import closing, contextmanager

import pytest
from distributed import Reschedule, Scheduler, Worker
from typer.testing import CliRunner

from decision_engines import ENGINES
from decision_engines.simulation.runner import Batch
from models.database import Database
from service.cli.app import app
from service.jobs import claims, cluster, store
from tests.service.test_jobs import finished, here, request, submit, until
from tests.support.server import free_port, ok, serving

SIMULATION = request("boin", trials=300)
CALIBRATION = {"design": request()["design"], **ENGINES["maxed"].about.example_calibration, "trials": 1000}
STUDY = {
    "designs": [{"name": "BOIN", "design": SIMULATION["design"]}],
    "scenarios": SIMULATION["scenarios"],
    "trials": 300,
}


class Dask:
    """A scheduler that comes back at the same address, with one worker or none."""

    def __init__(self, loop):
        self.loop, self.port, self.scheduler, self.worker = loop, free_port(), None, None
        self.address = f"tcp://127.0.0.1:{self.port}"

    def _run(self, make):
        async def awaited():
            return await make()

        return asyncio.run_coroutine_threadsafe(awaited(), self.loop).result()

    def start(self):
        options = {"host": "127.0.0.1", "port": self.port, "dashboard": False, "dashboard_address": "127.0.0.1:0"}
        self.scheduler = self._run(lambda: Scheduler(**options))

    def add_worker(self):
        options = {"host": "127.0.0.1", "nthreads": 1, "memory_limit": 0, "dashboard_address": "127.0.0.1:0"}
        self.worker = self._run(lambda: Worker(self.address, **options))

    def stop(self):
        for each in filter(None, (self.worker, self.scheduler)):
            self._run(each.close)
        self.scheduler = self.worker = None


@pytest.fixture
def dask(monkeypatch):
    monkeypatch.setattr(cluster, "PATIENCE_S", 2.0)
    loop = asyncio.new_event_loop()
    thread = threading.Thread(target=loop.run_forever)
    thread.start()
    made = Dask(loop)
    try:
        yield made
    finally:
        made.stop()
        loop.call_soon_threadsafe(loop.stop)
        thread.join()


@contextmanager
def serving_with(address, tmp_path):
    with serving(f"sqlite:///{tmp_path}/trials.db", simulation_processes=None, dask_scheduler=address) as api:
        yield api


def waits_for(api, job, cause):
    reply = until(api, job, lambda reply: cause in (reply["hint"] or "") or reply["finished_at"])
    assert reply["status"] == "running", reply["error"]


@pytest.mark.slow
def test_every_kind_of_job_outwaits_an_outage_and_says_what_it_waits_for(dask, tmp_path):
    with serving_with(dask.address, tmp_path) as api:
        for route, body in (("simulations", SIMULATION), ("calibrations", CALIBRATION), ("studies", STUDY)):
            job = submit(api, body, f"/v1/{route}")
            waits_for(api, job, cluster.NO_SCHEDULER)
            dask.start()
            waits_for(api, job, cluster.NO_WORKERS)
            assert cluster.NO_WORKERS in api.every(f"/v1/{route}")[0]["hint"]
            dask.add_worker()
            done = finished(api, job)
            assert (done["status"], done["hint"]) == ("done", None), done["error"]
            dask.stop()


@pytest.mark.slow
def test_an_outage_in_the_middle_of_a_job_changes_no_result(dask, tmp_path, monkeypatch):
    body = request("boin", trials=3 * ENGINES["boin"].batch_size)
    expected, run, may_go_on = here(body), Batch.run, threading.Event()

    def held_after_the_first(batch):
        if batch.number and not may_go_on.is_set():
            raise Reschedule
        return run(batch)

    monkeypatch.setattr(Batch, "run", held_after_the_first)
    dask.start()
    dask.add_worker()
    with serving_with(dask.address, tmp_path) as api:
        job = submit(api, body)
        until(api, job, lambda reply: reply["progress"] > 0)
        dask.stop()
        waits_for(api, job, cluster.NO_SCHEDULER)
        may_go_on.set()
        dask.start()
        dask.add_worker()
        assert finished(api, job)["results"] == expected


@pytest.mark.slow
def test_a_waiting_job_can_be_canceled_and_a_batchs_own_error_is_no_outage(dask, tmp_path, monkeypatch):
    def unreadable(batch):
        raise OSError("a worker's own trouble")

    with serving_with(dask.address, tmp_path) as api:
        first, second = submit(api, SIMULATION), submit(api, SIMULATION)
        waits_for(api, first, cluster.NO_SCHEDULER)
        assert ok(api.request("DELETE", first))["hint"] is None
        waits_for(api, second, cluster.NO_SCHEDULER)
        monkeypatch.setattr(Batch, "run", unreadable)
        dask.start()
        dask.add_worker()
        assert "a worker's own trouble" in finished(api, second)["error"]


@pytest.mark.parametrize("address", ["ftp://127.0.0.1:1", "127.0.0.1:port"])
def test_an_address_that_can_never_work_fails_the_job(address, tmp_path):
    with serving_with(address, tmp_path) as api:
        assert "is not an address" in finished(api, submit(api, SIMULATION))["error"]


def test_the_command_does_not_wait_for_a_scheduler(dask, tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "PATIENCE_S", 0.2)
    for name in ("design", "scenarios"):
        (tmp_path / name).write_text(json.dumps(SIMULATION[name]))
    arguments = ["simulate", str(tmp_path / "design"), "--scenarios", str(tmp_path / "scenarios")]
    result = CliRunner().invoke(app, arguments, env={"TRIALHELM_DASK_SCHEDULER": dask.address})
    assert (result.exit_code, cluster.NO_SCHEDULER in result.output) == (1, True)


def test_a_job_that_no_worker_takes_says_so_in_the_api_and_the_console(own_api, monkeypatch):
    monkeypatch.setattr(store, "UNTAKEN_S", 3600)
    first, second = submit(own_api, SIMULATION), submit(own_api, STUDY, "/v1/studies")
    assert ok(own_api.get(second))["hint"] is None
    monkeypatch.setattr(store, "UNTAKEN_S", 0)
    assert "trialhelm worker" in ok(own_api.get(second))["hint"]
    own_api.client.post("/sign-in", data={"token": own_api.token})
    assert "No worker is taking jobs" in own_api.client.get(second.replace("/v1", "/workbench")).text
    monkeypatch.setattr(claims, "LEASE_S", 3600)
    with closing(Database(own_api.database_url)) as database:
        held = claims.claim_next(database)
        assert [ok(own_api.get(job))["hint"] for job in (first, second)] == [None, None]
        monkeypatch.setattr(claims, "LEASE_S", -1)
        held.renew(0.5)
    assert "trialhelm worker" in ok(own_api.get(first))["hint"]
