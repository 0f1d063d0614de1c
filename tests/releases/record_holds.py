"""Stores trials that met the faults of 0.2.0.

Run it in a checkout of that release, with this file and tests/support/clinic.py copied in.
"""

import gzip
import tempfile
from datetime import UTC, datetime, timedelta
from pathlib import Path

from service import audit
from tests.releases.record import HERE, dump
from tests.support import databases
from tests.support.clinic import BLRM, BOIN, SIX_DOSES, THREE_PLUS_THREE, correct, treat
from tests.support.server import ok, serving
from tests.support.variants import example

FOLDER = HERE / "faults"
RECORDED_AT = datetime(2026, 3, 1, 12, tzinfo=UTC)


def fill(api):
    def trial(name, cohorts="", design=BOIN, **fields):
        return treat(api.trial(design, trial_id=name, **fields), cohorts)

    ordinary(trial)
    doses_in_doubt(trial)
    wrong_doses(trial)
    halts_and_endings(trial)
    starts(trial)


def ordinary(trial):
    trial("ordinary", "NNN NNT N.")
    trial("ordinary randomized", "NENT..", example("bqd"))
    paused = trial("ordinary pause", "NNN")
    ok(paused.halt())
    ok(paused.override("resume"))
    treat(paused, "NN")
    expanded = trial("ordinary expansion", "NNN NNT NNN TTN", THREE_PLUS_THREE)
    ok(expanded.override("expand", arms=[2], patients=10))
    treat(expanded, "NN.")


def doses_in_doubt(trial):
    trial("two toxicities", "NNN TT")
    trial("two toxicities, passed", "NNN TT N NNN")
    late = trial("late toxicities", "NNN NNN")
    correct(late, "P1", "P2", toxicity=True)
    treat(late, ".")
    expansion = trial("toxic expansion", "NNN NNT NNN TTN", THREE_PLUS_THREE)
    ok(expansion.override("expand", arms=[2], patients=20))
    treat(expansion, "T T T T T")
    ok(trial("large step", "NNN", BLRM).override("set_next_dose", arm=5))
    blinded = trial("toxic arm", design=example("bqd"))
    rows = [f"{arm}-{number},{arm},{arm == 4},no" for arm in range(5) for number in range(10)]
    ok(blinded.upload("\n".join(["patient_id,arm,toxicity,efficacy", *rows])))


def wrong_doses(trial):
    titration = trial("wrong dose in titration", "N .", BOIN | SIX_DOSES | {"titration": True})
    correct(titration, "P2", arm=4, toxicity=True)
    treat(titration, ".")
    climbed = trial("wrong dose climbed from", "N .", BLRM | {"single_patient_below": 32})
    correct(climbed, "P2", arm=4, toxicity=False)
    treat(climbed, "N")
    correct(trial("wrong dose below", "NNN TT."), "P6", arm=1, toxicity=False)
    correct(trial("wrong dose selected", "NNN NNN NN.", BOIN | {"max_patients": 9}), "P9", arm=4, toxicity=False)


def halts_and_endings(trial):
    paused = trial("resumed at an arm", "NNN NNN")
    ok(paused.override("suspend"))
    ok(paused.override("resume", arm=1))
    treat(paused, "N")
    ended = trial("restarted at an arm", "NNN NNN")
    ok(ended.override("end_trial"))
    ok(ended.override("resume", arm=2))
    treat(ended, "N")
    selected = trial("selection lifted", "NNN NNN NNN")
    ok(selected.halt())
    ok(selected.override("select_dose", arm=2))
    ok(selected.override("resume"))
    treat(selected, ".")
    for name in ("two halts", "two halts lifted"):
        halted = trial(name, "N.")
        ok(halted.halt("The fridge has failed."))
        ok(halted.halt("A death, possibly related."))
    ok(halted.override("resume"))


def starts(trial):
    trial("no starts", "NNN NNN NNN", BOIN | {"toxicity_window_days": 90})
    rushed = trial("no follow-up", design=example("crm", toxicity_window_days=90))
    treat(rushed, "... ....", started_at=RECORDED_AT.isoformat())
    sentinel = trial("sentinel's toxicity", procedures={"sentinel": {"hours": 24}})
    treat(sentinel, "T", started_at=(RECORDED_AT - timedelta(days=2)).isoformat())
    treat(sentinel, ".")
    due = treat(trial("due today"), ".", started_at=RECORDED_AT.date().isoformat())
    ok(due.halt())


if __name__ == "__main__":
    audit.now = lambda: RECORDED_AT
    for backend in ("sqlite", "postgresql"):
        with tempfile.TemporaryDirectory() as folder, databases.temporary(backend, Path(folder)) as url:
            with serving(url) as api:
                fill(api)
            (FOLDER / f"0.2.0-{backend}.sql.gz").write_bytes(gzip.compress(dump(url).encode(), mtime=0))
