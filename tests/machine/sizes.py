"""Short and seeded by default. TRIALHELM_TEST_TRIALS sets how many trials a long run has, with fresh randomness."""

import os
import secrets
from random import Random

from hypothesis import Phase, seed, settings

from tests.support.variants import VARIANTS

TRIALS = int(os.environ.get("TRIALHELM_TEST_TRIALS", "0"))
SEED = int(os.environ.get("TRIALHELM_TEST_SEED") or (secrets.randbits(32) if TRIALS else 0))
SHORT_STEPS, LONG_STEPS = 20, 36
TO_REPEAT = f"To repeat this run, set TRIALHELM_TEST_TRIALS={TRIALS} TRIALHELM_TEST_SEED={SEED}"

# A design whose looks are cheap gets more of the trials.
_WEIGHTS = {
    "boin": 6,
    "three_plus_three": 3,
    "seamless": 2,
    "crm": 2,
    "boin12": 2,
    "rule_table": 4,
    "mtpi2": 1.5,
    "efftox": 0.7,
}

seeded = seed(SEED)


def choose_trial(number):
    """Return the variant of a long run's trial, and whether it has procedures."""
    dice, kinds = Random(number), sorted({design["kind"] for design in VARIANTS.values()})
    (kind,) = dice.choices(kinds, [_WEIGHTS.get(kind, 1) for kind in kinds])
    return dice.choice([name for name, design in VARIANTS.items() if design["kind"] == kind]), dice.random() < 0.45


def sized(short):
    """Shrinking takes minutes, so only a long run does it."""
    phases = [Phase.generate, Phase.shrink] if TRIALS else [Phase.generate]
    return settings(max_examples=max(TRIALS // 10, short), derandomize=False, phases=phases, report_multiple_bugs=False)
