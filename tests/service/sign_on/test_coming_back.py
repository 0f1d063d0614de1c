"""A session that runs out, in a real browser, over HTTPS, behind nginx with a path prefix."""

from datetime import timedelta

import pytest
from playwright.sync_api import expect

from service.access import sessions
from tests.service.test_console import press, upload
from tests.service.test_nginx import manuals_proxy
from tests.support.clinic import BOIN
from tests.support.provider import settings_for
from tests.support.server import ok, serving

pytestmark = pytest.mark.slow
PREFIX = "/unit/trialhelm"
PAST_A_SESSION = sessions.LIFETIME / timedelta(days=1) + 0.01


@pytest.fixture(scope="module")
def api(started_provider, tmp_path_factory):
    folder, settings = tmp_path_factory.mktemp("https"), settings_for(started_provider.issuer)
    with (
        serving(f"sqlite:///{folder}/trials.db", path_prefix=PREFIX, **settings) as served,
        manuals_proxy(folder, served, PREFIX) as served.root,
    ):
        yield served


@pytest.fixture
def page(browser, api, clock, monkeypatch):
    monkeypatch.setattr(sessions, "now", clock)
    context = browser.new_context(base_url=f"{api.root}/", ignore_https_errors=True)
    yield context.new_page()
    context.close()


def sign_in(page, api):
    page.get_by_label("Token").fill(api.token)
    press(page, "Sign in")
    page.get_by_role("button", name="Sign out").wait_for()


def halt_too_late(page, clock, why):
    page.get_by_label("To stop all enrollment").fill(why)
    clock.day += PAST_A_SESSION
    press(page, "Halt the trial")
    expect(page.get_by_role("status")).to_contain_text("Not done yet")
    assert why not in page.content()


@pytest.mark.parametrize("way", ["token", "sign-on"])
def test_a_link_and_then_a_halt_come_back_after_sign_in(page, api, clock, provider, person, way):
    trial, staff = api.trial(BOIN), api.as_role("coordinator") if way == "token" else person(api)

    def come_in():
        if way == "token":
            return sign_in(page, staff)
        page.get_by_role("link", name="Sign in with").click()
        page.get_by_placeholder("sub").fill(staff.subject)
        page.keyboard.press("Enter")
        return page.get_by_role("button", name="Sign out").wait_for()

    page.goto(f"trials/{trial.id}/history")
    come_in()
    assert page.url == f"{api.root}/trials/{trial.id}/history"
    page.get_by_role("link", name="Overview").click()
    halt_too_late(page, clock, "A death, possibly related.")
    come_in()
    expect(page.get_by_role("alert")).to_contain_text("Your halt was not carried out.")
    expect(page.get_by_label("To stop all enrollment")).to_have_value("A death, possibly related.")
    assert trial.decision["status"] == "enrolling"
    press(page, "Halt the trial")
    expect(page.get_by_role("status")).to_have_text("The trial is halted.")
    assert trial.every("/audit")[-1]["reason"] == "A death, possibly related."
    ours = [each for each in page.context.cookies() if each["name"].startswith("trialhelm_") and each["httpOnly"]]
    assert [(each["name"], each["secure"], each["path"]) for each in ours] == [("trialhelm_session", True, PREFIX)]


@pytest.mark.parametrize("other", [{"trials": ["another"]}, {"sites": ["South"]}, {"name": "a colleague"}])
def test_someone_else_is_told_that_it_was_not_done_and_is_shown_none_of_it(page, api, clock, other):
    trial = api.trial(BOIN)
    page.goto(f"trials/{trial.id}")
    sign_in(page, api.as_role("coordinator"))
    halt_too_late(page, clock, "Patient 7 has a rash.")
    sign_in(page, api.as_role("coordinator", **other))
    expect(page.get_by_role("alert")).to_contain_text("was not carried out")
    assert page.url == f"{api.root}/"
    shown = page.content()
    page.goto(f"trials/{trial.id}")
    assert "a rash" not in shown + page.content()
    assert trial.decision["status"] == "enrolling"


def test_a_patients_form_and_an_imports_confirmation_come_back_too(page, api, clock):
    trial, staff = api.trial(BOIN), api.as_role("coordinator")
    ok(trial.enroll("A/1"))
    page.goto(f"trials/{trial.id}/patient?id=A%2F1")
    sign_in(page, staff)
    toxicity = page.get_by_role("group", name="Dose-limiting").get_by_label("Yes")
    toxicity.check()
    # The reader signs in again in another tab, so this form is of an earlier session.
    page.context.clear_cookies()
    assert page.request.post("sign-in", form={"token": staff.token}).ok
    press(page, "Save")
    expect(page.get_by_role("alert")).to_contain_text("Not done yet")
    expect(toxicity).to_be_checked()
    assert trial.every("/patients")[0]["toxicity"] is None
    press(page, "Save")
    expect(page.get_by_role("status")).to_contain_text("was saved")

    upload(page, "patient_id,arm,toxicity\nB,1,no\n")
    expect(page.locator(".answer")).to_contain_text("1 to add")
    clock.day += PAST_A_SESSION
    press(page, "Confirm the import")
    sign_in(page, staff)
    assert len(trial.every("/patients")) == 1
    press(page, "Send it again as it was")
    expect(page.get_by_role("status")).to_contain_text("The file was imported")
    assert [patient["toxicity"] for patient in trial.every("/patients")] == [True, False]


def test_a_sentinels_wait_runs_out_and_no_approval_is_offered_for_it(page, api, clock):
    trial = api.trial(BOIN, procedures={"review": "every_cohort", "sentinel": {"hours": 6}})
    ok(trial.approve())
    ok(trial.enroll("A"))
    clock.day = 0.25
    page.goto(f"trials/{trial.id}")
    sign_in(page, api)
    press(page, "Record the dose")
    expect(page.locator(".answer")).to_contain_text("held until 2026-03-01 12:00 UTC")
    clock.day = 0.499
    page.get_by_role("link", name="Review", exact=True).click()
    expect(page.get_by_text("no approval shortens that wait")).to_be_visible()
    assert page.get_by_role("button", name="Approve").count() == 0
    clock.day = 0.5
    page.get_by_role("link", name="Overview").click()
    expect(page.locator(".answer")).to_contain_text("next 2 patients at 10 mg")
