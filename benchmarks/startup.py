"""How long the command takes to answer, beside the time to import the libraries that any decision needs."""

import compileall
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from benchmarks.timing import milliseconds

ROOT = Path(__file__).parents[1]
ROUNDS = 9
YARDSTICK = "import numpy, pydantic, scipy.special"
LIMITS = {"--version": 1, "--help": 1, "evaluate examples/boin.json 1NNN": 3}  # in yardsticks
COMMAND = "from service.cli import main; main()"  # all that the installed script does


def measure(copy: Path) -> None:
    # The working folder comes first on the path, so the copy is what runs.
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": "1"}
    run = partial(subprocess.run, cwd=copy, env=environment, stdout=subprocess.DEVNULL, check=True)
    calls = [partial(run, [sys.executable, "-c", YARDSTICK])]
    calls += [partial(run, [sys.executable, "-c", COMMAND, *arguments.split()]) for arguments in LIMITS]
    rounds = [milliseconds(calls) for _ in range(ROUNDS)]  # in turn, so that a busy spell slows all alike
    yardstick, *medians = map(statistics.median, zip(*rounds, strict=True))
    print(f"  {YARDSTICK:46} median {yardstick:5.0f} ms")
    for (arguments, limit), median in zip(LIMITS.items(), medians, strict=True):
        print(f"  trialhelm {arguments:36} median {median:5.0f} ms  {median / yardstick:.2f} times, limit {limit}")


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder)
        for name in ("decision_engines", "examples", "migrations", "models", "service"):
            shutil.copytree(ROOT / name, copy / name, ignore=shutil.ignore_patterns("__pycache__"))
        print("Without the project's bytecode")
        measure(copy)
        compileall.compile_dir(copy, quiet=1)
        print("With it")
        measure(copy)


if __name__ == "__main__":
    main()
