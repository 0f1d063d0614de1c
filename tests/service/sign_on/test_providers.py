"""Stand-ins in the shape that each provider's own manual gives, and computers that people share."""

import re
import uuid

import httpx
import pytest

from tests.service.sign_on.test_flow import cookie_of, get, is_in, sign_on, why
from tests.support.provider import DESCRIPTION
from tests.support.server import ok

BOTH_WAYS = {DESCRIPTION: {"token_endpoint_auth_methods_supported": ["client_secret_post", "client_secret_basic"]}}


@pytest.fixture
def account(site, provider):
    """Makes one with a grant. Its claims are in the ID token and in UserInfo."""

    def make(**claims):
        subject = uuid.uuid4().hex
        provider.account(subject, email=f"{subject}@example.org", **claims)
        ok(site.post("/v1/people", {"email": f"{subject}@example.org", "role": "monitor"}), 201)
        return subject

    return make


def as_entra(provider, **optional_claims):
    """By its "Optional claims reference" and "UserInfo endpoint": UserInfo says nothing of verification."""
    provider.behave({"tid": str(uuid.uuid4()), "ver": "2.0"} | optional_claims, replies=BOTH_WAYS)


@pytest.mark.parametrize("verified", [True, "true", "1"])
def test_entra_signs_in_someone_whose_domain_is_verified(site, provider, account, verified):
    as_entra(provider, xms_edov=verified)
    assert is_in(site, sign_on(site, provider, account()))


@pytest.mark.parametrize(
    ("claims", "cause"),
    [
        ({}, "the optional claim xms_edov"),
        *(({"xms_edov": each}, "Verify it there") for each in (False, "false", "0", "", [True])),
        ({"xms_edov": True, "email_verified": False}, "Verify it there"),
        # The claim speaks of the email beside it, and not of one from UserInfo.
        ({"xms_edov": True, "email": None}, "the optional claim xms_edov"),
    ],
)
def test_entra_signs_in_nobody_else(site, provider, account, claims, cause):
    as_entra(provider, **claims)
    assert cause in why(sign_on(site, provider, account()))


@pytest.mark.parametrize("method", ["client_secret_basic", "client_secret_post"])
def test_okta_holds_a_client_to_one_way_and_has_email_verified_in_userinfo_alone(site, provider, account, method):
    """By its "OpenID Connect & OAuth 2.0 API", under client authentication and scope-dependent claims."""
    provider.behave({"email_verified": None, "ver": 1, "amr": ["pwd"]}, replies=BOTH_WAYS, method=method)
    assert is_in(site, sign_on(site, provider, account(email_verified=True)))
    assert "Verify it there" in why(sign_on(site, provider, account(email_verified=False)))


def test_keycloak_lists_a_key_for_encryption_beside_the_one_that_signs(site, provider, account):
    (signing,) = provider.app.test_client().get("/jwks").json["keys"]
    more_keys = [signing | {"kid": "another", "use": "enc", "alg": "RSA-OAEP"}]
    provider.behave({"typ": "ID", "azp": "trialhelm", "sid": "a"}, replies=BOTH_WAYS, more_keys=more_keys)
    assert is_in(site, sign_on(site, provider, account(email_verified=True)))


@pytest.mark.parametrize(
    "habit",
    [
        {"claims": {"email_verified": "true"}},
        {"header": {"x5c": ["A" * 2000] * 3}},
        {"more_keys": [{"kty": "EC", "crv": "BP-256", "kid": "another", "x": "AA", "y": "AA"}]},
        {"more_keys": [{"kty": "OKP", "crv": "unknown", "kid": "another", "x": "AA"}, {"kty": "AKP"}]},
    ],
    ids=["true as text", "certificates in the header", "an unknown curve", "other unknown keys"],
)
def test_what_the_standards_allow_or_providers_do(site, provider, account, habit):
    provider.behave(**habit)
    assert is_in(site, sign_on(site, provider, account(email_verified=True)))


def prompt_of(leaving):
    return httpx.URL(leaving.headers["location"]).params.get("prompt")


def test_after_signing_out_the_provider_is_asked_for_a_fresh_login_until_someone_gives_one(site, provider, person):
    subject = person(site).subject
    with httpx.Client(base_url=site.client.base_url, trust_env=False) as browser:

        def sign_in():
            leaving = browser.get("/sign-on")
            assert browser.get(provider.answer(leaving.headers["location"], subject)).status_code == 200
            return prompt_of(leaving)

        assert sign_in() is None
        browser.post("/sign-out", data={"csrf": re.search(r'name="csrf" value="(\w+)"', browser.get("/").text)[1]})
        assert (prompt_of(browser.get("/sign-on")), sign_in()) == ("login", "login")
        browser.cookies.delete("trialhelm_session")  # as when the browser is closed
        assert prompt_of(browser.get("/sign-on")) is None
        link = re.search(r'href="([^"]+)">log in afresh', browser.get("/sign-in").text)[1]
        assert prompt_of(browser.get(link)) == "login"


def test_beginning_to_sign_in_ends_the_browsers_old_session(site, provider, person):
    subject = person(site).subject
    first, second, elsewhere = (sign_on(site, provider, subject) for _ in range(3))
    assert prompt_of(get(site, "/sign-on", cookie_of(first))) == "login"
    site.client.post("/sign-in", data={"token": "mistyped"}, headers={"Cookie": cookie_of(second)})
    assert [is_in(site, each) for each in (first, second, elsewhere)] == [False, False, True]
