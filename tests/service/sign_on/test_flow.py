"""Grants, bindings and the flow's corners, over plain HTTP."""

import html
import logging
import select
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

import httpx
import pytest

from service import audit
from service.access.sign_on import provider as client
from tests.support.command import run, verified
from tests.support.provider import CLIENT_SECRET, DESCRIPTION, serving_with_provider_down, settings_for
from tests.support.server import ok, refused, serving, wait_until
from tests.support.tampering import tamper


def get(api, address, cookie="", **headers):
    return api.client.get(address, headers={"Cookie": cookie} | headers)


def cookie_of(reply):
    return reply.headers.get_list("set-cookie")[0].partition(";")[0]


def begin(api, provider, subject):
    """The callback's address, and the browser's cookie."""
    leaving = get(api, "/sign-on")
    return provider.answer(leaving.headers["location"], subject), cookie_of(leaving)


def sign_on(api, provider, subject):
    return get(api, *begin(api, provider, subject))


def is_in(api, reply):
    return get(api, "/", cookie_of(reply)).status_code == 200


def why(reply, status=403):
    assert (reply.status_code, reply.headers.get("set-cookie")) == (status, None), reply.text
    return html.unescape(reply.text)


def move_clock(monkeypatch, **by):
    later = audit.now() + timedelta(**by)
    monkeypatch.setattr(audit, "now", lambda: later)


def test_a_grant_is_bound_to_one_subject_audited_and_verified(database_url, provider):
    provider.account("first", email="a.person@EXAMPLE.org", email_verified=True)
    provider.account("second", email="a.person@example.org", email_verified=True)
    with serving(database_url, **settings_for(provider.issuer)) as api:
        body = {"email": "A.Person@example.org", "role": "monitor"}
        granted = ok(api.post("/v1/people", body), 201)
        refused(api.post("/v1/people", body | {"email": "A.PERSON@example.org"}), 409, "person_exists")
        first = sign_on(api, provider, "first")
        assert is_in(api, first)
        assert "belongs to another account" in why(sign_on(api, provider, "second"))
        provider.account("first", email="renamed@example.org", email_verified=True)
        assert is_in(api, sign_on(api, provider, "first"))
        (listed,) = api.every("/v1/people")
        assert (listed["issuer"], listed["subject"]) == (provider.issuer, "first")

        for _ in range(2):
            assert api.request("DELETE", f"/v1/people/{granted['id']}").status_code == 204
        assert not is_in(api, first)
        assert "was revoked" in why(sign_on(api, provider, "first"))
        ok(api.post("/v1/people", body), 201)
        assert is_in(api, sign_on(api, provider, "second"))
        assert not is_in(api, first)

        entries = [each for each in api.every("/v1/tokens/audit") if each["subject"] == granted["id"]]
        assert [(each["action"], each["actor"]) for each in entries] == [
            ("person_granted", "first admin"),
            ("person_bound", "a.person@example.org"),
            ("person_revoked", "first admin"),
        ]
        verified(database_url)
        tamper(api, "UPDATE people SET subject = 'third' WHERE subject = 'second'")
        result = run("verify", url=database_url)
        assert (result.exit_code, "people differ" in result.output) == (1, True)


def test_expiry_ends_a_session_and_last_use_is_to_the_hour(site, provider, person, monkeypatch):
    someone = person(site, expires_at=(audit.now() + timedelta(hours=1)).isoformat())
    reply = sign_on(site, provider, someone.subject)
    assert is_in(site, reply)
    wait_until(lambda: next(each for each in site.every("/v1/people") if each["id"] == someone.id)["last_used_at"])
    assert all(each["last_used_at"].endswith(":00:00Z") for each in site.every("/v1/people") if each["last_used_at"])
    move_clock(monkeypatch, hours=2)
    assert not is_in(site, reply)
    assert "expired at" in why(sign_on(site, provider, someone.subject))
    ok(site.post("/v1/people", {"email": someone.email, "role": "monitor"}), 201)
    assert is_in(site, sign_on(site, provider, someone.subject))


def test_an_email_that_only_folds_to_a_granted_one_is_another(site, provider):
    ok(site.post("/v1/people", {"email": "k@example.org", "role": "admin"}), 201)
    provider.account("kelvin", email="\N{KELVIN SIGN}@example.org", email_verified=True)
    assert "has not been given access" in why(sign_on(site, provider, "kelvin"))


@pytest.mark.parametrize("email", ["nobody", "a@b@c", " a@example.org", "A <a@example.org>", "a\0@example.org"])
def test_what_is_no_email_is_refused(site, email):
    assert "give a single email address" in refused(site.post("/v1/people", {"email": email, "role": "monitor"}), 422)


def test_a_callback_works_once_in_its_own_browser_and_in_time(site, provider, person, monkeypatch):
    subject = person(site).subject
    address, cookie = begin(site, provider, subject)
    assert "no sign-in under way" in why(get(site, address))
    assert is_in(site, get(site, address, cookie))
    assert "already been used" in why(get(site, address, cookie))
    late = begin(site, provider, subject)
    move_clock(monkeypatch, minutes=16)
    assert "took over 15 minutes" in why(get(site, *late))


def test_a_code_from_another_attempt_fails_pkce(site, provider, person):
    subject = person(site).subject
    (theirs, _), (mine, cookie) = begin(site, provider, subject), begin(site, provider, subject)
    swapped = httpx.URL(mine).copy_set_param("code", httpx.URL(theirs).params["code"])
    assert "does not accept this sign-in's code" in why(get(site, swapped, cookie), 502)


def test_another_server_finishes_it_behind_a_tls_proxy(site, provider, person):
    proxied = {"Host": "trials.example.org", "X-Forwarded-Proto": "https"}
    leaving = get(site, "/sign-on", **proxied)
    back = httpx.URL(provider.answer(leaving.headers["location"], person(site).subject))
    assert str(back).startswith("https://trials.example.org/sign-on/callback?")
    with serving(site.database_url, **settings_for(provider.issuer)) as other:
        reply = get(other, back.raw_path.decode(), cookie_of(leaving), **proxied)
    assert is_in(site, reply)
    assert all("; Secure" in each.headers.get_list("set-cookie")[0] for each in (leaving, reply))


@pytest.mark.parametrize(
    "habit",
    [
        {"claims": {"email": None, "email_verified": None}},
        {"replies": {DESCRIPTION: {"token_endpoint_auth_methods_supported": ["client_secret_post"]}}},
    ],
    ids=["the email is only in userinfo", "the secret goes in the body"],
)
def test_other_habits_of_providers_work(site, provider, person, habit):
    provider.behave(**habit)
    assert is_in(site, sign_on(site, provider, person(site).subject))


@pytest.mark.parametrize(
    ("fault", "status", "cause"),
    [
        ({"secret": "another"}, 502, "does not accept TRIALHELM_OIDC_CLIENT_ID"),
        ({"replies": {DESCRIPTION: {"issuer": "another"}}}, 502, 'calls itself "another"'),
        ({"replies": {DESCRIPTION: {"token_endpoint": "token"}}}, 502, "no token_endpoint that begins with https://"),
        ({"claims": {"email": None}, "replies": {"/userinfo": {"sub": "another"}}}, 502, "another account"),
        ({"replies": {"/jwks": {"padding": "x" * 1_000_000}}}, 502, "over 1,000,000 bytes"),
        ({"replies": {"/jwks": {"keys": [1]}}}, 403, "keys do not confirm"),
        ({"replies": {"/oauth2/token": {"id_token": None}}}, 403, "holds no ID token"),
        ({"claims": {"nonce": None}}, 403, "another sign-in"),
        ({"claims": {"sub": ""}}, 403, "no usable sub"),
        ({"claims": {"email_verified": "false"}}, 403, "is verified"),
    ],
)
def test_a_providers_fault_is_named_and_no_secret_is(site, provider, person, caplog, fault, status, cause):
    caplog.set_level(logging.INFO, "trialhelm")
    address, cookie = begin(site, provider, person(site).subject)
    provider.behave(**fault)
    page = why(get(site, address, cookie), status)
    assert cause in page
    logged = str([vars(each) for each in caplog.records if each.name == "trialhelm"])
    assert "a sign-on was refused" in logged
    for secret in (CLIENT_SECRET, httpx.URL(address).params["code"], cookie.partition("=")[2]):
        assert secret not in page + logged


def test_a_person_who_is_turned_away_at_the_provider_is_told(site):
    assert "did not sign you in (access_denied)" in why(get(site, "/sign-on/callback?error=access_denied"))
    assert "ring this" not in why(get(site, "/sign-on/callback?error=ring this number"))


def test_with_the_provider_down_tokens_still_work(tmp_path):
    with serving_with_provider_down(f"sqlite:///{tmp_path / 'trials.db'}") as api:
        assert "cannot be reached" in why(get(api, "/sign-on"), 502)
        ok(api.trial().enroll("A"), 201)
        assert is_in(api, api.client.post("/sign-in", data={"token": api.token}))


def test_a_provider_that_hangs_holds_up_nothing_else(tmp_path, monkeypatch):
    monkeypatch.setattr(client, "PATIENCE_S", 100)
    with serving_with_provider_down(f"sqlite:///{tmp_path / 'trials.db'}", hangs=True) as api:
        port = api.provider_socket
        assert select.select([port], [], [], 0)[0] == [], "the provider was called at start-up"
        monkeypatch.setattr(client, "_MOST_AT_ONCE", 45)  # more than the server has threads
        with ThreadPoolExecutor(45) as visitors:
            waiting = [visitors.submit(get, api, "/sign-on") for _ in range(45)]
            port.settimeout(90)
            calls = [port.accept()[0] for _ in waiting]
            ok(api.trial().enroll("A"), 201)
            assert is_in(api, api.client.post("/sign-in", data={"token": api.token}))
            assert not any(each.done() for each in waiting)
            for call in calls:
                call.close()
        monkeypatch.setattr(client, "PATIENCE_S", 0.05)
        assert "did not answer within" in why(get(api, "/sign-on"), 502)
