"""A token's limits, and its last use."""

import pytest

from models.database import Database
from service.access import tokens
from tests.service.test_access import Browser
from tests.support.command import run, verified
from tests.support.server import ok, refused, wait_until


def test_a_token_and_its_session_end_when_it_expires(api, clock):
    trial = api.trial()
    holder = trial.as_role("coordinator", expires_at="2026-03-02T00:00:00Z")
    browser = Browser(holder.api)
    assert holder.decision == holder.decision  # so that it is at hand to be repeated
    clock.day = 1
    assert "expired at 2026-03-02 00:00 UTC" in refused(holder.get("/decision"), 401, "invalid_token")
    assert browser.visit("GET /", None).headers["location"] == "/sign-in"


@pytest.mark.parametrize(
    ("limits", "field"),
    [({"expires_at": "2020-01-01"}, "expires_at"), ({"sites": []}, "sites"), ({"blinded": True}, "blinded")],
)
def test_a_limit_that_cannot_hold_is_refused(api, limits, field):
    assert refused(api.post("/v1/tokens", {"name": "x", "role": "statistician"} | limits), 422).startswith(field)


def test_the_last_use_is_kept_to_the_hour_even_for_a_poller(own_api, clock):
    trial = own_api.trial()
    issued = ok(own_api.post("/v1/tokens", {"name": "EDC", "role": "coordinator", "sites": ["North"]}))
    poller = trial.seen_by(own_api.using(issued["token"]))

    def last_use():
        return next(each["last_used_at"] for each in own_api.every("/v1/tokens") if each["id"] == issued["id"])

    assert last_use() is None
    for clock.day, hour in (
        (0.01, "2026-03-01T00:00:00Z"),
        (0.03, "2026-03-01T00:00:00Z"),
        (0.1, "2026-03-01T02:00:00Z"),
    ):
        assert poller.decision == poller.decision
        wait_until(lambda hour=hour: last_use() == hour)
    verified(own_api.database_url)


def test_the_command_sets_the_limits(own_api):
    limits = ("--site", "North", "--expires-at", "2999-01-01", "--blinded")
    assert (
        run("token", "create", "--name", "CRA", "--role", "monitor", *limits, url=own_api.database_url).exit_code == 0
    )
    token = next(each for each in own_api.every("/v1/tokens") if each["name"] == "CRA")
    assert (token["sites"], token["expires_at"], token["blinded"]) == (["North"], "2999-01-01T00:00:00Z", True)


@pytest.mark.only_on("sqlite")
@pytest.mark.parametrize(
    ("in_json", "on_the_command_line", "in_the_form", "is_blinded"),
    [
        ({}, [], {}, True),
        ({"blinded": None}, [], {"blinded": ""}, True),
        ({"blinded": True}, ["--blinded"], {"blinded": "yes"}, True),
        ({"blinded": False}, ["--unblinded"], {"blinded": "no"}, False),
    ],
)
def test_a_monitor_is_blinded_unless_issued_otherwise(own_api, in_json, on_the_command_line, in_the_form, is_blinded):
    trial, browser = own_api.trial(history="1N", blinded=True), Browser(own_api)
    command = run("token", "create", "--name", "A", "--role", "monitor", *on_the_command_line, url=own_api.database_url)
    form, cookie = {"csrf": browser.csrf, "role": "monitor"} | in_the_form, {"Cookie": browser.cookie}
    sent = own_api.client.post("/access/tokens", data=form | {"name": "B"}, headers=cookie).headers["set-cookie"]
    page = own_api.client.get("/access", headers={"Cookie": f"{browser.cookie}; {sent.partition(';')[0]}"}).text
    assert ("(monitor, blinded)" if is_blinded else "(monitor, unblinded)") in page
    from_the_console = page.partition("<code>")[2].partition("</code>")[0]
    for secret in (own_api.as_role("monitor", **in_json).token, command.stdout.strip(), from_the_console):
        assert ok(trial.seen_by(own_api.using(secret)).get("/patients/P1"))["arm"] == (None if is_blinded else 1)

    ok(own_api.post("/v1/people", {"email": "a@example.org", "role": "monitor"} | in_json), 201)
    own_api.client.post("/access/people", data=form | {"email": "b@example.org"}, headers=cookie)
    assert [person["blinded"] for person in own_api.every("/v1/people")] == [is_blinded] * 2
    verified(own_api.database_url)


@pytest.mark.parametrize("command", ["serve", "worker", "migrate"])
@pytest.mark.parametrize("token", ["%", "%" * 19, f"   {'%' * 19}   "])
def test_a_short_admin_token_stops_the_start_and_is_not_printed(monkeypatch, command, token):
    monkeypatch.setenv("TRIALHELM_ADMIN_TOKEN", token)
    result = run(command, url="unusable")  # so that nothing is served if the token is accepted
    assert (result.exit_code, result.output.startswith("Error: TRIALHELM_ADMIN_TOKEN:")) == (1, True), result.output
    assert ("20 or more characters" in result.output, "%" in result.output) == (True, False)


@pytest.mark.parametrize(("length", "api_status", "console_status"), [(19, 401, 401), (20, 200, 303)])
def test_a_stored_admin_token_works_only_if_it_is_long_enough(own_api, length, api_status, console_status):
    secret, database = "x" * length, Database(own_api.database_url)
    tokens.ensure_first(database, secret)
    database.close()
    assert own_api.using(secret).get("/v1/trials").status_code == api_status
    assert own_api.client.post("/sign-in", data={"token": secret}).status_code == console_status
