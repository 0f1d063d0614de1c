"""The cost of a simulated trial, how it scales, and what it does to a live decision.

Name functions to run those alone: `python -m benchmarks.simulations cpu_per_trial a_study`.
"""

import random
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

import numpy as np
import psutil
from scipy.special import expit, logit

from benchmarks.timing import milliseconds, report
from decision_engines import ENGINES
from decision_engines.simulation.runner import SimulationRequest, simulate
from decision_engines.simulation.study import study
from decision_engines.simulation.study_request import StudyRequest
from service.jobs.executors import Pool
from tests.support.cases import cases
from tests.support.server import ok, serving_process, wait_until
from tests.support.variants import example

CASES = {
    case["id"]: case["request"]
    for case in cases(
        *(f"simulations/{kind}" for kind in ("efftox", "maxed", "seamless", "bqd", "blrm", "boin_combination"))
    )
}
EFFTOX = CASES["efftox-table2-scenario2"]
POSITIVE = EFFTOX | {"design": EFFTOX["design"] | {"toxicity_slope": "positive"}}
IN_TIME = {"accrual_per_month": 2}


def on_example(kind: str, trials: int, scenario: dict | None = None, **changes: object) -> dict:
    scenarios = [dict(ENGINES[kind].about.example_scenario) | (scenario or {})]
    return {"design": example(kind, **changes), "scenarios": scenarios, "trials": trials}


ROWS = {
    "EffTox, 39 patients": POSITIVE | {"trials": 2000},
    "EffTox, unrestricted slope": EFFTOX | {"trials": 2000},
    "BQD, 200 patients": CASES["bqd-scenario-1"] | {"trials": 2000},
    "Seamless": CASES["seamless-table3-scenario-1"],
    # For MaxED, the scenario of the paper's table that costs each method most.
    "MaxED bht, two doses": CASES["maxed-table1-bht_a-0.2-0.2"],
    **{f"MaxED {method}": CASES[f"maxed-table1-{method}-0.2-0.2"] for method in ("bma", "bit", "independent")},
    "MaxED simon, 90 patients": CASES["maxed-table2-simon-0.4-0.5"],
    "MaxED futility only, 90 patients": CASES["maxed-table2-bht_futility_only-0.4-0.5"],
    "3+3": on_example("three_plus_three", 50_000),
    "Rolling six": on_example("rolling_six", 10_000),
    "Ascending doses": on_example("ascending_dose", 50_000),
    "BOIN": on_example("boin", 50_000),
    "BOIN for two drugs, 15 pairs and 48 patients": CASES["combination-1"] | {"trials": 50_000},
    "mTPI": on_example("mtpi", 50_000),
    "mTPI-2": on_example("mtpi2", 50_000),
    "CRM": on_example("crm", 10_000),
    "CRM with three orderings": on_example("crm", 5000, orderings=[[1, 2, 3, 4, 5], [1, 3, 2, 4, 5], [1, 3, 4, 2, 5]]),
    "BLRM": on_example("blrm", 10_000),
    "BLRM with two drugs, 12 pairs, in a run of 500": CASES["blrm2-middle"] | {"trials": 500},
    "BOIN12": on_example("boin12", 10_000),
    "BOIN with backfill": on_example("boin", 10_000, IN_TIME | {"efficacy": [0.2, 0.3, 0.4, 0.5, 0.6]}, backfill={}),
    "TITE-BOIN": on_example("boin", 10_000, IN_TIME, toxicity_window_days=90),
    "TITE-CRM, 30 patients one at a time": on_example("crm", 5000, IN_TIME, toxicity_window_days=90, cohort_size=1),
    "TITE-BOIN12": on_example("boin12", 2500, IN_TIME, toxicity_window_days=45, efficacy_window_days=60),
    "BLRM with a window": on_example("blrm", 100, IN_TIME, toxicity_window_days=90),
}


def cpu_per_trial() -> None:
    """Prints the table of docs/performance.md. Each row is one run, so no cache has met its trials before."""
    print("| Design | A simulated trial, ms |\n|---|---|")
    for name, fields in ROWS.items():
        request = SimulationRequest(**fields)
        simulate(request.model_copy(update={"trials": 1}))
        started = time.process_time()
        simulate(request)
        batched = 1000 * (time.process_time() - started) / request.trials
        print(f"| {name} | {float(f'{batched:.2g}'):g} |", flush=True)


def a_study() -> None:
    """The dose with 30% toxicity moves from the lowest to the highest, on a flat curve and on a steep one."""
    kinds, doses = ("three_plus_three", "boin", "mtpi2", "crm", "blrm"), np.arange(5)
    designs = [{"name": kind, "design": example(kind, doses=[10, 20, 40, 60, 80])} for kind in kinds]
    curves = [expit(logit(0.3) + slope * (doses - mtd)) for slope in (0.5, 1) for mtd in doses]
    request = StudyRequest(designs=designs, scenarios=[{"toxicity": curve.tolist()} for curve in curves], trials=10_000)
    with closing(Pool(2)) as pool:
        started = time.perf_counter()
        study(request, pool.run)
        seconds = time.perf_counter() - started
    print("\n| Study | On two processes, s |\n|---|---|")
    name = "Ten scenarios by 3+3, BOIN, mTPI-2, CRM and BLRM, 10,000 trials each"
    print(f"| {name} | {seconds:.1f} |\n")


def scaling() -> None:
    for name in ("EffTox, 39 patients", "BQD, 200 patients", "MaxED bht, two doses", "Seamless"):
        body, seconds = ROWS[name], []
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
            return sum(process.memory_info().rss for process in [server, *server.children()]) / 1e6

        def run(body: dict) -> Iterator[dict]:
            job = f"/v1/simulations/{ok(api.post('/v1/simulations', body))['id']}"
            while (reply := ok(api.get(job)))["status"] != "done":
                yield reply
                time.sleep(0.1)

        for name in ("EffTox, 39 patients", "BQD, 200 patients", "MaxED bht, two doses", "Seamless"):
            sizes = (100_000, 1_000_000) if "MaxED" in name else (4000, 40_000)
            peaks = [max(megabytes() for _ in run(ROWS[name] | {"trials": trials})) for trials in sizes]
            print(f"{name:34} peak memory {peaks[0]:.0f} MB for {sizes[0]} trials, {peaks[1]:.0f} for {sizes[1]}")

        busy, rng, calls = run(POSITIVE | {"trials": 1_000_000}), random.Random(1), []
        wait_until(lambda: next(busy)["progress"] > 0)
        for _ in range(100):
            trial = api.trial(history=" ".join(f"{arm}{''.join(rng.choices('NNEEB', k=3))}" for arm in (1, 2, 3))[:-1])
            calls += milliseconds([lambda trial=trial: ok(trial.put("last", arm=3, toxicity=False, efficacy=True))])
        report("An outcome and its EffTox look, over HTTP, under a simulation", calls, 250)


if __name__ == "__main__":
    MEASURES = {measure.__name__: measure for measure in (cpu_per_trial, a_study, scaling, under_load)}
    for chosen in sys.argv[1:] or MEASURES:
        MEASURES[chosen]()
