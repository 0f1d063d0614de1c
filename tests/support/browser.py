"""Headless Chromium, driven by Playwright."""

import os
import shutil
from contextlib import contextmanager

import pytest
from playwright.sync_api import sync_playwright

_NAMES = ("chromium", "chromium-browser", "google-chrome")
_QUIET = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
    "--no-proxy-server",
]


@contextmanager
def chromium():
    program = os.environ.get("TRIALHELM_TEST_BROWSER") or next(filter(None, map(shutil.which, _NAMES)), None)
    if program is None:
        notice = "No Chromium was found. Install it, or set TRIALHELM_TEST_BROWSER, to run the console's tests."
        (pytest.fail if os.environ.get("TRIALHELM_TEST_REQUIRE_BROWSER") else pytest.skip)(notice)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program, args=_QUIET)
        yield browser
        browser.close()


def signed_in(browser, api, **options):
    """A page at the list of trials. Its `complaints` has what the browser objects to, such as a breach of policy."""
    page = browser.new_context(base_url=str(api.client.base_url), **options).new_page()
    page.complaints = []
    page.on("console", lambda message: "status of 4" in message.text or page.complaints.append(message.text))
    page.on("pageerror", lambda error: page.complaints.append(str(error)))
    page.goto("/")
    page.get_by_label("Token").fill(api.token)
    page.keyboard.press("Enter")
    page.get_by_role("heading", name="Trials").wait_for()
    return page
