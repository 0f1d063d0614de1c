"""Times in the reader's zone."""

from datetime import UTC, datetime
from types import SimpleNamespace

import pytest
from playwright.sync_api import expect

from service.conduct import sync_state
from service.console import times
from tests.service.test_access import Browser
from tests.service.test_console import press
from tests.support.browser import signed_in
from tests.support.server import ok
from tests.support.variants import example

on_sqlite = pytest.mark.only_on("sqlite")


def with_sentinel(api, started_at=None, **fields):
    trial = api.trial(example("boin"), procedures={"sentinel": {"hours": 48}}, **fields)
    ok(trial.enroll("A", started_at=started_at))
    return trial


def read(api, trial, zone, path=""):
    cookie = f"{Browser(api).cookie}; {times.BROWSER_COOKIE}={zone}"
    return api.client.get(f"/trials/{trial.id}{path}", headers={"Cookie": cookie})


def dose(page, typed):
    page.get_by_label("if not just now").fill(typed)
    press(page, "Record the dose")


@on_sqlite
def test_every_page_is_in_the_browsers_zone_and_the_api_is_not(api, browser, clock):
    clock.day = 2.5
    trial = with_sentinel(api, "2026-03-02T09:00:00Z")
    ok(trial.reserve("R"))
    page = signed_in(browser, api.as_role("statistician", trials=[trial.id]), timezone_id="Asia/Tokyo")
    expect(page.locator("main")).to_contain_text("held until 2026-03-04 18:00 JST")
    for path in ("", "/history", "/review", "/pathways", "/patient?id=A", "/report"):
        page.goto(f"/trials/{trial.id}{path}")
        text = page.locator("body").text_content()
        assert "Asia/Tokyo" in text, path
        assert path == "/pathways" or "2026-03-02 18:00 JST" in text, path
        assert [each for each in ("UTC", ":00Z") if each in text] == [], path
    assert page.complaints == []
    assert (
        "held until 2026-03-04 09:00 UTC"
        in page.request.get(f"{trial.path}/report", headers={"Authorization": f"Bearer {api.token}"}).text()
    )


@on_sqlite
def test_a_blinded_coordinators_summary_is_in_their_zone_too(api, clock):
    trial = with_sentinel(api, "2026-02-28T09:00:00Z", blinded=True)
    assert "held until 2026-03-02 14:45 UTC+05:45" in read(api.as_role("coordinator"), trial, "Asia/Kathmandu").text


@on_sqlite
def test_an_unknown_zone_falls_back_to_utc(api, clock):
    trial = with_sentinel(api, "2026-02-28T09:00:00Z")
    for name in ("Mars/Olympus", "America", "../UTC", "localtime", "undefined", ""):
        assert "held until 2026-03-02 09:00 UTC," in read(api, trial, name).text, name


@on_sqlite
def test_a_bare_date_and_a_users_words_are_not_moved(api, clock):
    trial = with_sentinel(api, "2026-02-28")
    quoted = trial.decision["summary"]
    ok(trial.halt(quoted))
    text = read(api, trial, "America/Los_Angeles").text
    assert f"Enrollment is halted: {quoted}" in text
    assert f'"Reason">{quoted}</td>' in text
    assert '"Started" class="tight">2026-02-28</td>' in text
    assert "start of treatment: 2026-02-28" in text
    assert "2026-02-27" not in text + read(api, trial, "America/Los_Angeles", "/patient?id=A").text


def test_the_warning_of_a_failed_sync_is_in_the_readers_zone():
    then = datetime(2026, 7, 1, 23, 30, tzinfo=UTC)
    (warning,) = sync_state.list_cautions(SimpleNamespace(synced_at=then, error="Down.", vanished=[], notices=[]), then)
    with times.read_by({times.CHOSEN_COOKIE: "Europe/Paris", times.BROWSER_COOKIE: "Asia/Tokyo"}):
        assert times.localized(warning.message).endswith("The data are as they were at 2026-07-02 01:30 CEST.")


@on_sqlite
def test_a_first_dose_is_exact_in_a_chosen_zone_without_scripts(api, browser, clock):
    trial, another = with_sentinel(api), with_sentinel(api)
    clock.day = 300
    page = signed_in(browser, api.as_role("coordinator"), java_script_enabled=False)
    page.goto(f"/trials/{trial.id}")
    page.get_by_role("link", name="Times in UTC").click()
    page.get_by_label("Show times in").select_option("America/New_York")
    press(page, "Use this zone")
    expect(page.get_by_label("When, in America/New_York")).to_be_visible()

    # The zone is changed in another tab, while this form is open.
    csrf = page.locator("[name=csrf]").first.input_value()
    assert page.request.post("/time-zone", form={"csrf": csrf, "zone": "Nowhere"}).status == 422
    assert page.request.post("/time-zone", form={"csrf": csrf, "zone": "America/Bogota"}).ok
    dose(page, "2026-03-08T02:30")
    expect(page.get_by_role("alert")).to_contain_text("skipped 2026-03-08 02:30")
    expect(page.get_by_label("When, in America/New_York")).to_have_value("2026-03-08T02:30")
    dose(page, "2026-11-01T01:15")
    page.get_by_label("The first").check()
    dose(page, "2026-11-01T01:30")
    expect(page.get_by_role("alert")).to_contain_text("01:30 twice")
    assert ok(trial.get("/patients/A"))["started_at"] is None
    page.get_by_label("The second").check()
    press(page, "Record the dose")
    expect(page.get_by_role("status")).to_contain_text("saved")
    assert ok(trial.get("/patients/A"))["started_at"] == "2026-11-01T06:30:00Z"

    # This is midnight UTC, which must not be taken for a bare date.
    page.goto(f"/trials/{another.id}")
    dose(page, "2026-12-24T19:00")
    expect(page.locator(".answer")).to_contain_text("held until 2026-12-26 19:00 UTC-05:00")


@on_sqlite
def test_a_first_dose_with_no_zone_or_no_time_is_refused(api):
    trial, staff = with_sentinel(api), Browser(api)
    for typed, zone in (("2026-01-05T09:00", ""), ("2026-01-05", "UTC"), ("0001-01-01T00:00", "Asia/Tokyo")):
        form = {"csrf": staff.csrf, "dosed": "A", "dosed_at": typed, "dosed_at_zone": zone}
        reply = api.client.post(f"/trials/{trial.id}/first-dose", data=form, headers={"Cookie": staff.cookie})
        assert reply.status_code == 422, typed
    assert ok(trial.get("/patients/A"))["started_at"] is None
