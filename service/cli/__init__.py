"""The `trialhelm` command.

`--help` loads every command's module, so each imports the engines, the database and the server only when it runs.
"""

import io
import os
import sys
from typing import TextIO

from service.common.powers import write_with_carets


class _NarrowOutput(io.TextIOWrapper):
    """For a terminal without Unicode, where 1.8 × 10⁸ must still read as a dose."""

    def write(self, text: str) -> int:
        super().write(write_with_carets(text).replace("×", "x"))
        return len(text)


def _make_tolerant(stream: TextIO) -> TextIO:
    """A name that the terminal cannot show must not end a command."""
    if not isinstance(stream, io.TextIOWrapper):
        return stream
    stream.reconfigure(errors="backslashreplace")
    if stream.encoding.lower().startswith("utf"):
        return stream
    return _NarrowOutput(
        stream.buffer, stream.encoding, stream.errors, None, stream.line_buffering, stream.write_through
    )


def main() -> None:
    # The matrices are small, so BLAS threads only fight over cores. NumPy reads this when it loads.
    for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    sys.stdout, sys.stderr = _make_tolerant(sys.stdout), _make_tolerant(sys.stderr)
    from service.cli.app import app

    app()
