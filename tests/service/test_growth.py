"""Work grows no faster than it must. It is counted here, and timed in benchmarks/growth.py."""

import cProfile
import pstats
import re
from contextlib import closing, contextmanager

import pytest
from sqlalchemy import event

from models.database import Database, lock
from service import audit, verification
from service.cli.shared import operator
from service.console import trials as pages
from service.jobs.follow_up import FollowUp
from tests.support.server import ok
from tests.support.variants import example


@contextmanager
def statements(engine):
    seen = []

    def note(_connection, _cursor, statement, *_):
        seen.append(statement)

    event.listen(engine, "before_cursor_execute", note)
    try:
        yield seen
    finally:
        event.remove(engine, "before_cursor_execute", note)


def signed_in(api):
    api.client.post("/sign-in", data={"token": api.token})
    assert api.get("/").status_code == 200
    return api


def test_a_site_reviewers_list_makes_no_query_for_each_trial(own_api, monkeypatch):
    monkeypatch.setattr(pages, "PAGE_SIZE", 5)
    awaiting = own_api.trial(example("boin"), "1NNN", trial_id="z", procedures={"review": "every_cohort"})
    reviewer, counts = signed_in(own_api.as_role("reviewer", sites=["North"])), []
    for names in ("a", "bcdefg"):
        for name in names:
            trial = own_api.trial(example("boin"), trial_id=name)
            for site in ("North", "South", "West"):
                ok(trial.enroll(f"{site}-{name}", site=site))
        with statements(own_api.app.state.database.engine) as seen:
            page = reviewer.get("/").text
        counts.append(len(seen))
    assert counts[1] <= counts[0]
    assert re.findall(r'<th [^>]*><a href="/trials/(\w)">', page) == list("abcde")
    assert (f"Review {awaiting.id}<" in page, "North-e" in page, "South-" in page) == (True, True, False)


def test_the_clock_check_takes_a_lock_only_for_a_new_decision(own_api, clock):
    trial = own_api.trial(example("boin", toxicity_window_days=28))
    ok(trial.enroll("A", started_at=clock().isoformat()))
    number = trial.decision["number"]
    with closing(Database(own_api.database_url)) as database:
        with database.write() as session, pytest.MonkeyPatch.context() as patch:
            lock(session, audit.chain_of(trial.id))
            writes = []
            patch.setattr(database, "write", lambda: writes.append(True))
            FollowUp(database).sweep()
        assert writes == []
        clock.day = 30
        FollowUp(database).sweep()
        assert verification.verify_trial(database, operator(), trial.id).decisions == number + 1


@pytest.mark.only_on("sqlite")
def test_the_history_tab_shows_everything_a_page_at_a_time(own_api, monkeypatch):
    monkeypatch.setattr(pages, "PAGE_SIZE", 3)
    trial = signed_in(own_api).trial(example("boin"), "1NNN 2NNN")
    for table, link in (("Decisions, newest first", "Older decisions"), ("Audit trail, newest first", "Older entries")):
        address, numbers = f"/trials/{trial.id}/history", []
        while address:
            section = own_api.get(address).text.partition(table)[2].partition("</section>")[0]
            numbers.append(list(map(int, re.findall(r"<th [^>]*>(\d+)<", section))))
            address = (re.findall(rf'href="([^"#]+)[^"]*">{link}', section) or [None])[0]
        assert numbers == [[7, 6, 5], [4, 3, 2], [1]]


@pytest.mark.slow
@pytest.mark.only_on("sqlite")
def test_verifying_four_times_the_patients_takes_at_most_four_times_the_calls(own_api):
    trial, calls = own_api.trial(example("boin", max_patients=300)), []
    for cohorts in (5, 15):
        trial.record_history("1NNN 2NNT " * cohorts)
        profile = cProfile.Profile()
        assert profile.runcall(verification.verify_trial, own_api.app.state.database, operator(), trial.id).valid
        calls.append(pstats.Stats(profile).total_calls)
    assert calls[1] < 4 * calls[0]
