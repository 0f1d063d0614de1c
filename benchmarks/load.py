"""Reads and writes against a real server, beside a bare FastAPI route: nearly empty, then with 1,000 trials."""

import random
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from benchmarks.clients import get_rate
from benchmarks.timing import milliseconds, report
from decision_engines import ENGINES, parse_design
from tests.support import databases
from tests.support.server import Api, free_port, ok, serving_process
from tests.support.variants import example

TRIALS, PATIENTS_EACH, ROUNDS, SECONDS = 1000, 100, 5, 2


@contextmanager
def bare_route() -> Iterator[int]:
    port = free_port()
    command = [sys.executable, "-m", "uvicorn", "benchmarks.bare:app", "--port", str(port), "--log-level", "error"]
    with subprocess.Popen(command) as process:
        try:
            time.sleep(3)
            yield port
        finally:
            process.terminate()


def add_trials(api: Api, count: int, rng: random.Random) -> list[str]:
    """Of every kind in turn, no two with the same design. Returns where their decisions are."""
    paths = []
    for number in range(count):
        design = example(list(ENGINES)[number % len(ENGINES)], dose_unit=f"mg/{rng.random()}")
        arms, trial = parse_design(design).arms, api.trial(design)
        rows = (
            f"{n},{arms[n // 3 % len(arms)]},{rng.random() < 0.1},{rng.random() < 0.5}\n" for n in range(PATIENTS_EACH)
        )
        ok(trial.upload("patient_id,arm,toxicity,efficacy\n" + "".join(rows)))
        paths.append(f"{trial.path}/decision")
    return paths


def outcomes_that_bring_a_look(api: Api, rng: random.Random) -> Iterator[Callable[[], object]]:
    """The last outcome of each cohort of ten EffTox trials, none of which shares a cached posterior."""
    for _ in range(10):
        trial, patient = api.trial(example("efftox", dose_unit=f"mg/{rng.random()}")), 0
        while trial.decision["status"] == "enrolling":
            for place in range(3):
                patient += 1
                ok(trial.enroll(str(patient)))
                send = partial(trial.patch, str(patient), toxicity=rng.random() < 0.12, efficacy=rng.random() < 0.6)
                if place < 2:
                    ok(send())
                else:
                    yield lambda send=send: ok(send())


def measure(name: str, api: Api, bare: int, paths: list[str], rng: random.Random) -> None:
    reader, port = api.as_role("coordinator"), api.client.base_url.port
    first = milliseconds(lambda path=path: ok(reader.get(path)) for path in paths)
    # Taken in turn, since this machine's speed may drift.
    rounds = [(get_rate(bare, ["/"], "", SECONDS), get_rate(port, paths, reader.token, SECONDS)) for _ in range(ROUNDS)]
    yardstick, ours = (statistics.median(each[side].per_second for each in rounds) for side in (0, 1))
    p99 = max(each[1].p99_ms for each in rounds)
    print(f"{name}: {ours:.0f} reads a second, {ours / yardstick:.2f} of the bare {yardstick:.0f}; p99 {p99:.0f} ms")
    report("  a first read after a change", first)
    report("  an outcome and its EffTox look", milliseconds(outcomes_that_bring_a_look(api, rng)), 60)
    status = Path(f"/proc/{api.process.pid}/status").read_text()
    now, peak = (int(status.split(name)[1].split()[0]) * 1024 / 1e6 for name in ("VmRSS:", "VmHWM:"))
    print(f"  the server's memory: {now:.0f} MB, and at its peak {peak:.0f} MB")


if __name__ == "__main__":
    for backend in sys.argv[1:] or ("sqlite", "postgresql"):
        with (
            tempfile.TemporaryDirectory() as folder,
            databases.temporary(backend, Path(folder), durable=True) as url,
            serving_process(url, Path(folder)) as api,
            bare_route() as bare,
        ):
            rng = random.Random(1)
            paths = add_trials(api, len(ENGINES), rng)
            measure(f"{backend}, {len(paths)} trials", api, bare, paths, rng)
            paths += add_trials(api, TRIALS - len(paths), rng)
            measure(f"{backend}, {len(paths)} trials", api, bare, paths, rng)
