"""A grant's trials and sites, and the console's page of people and tokens."""

import pytest
from playwright.sync_api import expect

from tests.service.test_access import Browser
from tests.service.test_console import press
from tests.support.browser import signed_in
from tests.support.command import run
from tests.support.designs import codes
from tests.support.server import ok, refused
from tests.support.variants import example


@pytest.fixture
def api(own_api):
    own_api.trial(example("boin"), trial_id="J1", procedures={"sites": {"North": "open"}})
    ok(own_api.trial(example("boin"), trial_id="BL").put("A", arm=1, site="Leeds, UK"))
    return own_api


@pytest.mark.parametrize(("path", "holder"), [("/v1/tokens", "name"), ("/v1/people", "email")])
def test_a_slip_is_refused_and_a_name_still_to_come_is_warned_of(api, path, holder):
    def grant(name="a@example.org", **limits):
        return api.post(path, {holder: name, "role": "coordinator"} | limits)

    assert "several trials" in refused(grant(trials=["J1, BL"]), 422)
    assert '"J1"' in refused(grant(trials=["j1"]), 422)
    assert '"North"' in refused(grant(trials=["J1"], sites=["north"]), 422)
    assert '"Leeds, UK"' in refused(grant(sites=["leeds,uk"]), 422)
    assert "a@example.org" not in str(api.every(path))
    assert ok(grant(trials=["J1", "BL"], sites=["North", "Leeds, UK"]), 201)["warnings"] == []
    later = ok(grant("b@example.org", trials=["BL", "J2"], sites=["North"]), 201)
    assert list(codes(later["warnings"])) == ["trial_unknown", "site_unknown"]


@pytest.mark.only_on("sqlite")
def test_the_command_warns_beside_the_token(api):
    result = run("token", "create", "--name", "A", "--role", "monitor", "--trial", "J2", url=api.database_url)
    assert '"J2"' in result.stderr
    ok(api.using(result.stdout.strip()).get("/v1/trials"))


@pytest.mark.only_on("sqlite")
def test_limits_are_ticked_and_a_reload_issues_nothing(api, browser):
    page = signed_in(browser, api)
    page.goto("/access")
    form = page.get_by_role("form", name="Issue a token")
    form.locator("[name=name]").fill("Ward")
    for name in ("J1", "BL", "Leeds, UK"):
        form.get_by_label(name, exact=True).check()
    press(page, "Issue the token")
    expect(page.get_by_role("alert")).to_be_visible()
    form.locator("[name=role]").select_option("coordinator")
    press(page, "Issue the token")
    secret = page.get_by_role("status").locator("code").inner_text()
    assert len(api.using(secret).every("/v1/trials/BL/patients")) == 1
    page.reload()
    assert secret not in page.content()
    issued = [(each["trials"], each["sites"]) for each in api.every("/v1/tokens") if each["name"] == "Ward"]
    assert issued == [(["BL", "J1"], ["Leeds, UK"])]
    page.context.close()


@pytest.mark.only_on("sqlite")
@pytest.mark.parametrize("is_last", [True, False])
def test_the_last_admin_is_warned_before_revoking_their_own_token(api, is_last):
    (own,), browser = api.every("/v1/tokens"), Browser(api)
    api.as_role("admin", trials=["J1"] if is_last else None)
    ok(api.post("/v1/people", {"email": "a@example.org", "role": "admin"}))  # who cannot sign in, with no sign-on

    def revoke(**fields):
        form = {"csrf": browser.csrf, "id": own["id"]} | fields
        api.client.post("/access/tokens/revoke", data=form, headers={"Cookie": browser.cookie})
        return api.get("/v1/trials").status_code

    assert ("You are the last admin" in browser.visit("GET /access", None).text) == is_last
    assert revoke() == (200 if is_last else 401)
    assert revoke(leave_no_admin="yes") == 401
