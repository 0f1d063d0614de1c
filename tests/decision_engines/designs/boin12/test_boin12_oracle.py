"""BOIN12's array rules against a scalar calculation, on random trials."""

import os
import random
from collections import Counter

import pytest

from decision_engines import FollowedPatient
from tests.oracles import boin12 as oracle
from tests.support.designs import column, decide, next_arm

TRIALS = int(os.environ.get("TRIALHELM_TEST_TRIALS", "60"))


def random_design(rng, windows):
    return {
        "kind": "boin12",
        "doses": [1, 2, 3, 4, 5][: rng.choice([2, 3, 5])],
        "max_toxicity": rng.choice([0.15, 0.25, 0.35]),
        "min_efficacy": rng.choice([0.25, 0.4]),
        "max_patients": rng.choice([12, 24]),
        "utility_neither": rng.choice([40, 50, 10]),
        "utility_both": rng.choice([60, 30]),
        "futility_cutoff": rng.choice([0.9, 0.8]),
        "explore_patients": rng.choice([9, 6, None]),
        "settle_patients": rng.choice([None, 9]),
        "start_arm": rng.choice([1, 1, 2]),
        "extra_safety": rng.random() < 0.2,
        "bound_mtd": rng.random() < 0.2,
    } | windows


def as_known(design, treated, today):
    """Each outcome shows on its day, or at the end of its window."""
    return [
        {"arm": arm, "days": today - start}
        | {
            name: True if onset <= min(today - start, window) else False if today - start >= window else None
            for name, onset in onsets.items()
            for window in [design.get(f"{name}_window_days", 1)]
        }
        for arm, start, onsets in treated
    ]


def looks(rng, design):
    toxicity, efficacy = rng.choice([0.04, 0.1, 0.25]), rng.choice([0.02, 0.3, 0.6])
    treated, today, verdict = [], 0, ("enrolling", design["start_arm"])
    while verdict[0] in ("enrolling", "waiting"):
        for _ in range(3 if verdict[0] == "enrolling" else 0):
            rates = {"toxicity": min(toxicity * verdict[1], 0.9), "efficacy": efficacy}
            onsets = {name: rng.random() * design.get(f"{name}_window_days", 1) / rate for name, rate in rates.items()}
            treated.append((verdict[1], today, onsets))
            today += rng.randint(1, 15)
        today += rng.randint(0, 25)
        patients = as_known(design, treated, today)
        verdict, closed, doses = oracle.look(design, patients)
        yield patients, verdict, closed, doses


@pytest.mark.parametrize("windows", [{}, {"toxicity_window_days": 45, "efficacy_window_days": 60}], ids=["", "late"])
@pytest.mark.slow
def test_every_look_agrees(windows):
    rng, seen = random.Random(12), Counter()
    for _ in range(TRIALS):
        design = random_design(rng, windows)
        for patients, verdict, closed, doses in looks(rng, design):
            records = [
                FollowedPatient(
                    patient_id=f"P{number}",
                    follow_up_days=each["days"],
                    **{name: each[name] for name in ("arm", "toxicity", "efficacy")},
                )
                for number, each in enumerate(patients)
            ]
            decision = decide(design, records)
            end = decision["conclusion"]
            assert ((end["code"], end["selected_arm"]) if end else (decision["status"], next_arm(decision))) == verdict
            assert closed is None or column(decision, "closed_for") == closed
            for name in ("desirability", "utility_mean", "efficacy_mean", "prob_futile"):
                assert column(decision, name) == pytest.approx([each[name] for each in doses], abs=1e-6)
            seen[verdict[0]] += 1
    assert set(seen) >= {"enrolling", "dose_selected", "too_toxic", "no_effective_dose", "no_acceptable_dose"}
    assert ("waiting" in seen) == bool(windows)
