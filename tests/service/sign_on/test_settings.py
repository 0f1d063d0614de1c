"""Sign-on is off unless it is set, and then must be set whole."""

import pytest

from tests.support.command import run

WHOLE = {"ISSUER": "https://localhost/realm", "CLIENT_ID": "trialhelm", "CLIENT_SECRET": "hush"}


@pytest.mark.parametrize(
    ("changed", "named", "cause"),
    [
        ({"CLIENT_ID": ""}, "CLIENT_ID", "it is needed"),
        ({"CLIENT_SECRET": ""}, "CLIENT_SECRET", "it is needed"),
        ({"ISSUER": ""}, "CLIENT_ID", "TRIALHELM_OIDC_ISSUER is not"),
        ({"CLIENT_SECRET": "hush\n"}, "CLIENT_SECRET", "line break"),
        ({"ISSUER": "http://id.example.org"}, "ISSUER", "begins with https://"),
        ({"ISSUER": "https://localhost:port"}, "ISSUER", "must be an address"),
        ({"ISSUER": "https://me:hush@localhost"}, "ISSUER", "password"),
        ({"ISSUER": "https://localhost:1/hush@localhost"}, "ISSUER", "password"),
        ({"ISSUER": "https://localhost/.well-known/openid-configuration"}, "ISSUER", "the issuer itself"),
    ],
)
def test_an_unusable_setting_stops_the_start(monkeypatch, changed, named, cause):
    for name, value in (WHOLE | changed).items():
        monkeypatch.setenv(f"TRIALHELM_OIDC_{name}", value)
    result = run("serve", url="unusable")  # so that nothing is served if the setting is accepted
    assert (result.exit_code, result.output.startswith(f"Error: TRIALHELM_OIDC_{named}:")) == (1, True), result.output
    assert cause in result.output
    assert "hush" not in result.output


@pytest.mark.only_on("sqlite")
def test_with_no_issuer_only_tokens_are_offered(api):
    assert "/sign-on" not in api.client.get("/sign-in").text
    for address in ("/sign-on", "/sign-on/callback?code=a&state=b"):
        reply = api.client.get(address)
        assert (reply.status_code, "not set up" in reply.text) == (404, True)
