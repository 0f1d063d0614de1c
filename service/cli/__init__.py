"""The `trialhelm` command."""

import os


def main() -> None:
    # The matrices are small, so BLAS threads only fight over cores. NumPy reads this when it loads.
    for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    from service.cli.app import app

    app()
