"""Stores a trial with a protocol deviation. Run it in a checkout of 0.1.0, with this file copied in."""

import gzip
import tempfile
from pathlib import Path

from tests.releases.record import HERE, dump
from tests.support import databases
from tests.support.server import ok, serving
from tests.support.variants import example

FILE = HERE / "faults" / "0.1.0-deviation-sqlite.sql.gz"

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, databases.temporary("sqlite", Path(folder)) as url:
        with serving(url) as api:
            trial = api.trial(example("boin"), "1NNN 2NNN", trial_id="deviation")
            ok(trial.override("close_arm", arm=2))
            ok(trial.put("P7", arm=4))
        FILE.parent.mkdir(exist_ok=True)
        FILE.write_bytes(gzip.compress(dump(url).encode(), mtime=0))
