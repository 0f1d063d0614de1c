"""Stores trials that met the faults of 0.1.0. Run it in a checkout of that release, with this file copied in."""

import gzip
import tempfile
from datetime import UTC, datetime, timedelta
from pathlib import Path

from tests.releases.record import HERE, dump
from tests.support import databases
from tests.support.server import ok, serving
from tests.support.variants import example

FOLDER = HERE / "faults"
THIRD_DOSE = {"doses": [200, 700, 1000], "toxicity_priors": [[0.5, 16.5], [0.5, 8.5], [0.5, 8.5]]}


def fill(api):
    def trial(name, kind, history="", **changes):
        return api.trial(example(kind, **changes), history, trial_id=name, blinded=False)

    def correct(trial, numbers, **fields):
        for number in numbers:
            ok(trial.patch(f"P{number}", reason="Read again.", **fields))

    trial("ordinary", "boin", "1NNN 2NNT 2N")
    trial("ordinary seamless", "seamless", "1EEE 0NNN 2NNE 1NNN 3NEE 1NNN")
    trial("untried selected", "maxed", "1EEEENNNNNNNN 2EEEENNNNNNNN", **THIRD_DOSE)
    early = trial("selected early", "maxed")
    ok(early.upload("patient_id,arm,efficacy\n" + "".join(f"{n},{1 + n // 12},{n > 16}\n" for n in range(24))))

    ok(trial("closed passed", "boin", "1NNN 2NNN").override("close_arm", arm=2))
    climbed = trial("climbed on", "efftox", "1NNN 2NTT")
    ok(climbed.override("close_arm", arm=2))
    ok(climbed.enroll("A"))

    withdrawn = trial("withdrawn", "boin", "1NNN")
    ok(withdrawn.enroll("A"))
    correct(withdrawn, (1, 2, 3), toxicity=True)

    yesterday = (datetime.now(UTC) - timedelta(days=1)).isoformat()
    day_one, blocked = (trial(name, "boin", toxicity_window_days=90) for name in ("day one", "blocked"))
    for name, toxicity in zip("ABC", (True, True, None), strict=True):
        ok(day_one.put(name, arm=1, toxicity=False, started_at=yesterday))
        ok(blocked.put(name, arm=1, toxicity=toxicity, started_at=yesterday))
    ok(blocked.enroll("D"))

    trial("ended below", "three_plus_three", "1NNN 2NNT 2NNN 1NNN", doses=[10, 20, 30])
    correct(trial("graduated", "seamless", "1EEE 0NNN"), (1, 2, 3), efficacy=False)
    ok(trial("all futile", "seamless", "1NNN 0EEE 2TTT").enroll("A"))
    ok(trial("twins", "seamless", "1NNN 2NNN 3NNN 4NNN").enroll("A"))
    excluded = trial("excluded", "boin", "1NNN 2TTN")
    correct(excluded, (4, 5), evaluable=False)
    excluded.record_history("2NN")


if __name__ == "__main__":
    FOLDER.mkdir()
    for backend in ("sqlite", "postgresql"):
        with tempfile.TemporaryDirectory() as folder, databases.temporary(backend, Path(folder)) as url:
            with serving(url) as api:
                fill(api)
            (FOLDER / f"0.1.0-{backend}.sql.gz").write_bytes(gzip.compress(dump(url).encode(), mtime=0))
