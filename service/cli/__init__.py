"""The `trialhelm` command.

`--help` loads every command's module, so each imports the engines, the database and the server only when it runs.
"""

import io
import os
import sys


def main() -> None:
    # The matrices are small, so BLAS threads only fight over cores. NumPy reads this when it loads.
    for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    if isinstance(sys.stdout, io.TextIOWrapper):  # a name that the terminal cannot show must not end a command
        sys.stdout.reconfigure(errors="backslashreplace")
    from service.cli.app import app

    app()
