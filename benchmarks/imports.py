"""The time to import a file over HTTP into a running trial, and how it grows."""

import random
import tempfile
from pathlib import Path

from benchmarks.timing import milliseconds
from decision_engines import parse_design
from tests.support.server import ok, serving_process
from tests.support.variants import example

# Past a trial's end no look is due, so each design also runs in a form that can take every row.
DESIGNS = {
    **{f"{kind}, as in examples/": example(kind) for kind in ("efftox", "maxed", "seamless", "bqd")},
    "BOIN": example("boin", max_patients=5000),
    "CRM": example("crm", max_patients=5000),
    "BQD": example("bqd", stage_sizes=[1000] * 5),
    "MaxED": example("maxed", min_patients=5000, max_patients=5000),
    "EffTox": example("efftox", max_patients=5000),
    "Seamless": example("seamless", max_patients=5000, max_patients_per_arm=5000, futility_cutoff=0.9999),
}

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, serving_process(f"sqlite:///{folder}/t.db", Path(folder)) as api:
        for name, design in DESIGNS.items():
            seconds, rng = {}, random.Random(1)
            arms = parse_design(design).arms
            for rows in (1000, 2000):
                lines = (
                    f"{n},{arms[n // 3 % len(arms)]},{rng.random() < 0.1},{rng.random() < 0.7}\n" for n in range(rows)
                )
                trial, file = api.trial(design), "patient_id,arm,toxicity,efficacy\n" + "".join(lines)
                seconds[rows] = milliseconds([lambda trial=trial, file=file: ok(trial.upload(file))])[0] / 1000
            print(f"{name:26}", ", ".join(f"{rows} rows {each:.1f} s" for rows, each in seconds.items()))
