"""Headless Chromium, driven by Playwright."""

import asyncio
import os
import shutil
from contextlib import ExitStack, contextmanager
from functools import cache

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
# Chromium heeds only the last such list, so this one repeats what matters of Playwright's.
_UNWANTED_FEATURES = [
    *("AimEnabled", "MediaRouter", "NetworkTimeServiceQuerying", "OptimizationHints", "PreconnectToSearch"),
    *("AvoidCorsURLLoaderRestartOnRedirect", "AvoidUnnecessaryBeforeUnloadCheckSync", "DestroyProfileOnBrowserClose"),
    *("HttpsFirstBalancedModeAutoEnable", "HttpsUpgrades", "PaintHolding", "ThirdPartyStoragePartitioning"),
    # These draw a toolbar that nobody sees and start spare processes, which doubles the cost of a page.
    *("InitialWebUI", "PreloadTopChromeWebUI", "WebUIReloadButton", "RenderDocument", "SpareRendererForSitePerProcess"),
    *("WebUIOmniboxAimPopup", "WebUIOmniboxFullPopup", "WebUIOmniboxPopup"),
]
_LEAN = ["--disable-gpu", "--disable-software-rasterizer", f"--disable-features={','.join(_UNWANTED_FEATURES)}"]
_started = ExitStack()


@cache
def _launch():
    program = os.environ.get("TRIALHELM_TEST_BROWSER") or next(filter(None, map(shutil.which, _NAMES)), None)
    if program is None:
        notice = "No Chromium was found. Install it, or set TRIALHELM_TEST_BROWSER, to run the console's tests."
        (pytest.fail if os.environ.get("TRIALHELM_TEST_REQUIRE_BROWSER") else pytest.skip)(notice)
    with ExitStack() as starting:
        playwright = starting.enter_context(sync_playwright())
        browser = playwright.chromium.launch(executable_path=program, args=_QUIET + _LEAN)
        starting.callback(browser.close)
        _started.push(starting.pop_all())
    return browser, asyncio.get_running_loop()


@contextmanager
def chromium():
    """This process's one browser. The pages that the block opens are closed at its end."""
    outer = asyncio._get_running_loop()
    browser, loop = _launch()
    # Playwright leaves its loop marked as running, and no other test could then run one in this thread.
    asyncio._set_running_loop(loop)
    earlier = list(browser.contexts)
    try:
        yield browser
    finally:
        for context in [each for each in browser.contexts if each not in earlier]:
            context.close()
        asyncio._set_running_loop(outer)


def close_chromium():
    if _launch.cache_info().currsize:
        asyncio._set_running_loop(_launch()[1])
        _started.close()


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
