"""Short and seeded by default. TRIALHELM_TEST_TRIALS sets how many trials each design gets, with fresh randomness."""

import os
import secrets

from hypothesis import Phase, seed, settings

_LONG = int(os.environ.get("TRIALHELM_TEST_TRIALS", "0"))
_SEED = int(os.environ.get("TRIALHELM_TEST_SEED") or (secrets.randbits(32) if _LONG else 0))

STEPS = 60 if _LONG else 30
TO_REPEAT = f"To repeat this run, set TRIALHELM_TEST_TRIALS={_LONG} TRIALHELM_TEST_SEED={_SEED}"

seeded = seed(_SEED)


def sized(short, long_factor=1, **more):
    """Shrinking takes minutes, so only a long run does it."""
    phases = [Phase.generate, Phase.shrink] if _LONG else [Phase.generate]
    examples = _LONG * long_factor or short
    return settings(max_examples=examples, derandomize=False, phases=phases, report_multiple_bugs=False, **more)
