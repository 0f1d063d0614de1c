"""The largest error of live estimates, against the tests' brute-force calculations on random data."""

import random

import numpy as np

from tests.oracles import efftox as efftox_oracle
from tests.support.designs import MATCHPOINT, PROSTATE, UNRESTRICTED, column, decide, outcomes


def efftox(rng: random.Random, histories: int = 30) -> float:
    worst = 0.0
    for index in range(histories):
        design = (PROSTATE, UNRESTRICTED, MATCHPOINT)[index % 3]
        arm, groups = 1, []
        for _ in range(rng.randint(1, 10)):
            groups.append(f"{arm}" + "".join(rng.choices("NETB", [6, 2 * arm, 1, arm / 2], k=3)))
            arm = min(max(arm + rng.choice([-1, 0, 1, 1]), 1), len(design["doses"]))
        decision = decide(design, " ".join(groups))
        truth = efftox_oracle.posterior(design, outcomes(" ".join(groups)), draws=4_000_000)
        errors = [np.abs(column(decision, name) - truth[name]).max() for name in truth if "interval" not in name]
        worst = max(worst, *errors)
    return worst


if __name__ == "__main__":
    for measure in (efftox,):
        print(f"{measure.__name__}: largest error {measure(random.Random(1)):.4f}")
