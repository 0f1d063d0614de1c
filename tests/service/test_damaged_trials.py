"""One trial whose stored record is damaged keeps nobody from the others."""

import pytest

from service.jobs.follow_up import FollowUp
from tests.service.test_access import Browser
from tests.support.clinic import BOIN
from tests.support.server import ok, serving
from tests.support.tampering import tamper
from tests.support.variants import example


@pytest.mark.parametrize(
    "damage",
    [
        "decisions SET settled = '{'",
        "decisions SET settled = '[]'",
        """decisions SET document = '{"held_for":"review","opens_at":"'""",
        "designs SET document = '{}'",
    ],
)
def test_the_lists_and_the_clock_check_go_on(tmp_path, clock, damage):
    with serving(f"sqlite:///{tmp_path}/trials.db") as api:
        damaged = api.trial(BOIN, trial_id="damaged", procedures={"review": "every_cohort"})
        sound = api.trial(example("boin", toxicity_window_days=28), trial_id="sound")
        for trial in (damaged, sound):
            ok(trial.put("A", arm=1, toxicity=False, site="North", started_at=clock().isoformat()))
        tamper(api, f"UPDATE {damage} WHERE trial_id = 'damaged'".replace(":", r"\:"))
        for reader in (api, api.as_role("reviewer", sites=["North"])):
            assert [each["trial_id"] for each in reader.every("/v1/trials")] == ["damaged", "sound"]
            page = Browser(reader).visit("GET /", None).text
            meets_it = "decisions" in damage or reader is not api  # an admin's list needs no design
            assert ("/trials/sound" in page, page.count("cannot be read")) == (True, meets_it)
        clock.day = 30
        FollowUp(api.app.state.database).sweep()
        clock.day = 30.5
        assert sound.decision["decided_at"].startswith("2026-03-31T00")
