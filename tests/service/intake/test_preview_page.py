"""The console's preview of a file in doubt, in a real browser."""

import pytest
from playwright.sync_api import expect

from tests.service.test_console import press, upload
from tests.support.browser import signed_in
from tests.support.designs import codes
from tests.support.server import ok
from tests.support.variants import example

pytestmark = pytest.mark.only_on("sqlite")


@pytest.fixture
def trial(api):
    return api.trial(example("boin", toxicity_window_days=28))


@pytest.fixture
def page(browser, api, trial):
    page = signed_in(browser, api.as_role("statistician", trials=[trial.id]))
    page.get_by_role("link", name=trial.id).click()
    yield page
    assert page.complaints == []
    page.context.close()


def test_a_kept_mapping_has_the_ignored_columns_but_not_this_files_date_order(trial, page):
    upload(page, "Subject,Dose level,DLT,DLT (adjudicated),Start date\n101,1,no,yes,03/11/2025")
    page.get_by_label("Ignore DLT (adjudicated)").check()
    page.get_by_label("How its dates are written").select_option(label="Day first")
    press(page, "Preview again")
    expect(page.locator("main")).to_contain_text("It was read with the date order day_first")
    press(page, "Keep as the trial's mapping")
    expect(page.get_by_role("status")).to_contain_text("now the trial's mapping")
    mapping = ok(trial.get("/mapping"))
    assert (mapping["ignore"], mapping["date_order"]) == (["DLT (adjudicated)"], None)


def test_the_preview_shows_what_would_be_undone_and_what_is_not_stored(trial, page):
    for name, toxicity in (("101", True), ("102", False)):
        ok(trial.put(name, arm=1, toxicity=toxicity))
    upload(page, "Subject,DLT\n101,no\n102,pending")
    expect(page.locator("main")).to_contain_text("would undo what was entered or corrected since")
    expect(page.get_by_role("row").filter(has_text="102")).to_contain_text("pending")
    page.get_by_label("Reason, if a recorded").fill("The committee judged it unrelated.")
    press(page, "Confirm the import")
    expect(page.get_by_role("heading", name="Upload a file")).to_be_visible()
    assert [patient["toxicity"] for patient in trial.every("/patients")] == [False, False]
    assert "source_conflict" in codes(trial.decision["warnings"])
