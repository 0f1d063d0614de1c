"""BOIN12 over HTTP and in the console, on a clock that the test sets."""

import pytest
from playwright.sync_api import expect

from models.database import Database
from service.jobs.follow_up import FollowUp
from tests.support.browser import chromium, signed_in
from tests.support.server import ok
from tests.support.variants import example

DESIGN = example("boin12", toxicity_window_days=30, efficacy_window_days=90)


def swept_summary(api):
    database = Database(api.database_url)
    FollowUp(database).sweep()
    database.close()
    return api.every("/v1/trials")[0]["summary"]


def test_the_clock_runs_to_the_end_of_the_longer_window(own_api, clock):
    trial = own_api.trial(DESIGN)
    for name in "ABC":
        ok(trial.put(name, arm=1, toxicity=False, efficacy=False, started_at=clock().isoformat()))
    clock.day = 40
    assert swept_summary(own_api).startswith("Wait for")
    clock.day = 70
    # No response in three patients, each followed for 70 days of 90.
    assert trial.decision["arms"][0]["estimates"]["prob_futile"] == pytest.approx(1 - 0.75 ** (1 + 7 / 3), abs=1e-6)
    clock.day = 90
    assert "arm 2" in swept_summary(own_api)
    assert trial.verification["valid"]


@pytest.mark.only_on("sqlite")
@pytest.mark.slow
def test_the_console_shows_who_is_pending_with_the_plot_and_the_table(own_api, clock):
    trial, start = own_api.trial(DESIGN), clock().isoformat()
    ok(trial.put("none-so-far", arm=1, toxicity=False, efficacy=False, started_at=start))
    ok(trial.put("responded", arm=1, toxicity=False, efficacy=True, started_at=start))
    ok(trial.put("left", arm=1, toxicity=False, started_at=start, followed_until="2026-04-10"))
    clock.day = 50
    with chromium() as browser:
        page = signed_in(browser, own_api.as_role("statistician", trials=[trial.id]))
        page.get_by_role("link", name=trial.id).click()
        names = page.get_by_role("region", name="Patients", exact=True).get_by_role("rowheader")
        expect(names).to_contain_text(["none-so-far", "left", "responded"])
        expect(page.get_by_text("Mean utility").first).to_be_visible()
        url = page.url
        page.goto(f"{url}/table")
        expect(page.get_by_role("row")).to_have_count(1 + 1 + 4 + 7 + 10)  # each count of toxicities in 0, 3, 6 and 9
        page.goto(f"{url}/report")
        expect(page.get_by_role("columnheader", name="Desirability")).to_be_visible()
        assert page.complaints == []
