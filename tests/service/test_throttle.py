"""Repeated failed sign-ins are slowed. The waits are recorded, not sat through."""

from types import SimpleNamespace

import pytest

from service.access import throttle
from tests.support.server import ok, refused

pytestmark = pytest.mark.only_on("sqlite")


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=1000.0, waits=[])

    async def sleep(seconds):
        clock.waits.append(seconds)

    monkeypatch.setattr(throttle, "time", SimpleNamespace(monotonic=lambda: clock.now))
    monkeypatch.setattr(throttle, "asyncio", SimpleNamespace(sleep=sleep))
    return clock


def by_api(api, token, **headers):
    return api.using(token).request("GET", "/v1/trials", headers=headers).status_code


def by_console(api, token):
    return api.client.post("/sign-in", data={"token": token}).status_code


@pytest.mark.parametrize(("sign_in", "success"), [(by_api, 200), (by_console, 303)])
def test_guesses_wait_longer_and_longer_and_are_then_refused(own_api, clock, sign_in, success):
    right, another = own_api.as_role("monitor").token, own_api.as_role("monitor").token
    clock.waits.clear()
    assert [sign_in(own_api, f"guess {n}") for n in range(8)] == [401] * 8
    assert sign_in(own_api, right) == success
    assert clock.waits == [0, 0, 0, 0, 0, 1, 2, 3, 4]  # the right guess is no quicker

    assert [sign_in(own_api, f"another guess {n}") for n in range(9)] == [401] * 7 + [429] * 2
    assert sign_in(own_api, another) == 429
    clock.waits.clear()
    assert (sign_in(own_api, right), clock.waits) == (success, [])

    clock.now += 15
    assert (sign_in(own_api, another), clock.waits) == (success, [0])


def test_each_client_behind_the_proxy_answers_for_its_own(own_api, clock):
    def status(address):
        return by_api(own_api, f"guess from {address}", **{"X-Forwarded-For": address})

    assert [status(f"2001:db8::{n}") for n in range(16)][-2:] == [401, 429]
    assert [status("2001:db8:0:1::1"), status("192.0.2.1")] == [401, 401]


def test_a_system_that_still_sends_its_revoked_token_locks_nobody_out(own_api, clock):
    issued = ok(own_api.post("/v1/tokens", {"name": "old", "role": "coordinator"}))
    own_api.request("DELETE", f"/v1/tokens/{issued['id']}")
    for _ in range(20):
        refused(own_api.using(issued["token"]).get("/v1/trials"), 401, "invalid_token")
    ok(own_api.as_role("monitor").get("/v1/trials"))
    assert not any(clock.waits)


def test_one_mistyped_token_is_slowed_alone(own_api, clock):
    assert [by_api(own_api, "mistyped") for _ in range(17)] == [401] * 15 + [429] * 2
    assert clock.waits[-11:] == list(range(11))
    assert (by_api(own_api, own_api.token), clock.waits[-1]) == (200, 0)
