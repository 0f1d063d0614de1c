"""How soon a request past a limit is refused, by a server under a cap on memory."""

import tempfile
from pathlib import Path

from benchmarks.timing import milliseconds
from tests.support.oversized import BOIN, OVERSIZED, cap_memory, send
from tests.support.server import serving_process

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, serving_process(f"sqlite:///{folder}/t.db", Path(folder)) as api:
        trial = api.trial(BOIN, "1N")
        cap_memory(api.process)
        for name in OVERSIZED:
            call, replies = send(trial, name), []
            (taken,) = milliseconds([lambda call=call, replies=replies: replies.append(call())])
            print(f"{name:32} {replies[0].status_code} after {taken:5.0f} ms")
