"""The console's preview of a file in doubt, in a real browser."""

import pytest
from playwright.sync_api import expect

from tests.service.test_console import UNKNOWN_LOG, explain_the_unknown_log, press, upload
from tests.support.browser import signed_in
from tests.support.designs import codes
from tests.support.server import ok, refused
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
    expect(page.locator("main")).to_contain_text("It was read with the date order day first")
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


def test_picks_come_back_for_the_next_file_with_the_same_headings(browser, api):
    trial = api.trial()
    page = signed_in(browser, api.as_role("coordinator"))

    def preview(rows):
        page.goto(f"/trials/{trial.id}")
        upload(page, rows)
        page.get_by_role("heading", name="How the file was read").wait_for()
        return "picked then" in page.locator("main").inner_text()

    page.goto(f"/trials/{trial.id}")
    explain_the_unknown_log(page)
    press(page, "Confirm the import")
    page.get_by_role("heading", name="Upload a file").wait_for()
    assert not preview("Subject,Dose level,DLT\nE,1,no")
    assert preview(UNKNOWN_LOG + "D,low,Y\n")
    press(page, "Confirm the import")
    page.get_by_role("heading", name="Upload a file").wait_for()
    assert ok(trial.get("/patients/D"))["toxicity"] is True
    ok(trial.set("mapping", {"patient_id": "Who"}))
    assert not preview(UNKNOWN_LOG)
    assert trial.verification["valid"]
    page.context.close()


def test_a_file_too_large_for_the_form_is_chosen_again(trial, page):
    content = b'[{"patient_id": "A", "arm": 1}]'.ljust(8_000_000)
    for button in ("Preview", "Confirm the import"):
        page.set_input_files("[type=file]", {"name": "log.json", "mimeType": "application/json", "buffer": content})
        with page.expect_navigation():
            press(page, button)
    assert [patient["patient_id"] for patient in trial.every("/patients")] == ["A"]


def test_a_token_for_some_sites_is_told_the_row_and_asked_for_a_site(browser, api, trial):
    for name, site in (("N1", "North"), ("E1", "East"), ("S1", "South")):
        ok(trial.put(name, arm=1, site=site))
    limited = trial.as_role("coordinator", sites=["North", "East"])
    for last, status in (("S1,1,", 409), ("B,1,South", 403), ("B,1,", 422)):
        assert "row 3" in refused(limited.upload(f"patient_id,arm,site\nA,1,North\n{last}"), status)
    page = signed_in(browser, limited.api)
    page.goto(f"/trials/{trial.id}")
    upload(page, "patient_id,arm,site\nN1,1,\nA,1,North\nB,1,")
    expect(page.get_by_role("alert")).to_contain_text("row 4 names no site")
    page.get_by_label("Site of new patients").select_option("East")
    press(page, "Preview again")
    press(page, "Confirm the import")
    page.get_by_role("heading", name="Upload a file").wait_for()
    assert [ok(trial.get(f"/patients/{name}"))["site"] for name in ("N1", "A", "B")] == ["North", "North", "East"]
    page.context.close()


def test_an_adverse_event_log_is_explained_kept_and_imported(trial, page):
    ok(trial.put("101", arm=1))
    page.get_by_label("The file lists").select_option(label="Adverse events")
    upload(page, "Subject,What,Grade,Causality\n101,Rash,2,A")
    page.get_by_label("Term, as reported").select_option(label="What")
    page.get_by_label("Meaning of A in Causality").select_option(label="no")
    press(page, "Preview again")
    expect(page.get_by_role("row").filter(has_text="101, event log-1")).to_contain_text("Rash")
    press(page, "Keep as the trial's mapping")
    press(page, "Confirm the import")
    page.get_by_role("heading", name="Upload a file").wait_for()
    assert [(event["term"], event["related"]) for event in trial.every("/events")] == [("Rash", False)]
    assert ok(trial.get("/mapping"))["events"]["term"]["field"] == "What"
