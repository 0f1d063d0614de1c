"""A token's limits, and its last use."""

import pytest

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
