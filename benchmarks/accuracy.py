"""The largest error of live estimates, against the tests' brute-force calculations on random data."""

import random

import numpy as np

from tests.oracles import blrm as blrm_oracle
from tests.oracles import blrm_pair as pair_oracle
from tests.oracles import efftox as efftox_oracle
from tests.support.designs import MATCHPOINT, PROSTATE, UNRESTRICTED, column, decide, outcomes, reference
from tests.support.variants import example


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


def blrm(rng: random.Random, histories: int = 30) -> float:
    """Of each dose's mean, and its chances of under-dosing, being on target and overdosing."""
    design, worst = example("blrm", mtd=None), 0.0
    doses, names = design["doses"], ("toxicity_mean", "prob_underdose", "prob_target", "prob_overdose")
    for _ in range(histories):
        arm, groups, counts = 1, [], {}
        for _ in range(rng.randint(1, 10)):
            cohort = "".join(rng.choices("NT", [12, arm], k=3))
            groups.append(f"{arm}{cohort}")
            toxic, spared, _ = counts.get(doses[arm - 1], (0, 0, []))
            counts[doses[arm - 1]] = toxic + cohort.count("T"), spared + cohort.count("N"), []
            arm = min(max(arm + rng.choice([-1, 0, 1, 1]), 1), len(doses))
            decision = decide(design, " ".join(groups))
            if decision["conclusion"]:  # later patients would not count
                break
        oracle = blrm_oracle.Posterior(design, counts)
        low, high = (np.array([oracle.below(dose, edge) for dose in doses]) for edge in (0.16, 0.33))
        truth = [[oracle.mean(dose) for dose in doses], low, high - low, 1 - high]
        worst = max(worst, np.abs(np.subtract([column(decision, name) for name in names], truth)).max())
    return worst


def blrm_with_two_drugs(rng: random.Random, histories: int = 6) -> float:
    """The same figures. The brute force has an error of its own, of up to about 0.001."""
    designs, worst = reference("blrm_two_drugs")["designs"], 0.0
    names = ("toxicity_mean", "prob_underdose", "prob_target", "prob_overdose")
    for number in range(histories):
        design, arm, groups = designs[("pair", "pair_map", "pair_saturating")[number % 3]] | {"mtd": None}, 1, []
        for _ in range(rng.randint(1, 10)):
            groups.append(f"{arm}{''.join(rng.choices('NT', [30, arm], k=3))}")
            decision = decide(design, " ".join(groups))
            if decision["conclusion"]:
                break
            arm = decision["next_dose"]["arm"]
        counts = {each["arm"]: (each["toxicities"], each["patients"] - each["toxicities"]) for each in decision["arms"]}
        truth, _ = pair_oracle.posterior(design, {arm: each for arm, each in counts.items() if any(each)}, 4_000_000)
        worst = max(worst, np.abs([column(decision, name) for name in names] - truth).max())
    return worst


if __name__ == "__main__":
    print(f"EffTox: largest error {efftox(random.Random(1)):.4f}")
    print(f"BLRM: largest error {blrm(random.Random(1)):.6f} (target 0.0001; crmPack's is 0.006)")
    print(f"BLRM with two drugs: largest error {blrm_with_two_drugs(random.Random(1)):.4f} (target 0.003)")
