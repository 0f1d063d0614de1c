"""How long a halt takes while 16 clients flood the calculators, and the server's peak memory."""

import itertools
import json
import sys
import tempfile
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import httpx
import psutil

from benchmarks.timing import milliseconds, report
from decision_engines import ENGINES
from tests.support import databases
from tests.support.server import Api, Trial, ok, serving_process
from tests.support.variants import example, largest

CLIENTS, SECONDS = 16, 20
Call = tuple[str, str, str | None]


def list_calls(api: Api) -> list[Call]:
    """Each takes seconds, or is past a limit."""
    efftox, long = example("efftox"), example("efftox", max_patients=5000)
    patients = [{"patient_id": str(n), "arm": 1 + n // 3 % 2, "toxicity": False, "efficacy": True} for n in range(5000)]
    bodies = [
        ("/v1/pathways?cohorts=2", {"design": efftox, "history": ENGINES["efftox"].about.example_history}),
        ("/v1/pathways", {"design": largest("efftox"), "history": "1NNE"}),
        ("/v1/pathways?cohorts=4", {"design": largest("blrm"), "history": "1NNN"}),
        ("/v1/pathways", {"design": largest("bqd"), "history": ""}),
        ("/v1/replay", {"design": long, "patients": patients}),
        ("/v1/replay", {"design": example("boin", max_patients=5000), "history": "1NNN 2NNT " * 166}),
        ("/v1/evaluate", {"design": long, "patients": patients}),
        ("/v1/evaluate", {"design": largest("efftox"), "history": "1NEE 2ENT " * 83}),
        ("/v1/designs/blrm/table", {"design": largest("blrm")}),
    ]
    stored = ("GET", f"{api.trial(efftox, '1NNE').path}/pathways?cohorts=2", None)
    return [stored, *(("POST", path, json.dumps(body)) for path, body in bodies)]


def flood(api: Api, calls: list[Call], number: int, is_over: threading.Event) -> Counter[str]:
    """Half of the clients give up after a second, and the others after five. None heeds Retry-After."""
    answers, headers = Counter[str](), {"Authorization": f"Bearer {api.token}", "Content-Type": "application/json"}
    with httpx.Client(base_url=api.client.base_url, timeout=(1, 5)[number % 2], trust_env=False) as client:
        for method, path, body in itertools.islice(itertools.cycle(calls), number, None):
            if is_over.is_set():
                break
            try:
                answers[str(client.request(method, path, content=body, headers=headers).status_code)] += 1
            except httpx.TimeoutException:
                answers["gave up"] += 1
    return answers


def halts(trial: Trial, seconds: float) -> Iterator[Callable[[], object]]:
    end = time.monotonic() + seconds
    while time.monotonic() < end:
        yield lambda: ok(trial.halt(), 201)
        ok(trial.override("resume"))
        time.sleep(0.1)


def measure(name: str, api: Api) -> None:
    trial, calls, is_over = api.trial(example("efftox"), "1NNE 2EEN"), list_calls(api), threading.Event()
    report(f"{name}: a halt, with nothing else to do", milliseconds(halts(trial, 3)), 1000)
    with ThreadPoolExecutor(CLIENTS) as pool:
        clients = [pool.submit(flood, api, calls, number, is_over) for number in range(CLIENTS)]
        try:
            times = milliseconds(halts(trial, SECONDS))
        finally:
            is_over.set()
    report(f"{name}: {len(times)} halts in the flood", times, 1000)
    print(f"  the flood's requests: {dict(sum((client.result() for client in clients), Counter()))}")
    time.sleep(1)
    print(f"  the server's CPU a second after they left: {psutil.Process(api.process.pid).cpu_percent(1):.0f}%")
    peak = int(Path(f"/proc/{api.process.pid}/status").read_text().split("VmHWM:")[1].split()[0]) * 1024
    print(f"  its peak memory: {peak / 1e6:.0f} MB")


if __name__ == "__main__":
    for backend in sys.argv[1:] or ("sqlite", "postgresql"):
        with (
            tempfile.TemporaryDirectory() as folder,
            databases.temporary(backend, Path(folder), durable=True) as url,
            serving_process(url, Path(folder)) as api,
        ):
            measure(backend, api)
