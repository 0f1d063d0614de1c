"""Moving the clock counts again only the patients whom it can change."""

from random import Random

import pytest

from decision_engines.conduct.state import tabulate
from tests.support.stories import Story, day


@pytest.mark.parametrize(
    "waits", [{"toxicity_window_days": 28}, {"toxicity_window_days": 7, "efficacy_window_days": 28}]
)
def test_the_roster_is_as_if_everyone_were_counted_again_whichever_way_the_clock_goes(waits):
    rng, story = Random(1), Story("boin12" if len(waits) > 1 else "boin", **waits)
    for start in range(0, 120, 10):
        left = day(start + 5) if start % 30 == 10 else None
        story.on_day(start + 6).add(1, toxicity=False, efficacy=False, started_at=day(start), followed_until=left)
        for now in (start + 28, start + 27.9, rng.uniform(0, 200), 3):
            trial = story.on_day(now).trial
            afresh = tabulate(trial.engine, trial.patients, trial.stored, trial.enrollments)
            assert trial.roster.rows.tobytes() == afresh.rows.tobytes()
