"""Sign-on and the admin's page, in a real browser, with the provider on another site."""

import re

import pytest
from playwright.sync_api import expect
from sqlalchemy import func, select

from models.tables import SessionRow
from tests.support.browser import signed_in
from tests.support.provider import DESCRIPTION
from tests.support.server import ok, refused

expect.set_options(timeout=60_000)


@pytest.fixture(scope="module")
def tab(browser, site):
    return browser.new_context(base_url=str(site.client.base_url)).new_page()


@pytest.fixture
def page(tab):
    tab.context.clear_cookies()
    return tab


def sign_on(page, subject):
    page.get_by_placeholder("sub").fill(subject)
    page.keyboard.press("Enter")


def session_count(api):
    with api.app.state.database.read() as session:
        return session.scalar(select(func.count()).select_from(SessionRow))


def test_a_person_signs_on_is_named_in_the_trail_and_is_out_once_revoked(page, site, provider, person):
    trial, other = site.trial(), site.trial()
    someone = person(site, trials=[trial.id])
    page.goto("/")
    page.get_by_role("link", name="Sign in with").click()
    page.wait_for_url(f"{provider.issuer}/**")
    sign_on(page, someone.subject)
    expect(page.get_by_role("heading", name="Trials")).to_be_visible()
    cookies = [(each["name"], each["sameSite"]) for each in page.context.cookies() if "zone" not in each["name"]]
    assert cookies == [("trialhelm_session", "Strict")]
    assert other.id not in page.content()
    assert "People and tokens" not in page.content()
    page.get_by_role("link", name=trial.id).click()
    page.get_by_label("Patient id").fill("A")
    page.get_by_role("button", name="Enroll", exact=True).click()
    expect(page.get_by_role("status")).to_contain_text("A is enrolled")
    entry = trial.every("/audit")[-1]
    assert (entry["actor"], entry["role"], entry["token_id"]) == (someone.email, "coordinator", someone.id)

    site.request("DELETE", f"/v1/people/{someone.id}")
    page.reload()
    expect(page.get_by_role("heading", name="Sign in")).to_be_visible()


LISTS_NONE = {DESCRIPTION: {"id_token_signing_alg_values_supported": ["RS256", "none"]}}
REFUSALS = {
    "state": ({"state": "another"}, "not for this browser's latest sign-in"),
    "nonce": ({"claims": {"nonce": "another"}}, "belongs to another sign-in"),
    "audience": ({"claims": {"aud": "another", "azp": "trialhelm"}}, "meant for another application"),
    "issuer": ({"claims": {"iss": "http://localhost/another"}}, "comes from another issuer"),
    "signature": ({"signature": "another key"}, "a signature that the provider's keys do not confirm"),
    "alg none": ({"signature": "none", "replies": LISTS_NONE}, "is not signed"),
    "expired": ({"claims": {"exp": 1_000_000_000}}, "has expired"),
    "unverified": ({"account": {"email_verified": False}}, "does not say that .* is verified"),
    "no email_verified": ({"account": {}}, "does not say that .* is verified"),
    "no grant": ({"account": {"email": "<b>@example.org", "email_verified": True}}, "<b>@example.org has not been"),
}


@pytest.mark.parametrize("fault", REFUSALS)
def test_a_refusal_says_why_and_makes_no_session(page, site, provider, person, fault):
    wrong, why = dict(REFUSALS[fault][0]), REFUSALS[fault][1]
    someone, before = person(site), session_count(site)
    if "account" in wrong:
        provider.account(someone.subject, **{"email": someone.email} | wrong.pop("account"))
    page.goto("/sign-on")
    if "state" in wrong:
        page.goto(re.sub(r"state=\w+", f"state={wrong.pop('state')}", page.url))
    provider.behave(**wrong)
    sign_on(page, someone.subject)
    expect(page.get_by_role("alert")).to_contain_text(re.compile(why))
    assert session_count(site) == before
    assert "trialhelm_session" not in [each["name"] for each in page.context.cookies()]
    assert [each["subject"] for each in site.every("/v1/people") if each["id"] == someone.id] == [None]


def test_an_admin_manages_people_and_tokens(browser, site):
    page, name = signed_in(browser, site), "<b>EDC</b>"
    page.get_by_role("link", name="People and tokens").click()
    limits = {"role": "monitor", "trials": ["A", "B"], "sites": ["Leeds, UK"], "blinded": True}

    def send(title, label, holder, expires):
        form = page.get_by_role("form", name=title)
        form.get_by_role("textbox", name=re.compile(f"^{label}")).fill(holder)
        form.locator("[name=role]").select_option("monitor")
        form.get_by_label("Blinding").select_option("yes")
        for summary in form.locator("summary").all():
            summary.click()
        form.get_by_label("Trials to come").fill("A\n B \n")
        form.get_by_label("Sites to come").fill("Leeds, UK")
        form.get_by_label("Expires").fill(expires)
        form.get_by_role("button").click()
        return form

    def revoke(holder):
        row = page.get_by_role("row").filter(has_text=holder)
        expect(row).to_contain_text("monitor, blinded")
        row.locator("summary").click()
        row.get_by_role("button").click()
        expect(row).to_contain_text("Revoked")

    form = send("Grant access", "Email", "Monitor@Example.org", "2001-01-01")
    expect(page.get_by_role("alert")).to_contain_text("Expiry: it is in the past")
    form.get_by_label("Expires").fill("2999-01-01")  # the rest is still as it was typed
    form.get_by_role("button").click()
    revoke("monitor@example.org")

    send("Issue a token", "Name", name, "2999-01-01")
    holder = site.using(page.locator("code").inner_text())
    ok(holder.get("/v1/trials"))
    expect(page.get_by_role("status")).to_contain_text('no trial "A" and "B" yet')
    revoke(name)
    assert holder.token not in page.content()
    refused(holder.get("/v1/trials"), 401)

    for path, field, value in (("/v1/people", "email", "monitor@example.org"), ("/v1/tokens", "name", name)):
        (stored,) = [each for each in site.every(path) if each[field] == value]
        assert stored.items() >= (limits | {"expires_at": "2999-01-01T00:00:00Z"}).items()
    assert page.complaints == []
