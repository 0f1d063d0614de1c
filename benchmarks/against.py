"""This tree beside another commit, measured in turn, so that the machine and its drift cancel out.

`python -m benchmarks.against COMMIT` prints the table of docs/performance.md.
"""

import json
import random
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Iterable
from contextlib import ExitStack, chdir
from pathlib import Path

from benchmarks.load import outcomes_that_bring_a_look
from benchmarks.simulations import ROWS
from benchmarks.timing import milliseconds, p95
from tests.support.server import serving_process

THIS_TREE = Path(__file__).parent.parent
SIMULATED = ("EffTox, 39 patients", "BQD, 200 patients", "TITE-CRM, 30 patients one at a time", "TITE-BOIN")
ROUNDS = 3
# It runs in either tree, so it uses only what every release has.
SIMULATE = """
import sys, time
from decision_engines.simulation.runner import SimulationRequest, simulate
request = SimulationRequest.model_validate_json(sys.argv[1])
simulate(request.model_copy(update={"trials": 1}))
started = time.process_time()
simulate(request)
print(1000 * (time.process_time() - started) / request.trials)
"""


def export(commit: str, folder: Path) -> Path:
    archive = subprocess.check_output(["git", "archive", commit], cwd=THIS_TREE)
    subprocess.run(["tar", "-x"], input=archive, cwd=folder, check=True)
    return folder


def simulated_trial(trees: list[Path], request: dict) -> list[float]:
    """For each tree, the median CPU time in ms. Python imports from its working folder first."""
    command = [sys.executable, "-c", SIMULATE, json.dumps(request)]
    rounds = [[float(subprocess.check_output(command, cwd=tree)) for tree in trees] for _ in range(ROUNDS)]
    return [statistics.median(times) for times in zip(*rounds, strict=True)]


def outcomes(trees: list[Path]) -> list[list[float]]:
    """For each tree's server, the times in ms of the same trials' looks."""
    with ExitStack() as stack:
        servers = []
        for tree in trees:
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
            with chdir(tree):
                servers.append(stack.enter_context(serving_process(f"sqlite:///{folder}/trials.db", folder)))
        times = [[] for _ in trees]
        for seed in range(ROUNDS):
            for server, taken in zip(servers, times, strict=True):
                taken += milliseconds(outcomes_that_bring_a_look(server, random.Random(seed)))
        return times


def print_row(name: str, times: Iterable[float]) -> None:
    other, ours = times
    print(f"| {name} | {other:.3g} | {ours:.3g} | {ours / other:.2f} |", flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as exported:
        both = [export(sys.argv[1], Path(exported)), THIS_TREE]
        print("| | Then, ms | Now, ms | Now, as a share of then |\n|---|---|---|---|")
        for row in SIMULATED:
            print_row(f"A simulated trial: {row}", simulated_trial(both, ROWS[row].request))
        looks = outcomes(both)
        print_row("An outcome and its EffTox look, on SQLite: median", map(statistics.median, looks))
        print_row("Its p95", map(p95, looks))
