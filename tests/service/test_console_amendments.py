"""Amending a design in the console."""

import html
import re

import pytest
from playwright.sync_api import expect

from decision_engines import ENGINES
from tests.service.procedures.test_first_in_human import rows
from tests.service.test_access import Browser
from tests.service.test_blinding import TELLING_TEXT, blinded_trial
from tests.service.test_console import MARKUP, press
from tests.support.browser import signed_in
from tests.support.server import ok
from tests.support.variants import VARIANTS, example

pytestmark = pytest.mark.only_on("sqlite")

DESIGNS = VARIANTS | {f"{kind}-example": example(kind) for kind in ENGINES}
DESIGNS["crm-with-a-rule-switched-off"] = example("crm", stop_cutoff=None)
DESIGNS["blrm-with-no-mtd-rule"] = example("blrm", mtd=None)


@pytest.fixture(scope="module")
def page(api, browser):
    return signed_in(browser, api.as_role("statistician"), java_script_enabled=False)


def field(page, name):
    return page.locator(f"[name='design.{name}']")


def preview(page, trial, **edits):
    page.goto(f"/trials/{trial.id}/amend")
    for name, text in edits.items():
        field(page, name).fill(text)
    press(page, "Preview the amendment")


def confirm(page, reason="Protocol version 2."):
    page.get_by_label("Reason").fill(reason)
    press(page, "Confirm the amendment")


def as_filled(form):
    """What a browser would send."""
    found = re.findall(r'<input[^>]* name="([^"]+)" value="([^"]*)"', form)
    found += re.findall(r'(?s)<textarea name="([^"]+)"[^>]*>(.*?)</textarea>', form)
    for name, options in re.findall(r'(?s)<select name="([^"]+)">(.*?)</select>', form):
        found.append((name, [*re.findall(r'value="([^"]*)" selected', options), ""][0]))
    return {name: html.unescape(value) for name, value in found}


@pytest.mark.slow
def test_an_untouched_form_changes_nothing(api):
    client, headers = api.client, {"Cookie": Browser(api).cookie}
    for name, design in DESIGNS.items():
        address = f"/trials/{api.trial(design).id}/amend"
        form = as_filled(client.get(address, headers=headers).text)
        assert any(form.get(f"design.{field}") for field in ("doses", "doses_a", "dose_labels"))
        assert "Nothing changes" in client.post(address, data=form, headers=headers).text, name


def test_clearing_a_rule_or_a_whole_group_switches_it_off(api):
    headers = {"Cookie": Browser(api).cookie}
    penalized = example("bqd", extra_penalty={"weight": 2, "threshold": 0.1})
    for design, name in ((example("crm"), "stop_cutoff"), (penalized, "extra_penalty"), (example("blrm"), "mtd")):
        trial = api.trial(design)
        address = f"/trials/{trial.id}/amend"
        form = as_filled(api.client.get(address, headers=headers).text)
        form |= {each: "" for each in form if each.startswith(f"design.{name}")}
        form = as_filled(api.client.post(address, data=form, headers=headers).text)
        api.client.post(address, data=form | {"step": "confirm", "reason": "Dropped."}, headers=headers)
        assert ok(trial.get())["design"][name] is None


def test_the_preview_is_what_the_confirmation_stores(api, page):
    trial = api.trial(example("efftox"), "1NNN")
    preview(page, trial)
    expect(page.get_by_role("status")).to_contain_text("Nothing changes")
    before = ok(trial.get("/export"))
    preview(page, trial, doses="1, 2.5, 4, 6.6, 10", cohort_size="2")
    assert rows(page, "Changes") == ["Doses | 1, 2, 4, 6.6, 10 | 1, 2.5, 4, 6.6, 10", "Cohort size | 3 | 2"]
    expect(page.get_by_text("The doses changed and the prior did not")).to_be_visible()
    foretold = page.locator(".answer").inner_text()
    assert "2 patients at 2.5" in foretold

    confirm(page, " ")
    expect(page.get_by_role("alert")).to_contain_text("Reason: the text is blank")
    page.get_by_label("Reason").fill(MARKUP)
    press(page, "Back to the form")
    expect(field(page, "cohort_size")).to_have_value("2")
    press(page, "Preview the amendment")
    assert ok(trial.get("/export")) == before

    press(page, "Confirm the amendment")
    expect(page.get_by_role("status")).to_contain_text("Version 2 is in force")
    assert (trial.decision["summary"], trial.every("/audit")[-1]["reason"]) == (foretold, MARKUP)
    assert ok(trial.get())["design"] == before["trial"]["design"] | {"doses": [1, 2.5, 4, 6.6, 10], "cohort_size": 2}
    assert trial.verification["valid"]
    assert page.complaints == []


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [("target_toxicity", MARKUP, "should be a number"), ("doses", "5, 20, 40", "must begin 10")],
)
def test_an_error_comes_back_on_its_field(api, page, name, text, cause):
    preview(page, api.trial(example("boin", doses=[10, 20, 40]), "1N"), max_patients="33", **{name: text})
    expect(page.locator("label:has([aria-invalid])")).to_contain_text(cause)
    expect(page.locator("[aria-invalid]")).to_have_value(text)
    expect(field(page, "max_patients")).to_have_value("33")


def test_a_preview_that_has_been_overtaken_is_not_confirmed(api, page):
    trial = api.trial(example("boin"), "1NN")
    preview(page, trial, max_patients="33")
    trial.record_history("1N")
    confirm(page)
    expect(page.get_by_role("alert")).to_contain_text("changed since the preview")
    expect(page.locator(".answer")).to_contain_text("arm 2")
    expect(page.get_by_label("Reason")).to_have_value("Protocol version 2.")
    assert ok(trial.get())["design_version"] == 1

    ok(trial.post("/amendments", {"design": example("boin", cohort_size=2), "reason": "A colleague's."}))
    confirm(page)
    expect(page.get_by_role("alert")).to_contain_text("amended since you opened")
    assert ok(trial.get())["design_version"] == 2
    press(page, "Preview the amendment")
    confirm(page)
    expect(page.get_by_role("status")).to_contain_text("Version 3")
    design = ok(trial.get())["design"]
    assert (design["cohort_size"], design["max_patients"]) == (2, 33)


def test_a_blinded_coordinator_learns_nothing_from_the_statisticians_pages(api):
    trial = blinded_trial(api, "boin")
    coordinator = Browser(api.as_role("coordinator"))
    assert TELLING_TEXT.search(Browser(api).visit("GET /trials/{trial}/amend", trial).text)
    for route in ("GET amend", "POST amend", "GET connections", "POST connections/sync"):
        reply = coordinator.visit(route.replace(" ", " /trials/{trial}/"), trial)
        assert (reply.status_code, TELLING_TEXT.findall(reply.text)) == (403, []), route
