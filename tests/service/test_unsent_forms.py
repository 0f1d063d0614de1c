"""Forms that several tabs send after their session has ended."""

import re

import httpx
import pytest

from tests.support.clinic import BOIN

pytestmark = pytest.mark.only_on("sqlite")
ANOTHER = "Another form is not done"


@pytest.fixture
def tabs(api):
    with httpx.Client(base_url=api.client.base_url, follow_redirects=True, trust_env=False) as client:
        yield client


def sign_in(tabs, api):
    return tabs.post("/sign-in", data={"token": api.token}).text


def begin_and_lapse(tabs, api):
    csrf = re.search(r'name="csrf" value="(\w+)"', sign_in(tabs, api))[1]
    tabs.cookies.clear()
    return {"csrf": csrf}


@pytest.mark.parametrize("on_one_page", [False, True])
def test_each_comes_back_and_pages_say_so_until_it_has(api, tabs, on_one_page):
    first = api.trial(BOIN)
    second, form = first if on_one_page else api.trial(BOIN), begin_and_lapse(tabs, api)
    tabs.post(f"/trials/{first.id}/halt", data=form | {"why_halt": "A death."})
    tabs.post(f"/trials/{second.id}/enroll", data=form | {"patient_id": "N-17"})
    page = sign_in(tabs, api)
    assert all(text in page for text in ("Your halt was not carried out", "A death.", ANOTHER))
    assert ANOTHER in tabs.get(f"/trials/{first.id}/history").text
    page = tabs.get("/").text
    assert ("Not done yet" in page, "N-17" in page, ANOTHER in page) == (True, True, False)
    assert "ot done" not in tabs.get("/").text
    assert (first.decision["status"], second.every("/patients")) == ("enrolling", [])


def test_one_that_was_too_old_to_keep_is_still_told_of(api, tabs):
    trial, form = api.trial(BOIN), begin_and_lapse(tabs, api)
    for number in range(12):
        tabs.post(f"/trials/{trial.id}/enroll", data=form | {"patient_id": f"N-{number}"})
    pages = [sign_in(tabs, api), *(tabs.get("/").text for _ in range(5))]
    assert all(f'value="N-{number}"' in page for number, page in enumerate(pages[:5], 7))
    assert ("was not carried out" in pages[5], ANOTHER in pages[5]) == (True, False)
