"""Whether placebo's floor is at work tells how placebo is doing, so a blinded reader must not see it."""

import pytest

from tests.support.designs import codes
from tests.support.server import ok
from tests.support.variants import example


@pytest.mark.only_on("sqlite")
def test_a_blinded_reader_gets_the_same_decision_with_and_without_the_floor(api):
    seen = []
    for share in (0, 0.4):
        design = example("seamless", min_placebo_share=share)
        trial = api.trial(design, "1NEE 0NNN 2EEE", blinded=True, trial_id=f"floor-{round(100 * share)}")
        assert ("placebo_share_raised" in codes(ok(trial.get("/decision"))["reasons"])) == (share > 0)
        seen.append(ok(trial.as_role("coordinator").get("/decision")) | {"decided_at": None})
    assert seen[0] == seen[1]
