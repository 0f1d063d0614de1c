"""The cost of a simulated trial, how it scales, and what it does to a live decision."""

import random
import statistics
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

import psutil

from benchmarks.decisions import on_protocol
from benchmarks.timing import milliseconds, report
from decision_engines import Course
from decision_engines.engine.standard.example import SCENARIO
from decision_engines.simulation.runner import SimulationRequest, simulate
from service.jobs.executors import Pool
from tests.support.cases import cases
from tests.support.server import ok, serving_process, wait_until
from tests.support.variants import example

CASES = {
    case["id"]: case["request"]
    for case in cases(*(f"simulations/{kind}" for kind in ("efftox", "maxed", "seamless", "bqd")))
}
EFFTOX = CASES["efftox-table2-scenario2"]
POSITIVE = EFFTOX | {"design": EFFTOX["design"] | {"toxicity_slope": "positive"}}
# For MaxED, the scenario of the paper's table that costs each method most.
MEASURED = {
    "EffTox, 39 patients": (POSITIVE, 4),
    "EffTox, unrestricted slope": (EFFTOX, 4),
    "BQD, 200 patients": (CASES["bqd-scenario-1"], 5),
    "MaxED bht, two doses": (CASES["maxed-table1-bht_a-0.2-0.2"], 0.2),
    **{f"MaxED {method}": (CASES[f"maxed-table1-{method}-0.2-0.2"], 0.2) for method in ("bma", "bit", "independent")},
    "MaxED simon, 90 patients": (CASES["maxed-table2-simon-0.4-0.5"], 0.2),
    "MaxED futility only, 90 patients": (CASES["maxed-table2-bht_futility_only-0.4-0.5"], 0.2),
    "Seamless": (CASES["seamless-table3-scenario-1"], 4),
}


def cpu_per_trial() -> None:
    for name, (body, limit) in MEASURED.items():
        request = SimulationRequest(**body)
        simulate(request.model_copy(update={"trials": 1}))
        started = time.process_time()
        simulate(request)
        batched = 1000 * (time.process_time() - started) / request.trials

        start, (scenario,), rng = Course.start(request.design), request.scenarios, random.Random(1)
        started = time.process_time()
        for _ in range(20):
            list(on_protocol(start, scenario.toxicity, scenario.efficacy, rng))
        looped = 1000 * (time.process_time() - started) / 20
        print(
            f"{name:34} {batched:6.3f} ms of CPU a trial (limit {limit}); a loop over the live engine {looped:4.0f} ms"
        )


def standard() -> None:
    designs = {kind: example(kind) for kind in ("boin", "mtpi", "mtpi2", "three_plus_three", "crm")}
    designs |= {f"TITE {kind}": example(kind, toxicity_window_days=90) for kind in ("boin", "crm")}
    for name, design in designs.items():
        scenario = dict(SCENARIO) | ({"accrual_per_month": 2} if "TITE" in name else {})
        request, seconds = SimulationRequest(design=design, scenarios=[scenario], trials=10_000), []
        for _ in range(1 if "TITE" in name else 5):
            started = time.process_time()
            simulate(request)
            seconds.append(time.process_time() - started)
        print(f"{name:34} {statistics.median(seconds):6.3f} s of CPU for 10,000 trials")


def scaling() -> None:
    for name in ("EffTox, 39 patients", "BQD, 200 patients", "MaxED bht, two doses", "Seamless"):
        body, seconds = MEASURED[name][0], []
        for processes in (1, 2):
            with closing(Pool(processes)) as pool:
                simulate(SimulationRequest(**body | {"seed": 2}), pool.run)  # starts the processes
                started = time.perf_counter()
                simulate(SimulationRequest(**body | {"trials": 300_000 if "MaxED" in name else 16_000}), pool.run)
                seconds.append(time.perf_counter() - started)
        print(f"{name:34} two cores give {seconds[0] / seconds[1]:.2f} times one")


def under_load() -> None:
    with tempfile.TemporaryDirectory() as folder, serving_process(f"sqlite:///{folder}/t.db", Path(folder)) as api:
        server = psutil.Process(api.process.pid)

        def megabytes() -> float:
            return sum(each.memory_info().rss for each in [server, *server.children()]) / 1e6

        def run(body: dict) -> Iterator[dict]:
            job = f"/v1/simulations/{ok(api.post('/v1/simulations', body))['id']}"
            while (reply := ok(api.get(job)))["status"] != "done":
                yield reply
                time.sleep(0.1)

        for name in ("EffTox, 39 patients", "BQD, 200 patients", "MaxED bht, two doses", "Seamless"):
            sizes = (100_000, 1_000_000) if "MaxED" in name else (4000, 40_000)
            peaks = [max(megabytes() for _ in run(MEASURED[name][0] | {"trials": trials})) for trials in sizes]
            print(f"{name:34} peak memory {peaks[0]:.0f} MB for {sizes[0]} trials, {peaks[1]:.0f} for {sizes[1]}")

        busy, rng, calls = run(POSITIVE | {"trials": 1_000_000}), random.Random(1), []
        wait_until(lambda: next(busy)["progress"] > 0)
        for _ in range(100):
            trial = api.trial(history=" ".join(f"{arm}{''.join(rng.choices('NNEEB', k=3))}" for arm in (1, 2, 3))[:-1])
            calls += milliseconds([lambda trial=trial: ok(trial.put("last", arm=3, toxicity=False, efficacy=True))])
        report("An outcome and its EffTox look, over HTTP, under a simulation", calls, 250)


if __name__ == "__main__":
    for measure in (standard, cpu_per_trial, scaling, under_load):
        measure()
