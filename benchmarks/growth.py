"""How CPU time and memory grow: from 30 trials to 300, and from 100 patients to 1,000."""

import random
import tempfile
import time
import tracemalloc
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from functools import partial

from benchmarks.timing import milliseconds, report
from models.database import Database
from service.jobs.follow_up import FollowUp
from tests.support.server import Api, Trial, ok, serving
from tests.support.variants import example

SITES = ("North", "South")
Work = dict[str, Callable[[], object]]


def measure(title: str, work: Work) -> None:
    """The least CPU time of three runs, and the most memory that a fourth allocates. Slow work is timed once."""
    print(title)
    for name, run in work.items():
        times: list[float] = []
        while len(times) < 3 and sum(times) < 1:
            started = time.process_time()
            run()
            times.append(time.process_time() - started)
        tracemalloc.start()
        run()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        print(f"  {name:36} {1000 * min(times):7.0f} ms {peak / 1e6:6.1f} MB", flush=True)


def open_page(api: Api, path: str) -> None:
    api.client.post("/sign-in", data={"token": api.token})
    assert api.get(path).status_code == 200


def add_trials(api: Api, count: int, rng: random.Random) -> None:
    """No two have the same design, and each has a cohort in follow-up, so the clock check has all of them to check."""
    started = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(time.time() - 86400))
    for _ in range(count):
        trial = api.trial(example("boin", toxicity_window_days=28, dose_unit=f"mg/{rng.random()}"))
        rows = (f"P{number},1,{SITES[number % 2]},{started}\n" for number in range(3))
        ok(trial.upload("patient_id,arm,site,started_at\n" + "".join(rows)))


def with_trials(api: Api) -> Work:
    reviewer = api.as_role("reviewer", sites=SITES[:1])
    return {
        "the minute's clock check": lambda: FollowUp(api.app.state.database).sweep(),
        "an admin's list": partial(open_page, api, "/"),
        "a site reviewer's list": partial(open_page, reviewer, "/"),
    }


def halts_during_the_clock_check(api: Api) -> Iterator[Callable[[], object]]:
    trial = api.trial(example("boin"))
    with closing(Database(api.database_url)) as database, ThreadPoolExecutor(1) as pool:
        check = pool.submit(FollowUp(database).sweep)
        while not check.done():
            yield lambda: ok(trial.halt(), 201)
            ok(trial.override("resume"))


def add_patients(trial: Trial, count: int, rng: random.Random) -> None:
    """One request for each, so each has a decision to verify."""
    for _ in range(count):
        trial.recorded += 1
        arm = 1 + trial.recorded // 3 % 2
        ok(trial.put(f"P{trial.recorded}", arm=arm, toxicity=rng.random() < 0.1))


def with_patients(trial: Trial) -> Work:
    def verify() -> None:
        assert trial.verification["valid"]

    return {"verification": verify, "the History tab": partial(open_page, trial.api, f"/trials/{trial.id}/history")}


if __name__ == "__main__":
    rng = random.Random(1)
    with tempfile.TemporaryDirectory() as folder:
        with serving(f"sqlite:///{folder}/trials.db") as api:
            for count, more in ((30, 30), (300, 270)):
                add_trials(api, more, rng)
                measure(f"{count} trials", with_trials(api))
            report("  a halt during that clock check", milliseconds(halts_during_the_clock_check(api)))
        with serving(f"sqlite:///{folder}/patients.db") as api:
            trial = api.trial(example("boin", max_patients=1002))
            for count in (100, 1000):
                add_patients(trial, count - trial.recorded, rng)
                measure(f"{count} patients", with_patients(trial))
