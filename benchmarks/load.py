"""Reads and writes against a real server: nearly empty, then with 1,000 trials."""

import random
import sys
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

from benchmarks.timing import milliseconds, report
from decision_engines import ENGINES, parse_design
from tests.support import databases
from tests.support.server import Api, ok, serving_process
from tests.support.variants import example

TRIALS, PATIENTS_EACH = 1000, 100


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


def measure(name: str, api: Api, paths: list[str], rng: random.Random) -> None:
    reader = api.as_role("coordinator")
    print(name)
    report("  reading a decision", milliseconds(lambda path=path: ok(reader.get(path)) for path in paths))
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
        ):
            rng = random.Random(1)
            paths = add_trials(api, len(ENGINES), rng)
            measure(f"{backend}, {len(paths)} trials", api, paths, rng)
            paths += add_trials(api, TRIALS - len(paths), rng)
            measure(f"{backend}, {len(paths)} trials", api, paths, rng)
