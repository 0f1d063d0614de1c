"""Simulations and calibrations as jobs."""

import csv
import io
import json
import os
import signal
import subprocess
import time

import psutil
import pytest
from distributed import LocalCluster
from typer.testing import CliRunner

from decision_engines import ENGINES
from decision_engines.simulation.runner import SimulationRequest, simulate
from models.database import Database
from service.cli.app import app
from service.jobs import claims, store
from service.jobs.executors import Pool
from tests.support.server import COMMAND, ok, refused, serving, serving_process, wait_until


def request(kind="maxed", **changes):
    about = ENGINES[kind].about
    return {"design": about.example, "scenarios": [about.example_scenario], "trials": 12_000, "seed": 3} | changes


LONG = request("bqd", trials=1_000_000)


def here(body):
    return [result.model_dump() for result in simulate(SimulationRequest(**body))]


def submit(api, body, route="/v1/simulations"):
    return f"{route}/{ok(api.post(route, body), 202)['id']}"


def until(api, job, condition):
    wait_until(lambda: time.sleep(0.05) or condition(ok(api.get(job))))
    return ok(api.get(job))


def finished(api, job):
    return until(api, job, lambda reply: reply["status"] not in ("queued", "running"))


@pytest.mark.only_on("postgresql")
@pytest.mark.slow
def test_jobs_run_in_turn_can_be_canceled_and_explain_a_failure(database_url):
    with serving(database_url, simulation_processes=2) as api:
        long, short = submit(api, LONG), submit(api, request())
        until(api, long, lambda reply: reply["progress"] > 0)
        assert ok(api.get(short))["status"] == "queued"
        assert ok(api.request("DELETE", long))["status"] == "canceled"
        done = finished(api, short)
        assert (done["status"], done["progress"], done["results"]) == ("done", 1, here(request()))
        assert (ok(api.get(long))["results"], ok(api.request("DELETE", short))["status"]) == (None, "done")

        calibration = {"design": request()["design"], **ENGINES["maxed"].about.example_calibration, "trials": 1000}
        result = finished(api, submit(api, calibration, "/v1/calibrations"))["result"]
        assert result["design"]["stop_cutoff"] == result["value"]
        failed = finished(api, submit(api, calibration | {"high": 0.55}, "/v1/calibrations"))
        assert (failed["status"], "Widen the range" in failed["error"]) == ("failed", True)
        assert [job["status"] for job in api.every("/v1/simulations")] == ["canceled", "done"]


@pytest.mark.slow
def test_one_process_several_and_dask_give_the_same_result(tmp_path):
    bodies = [
        request(kind, trials=ENGINES[kind].batch_size * 2 + 7)
        for kind in ("efftox", "maxed", "seamless", "bqd", "boin")
    ]
    expected, pool = list(map(here, bodies)), Pool(2)
    assert [
        [each.model_dump() for each in simulate(SimulationRequest(**body), pool.run)] for body in bodies
    ] == expected
    pool.close()
    options = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        serving(
            f"sqlite:///{tmp_path}/t.db", simulation_processes=None, dask_scheduler=cluster.scheduler_address
        ) as api,
    ):
        assert [finished(api, submit(api, body))["results"] for body in bodies] == expected
        assert cluster.scheduler.n_tasks >= 3 * len(bodies)


@pytest.mark.only_on("sqlite")
@pytest.mark.slow
def test_a_job_is_picked_up_again_after_its_server_is_killed(database_url, tmp_path):
    body = request("bqd", trials=1500)
    with serving_process(database_url, tmp_path) as api:
        job = submit(api, body)
        until(api, job, lambda reply: reply["progress"] > 0)
        children = psutil.Process(api.process.pid).children()
        assert [child.nice() for child in children if "spawn_main" in str(child.cmdline())][:1] == [19]
        api.process.send_signal(signal.SIGKILL)
    wait_until(lambda: all(not each.is_running() or each.status() == psutil.STATUS_ZOMBIE for each in children))

    environment = os.environ | {"TRIALHELM_DATABASE_URL": database_url}
    with serving(database_url) as api, subprocess.Popen([*COMMAND, "worker"], env=environment) as worker:
        try:
            assert ok(api.get(job))["status"] == "running"
            assert finished(api, job)["results"] == here(body)
            long = submit(api, LONG)
            until(api, long, lambda reply: reply["status"] == "running")
        finally:
            worker.terminate()
        assert (worker.wait(), ok(api.get(long))["status"]) == (0, "queued")


def test_a_lapsed_claim_cannot_write_and_a_job_that_keeps_crashing_fails(own_api, monkeypatch):
    job, database = submit(own_api, request()), Database(own_api.database_url)
    held = claims.claim_next(database)
    assert claims.claim_next(database) is None
    monkeypatch.setattr(claims, "LEASE_S", -1)
    assert held.renew(0.5)
    assert claims.claim_next(database).job_id == held.job_id
    held.finish("[]")
    assert (held.renew(0.9), ok(own_api.get(job))["status"]) == (False, "running")
    assert [claims.claim_next(database) is None for _ in range(2)] == [False, True]
    assert "lost 3 times" in ok(own_api.get(job))["error"]
    database.close()


@pytest.mark.parametrize(
    ("changes", "code", "detail"),
    [
        (
            {"scenarios": [{"toxicity": [0.1], "efficacy": [0.1, 0.2]}]},
            "invalid_input",
            "scenarios.0.toxicity: got 1 values",
        ),
        ({"scenarios": [{"toxicity": [0.1, 1.2], "efficacy": [0.1, 0.2]}]}, "invalid_input", "scenarios.0.toxicity.1"),
        ({"scenarios": [{"toxicity": [0.1, 0.2], "efficacy": [-0.1, 0.2]}]}, "invalid_input", "scenarios.0.efficacy.0"),
        ({"trials": 10**9}, "invalid_input", "trials"),
        ({"trials": 10**6, "scenarios": request()["scenarios"] * 3}, "limit_exceeded", "2,000,000"),
    ],
)
def test_a_bad_job_is_refused_at_once(api, changes, code, detail):
    before = api.every("/v1/simulations")
    assert detail in refused(api.post("/v1/simulations", request(**changes)), 422, code)
    assert api.every("/v1/simulations") == before


def test_who_may_see_a_job_and_how_many_may_wait(own_api, monkeypatch):
    job = submit(own_api, request())
    monitor = own_api.as_role("monitor", blinded=False)
    ok(monitor.get(job))
    refused(own_api.as_role("monitor").get(job), 403)  # who is blinded
    refused(monitor.request("DELETE", job), 403)
    refused(own_api.as_role("coordinator").get(job), 403)
    limited = own_api.as_role("statistician", trials=["one"])
    refused(limited.get(job), 404, "job_not_found")
    ok(limited.get(submit(limited, request())))
    monkeypatch.setattr(store, "MAX_UNFINISHED", 2)
    refused(own_api.post("/v1/simulations", request()), 429, "queue_full")


def test_the_commands_print_a_table_csv_or_json(tmp_path):
    body = request(trials=500, scenarios=[{"name": "=A1", "toxicity": [0.1, 0.1], "efficacy": [0.1, 0.3]}])
    for name in ("design", "scenarios"):
        (tmp_path / name).write_text(json.dumps(body[name]))

    def run(command, *options, stream="stdout"):
        arguments = [command, str(tmp_path / "design"), *options, "--trials", "500", "--seed", "3", "--processes", "1"]
        return getattr(CliRunner().invoke(app, arguments, catch_exceptions=False), stream)

    (expected,), file = here(body), ("--scenarios", str(tmp_path / "scenarios"))
    assert json.loads(run("simulate", *file, "--format", "json")) == {"results": [expected]}
    rows = list(csv.reader(io.StringIO(run("simulate", *file, "--format", "csv"))))
    assert rows[2][:4] == ["'=A1", "selection", "2", str(expected["selection"]["2"])]
    assert f"{expected['selection']['2']:.1%}" in run("simulate", "--toxicity", "0.1, 0.1", "--efficacy", ".1,.3")
    assert "numbers between commas" in run("simulate", "--toxicity", "0.1;0.1", "--efficacy", "x", stream="stderr")
    assert run("calibrate", "stop_cutoff", "--toxicity", ".1,.1", "--efficacy", ".1,.1").startswith(
        "With stop_cutoff at"
    )
