"""The workbench, in a real browser."""

import os
import re

import pytest
from playwright.sync_api import expect

from decision_engines import ENGINES, SimulationRequest, evaluate, parse_design, simulate
from tests.support.browser import signed_in
from tests.support.server import ok

expect.set_options(timeout=60_000)


@pytest.fixture(scope="module")
def api(simulating_api):
    return simulating_api


@pytest.fixture
def page(browser, api, request):
    """A statistician's, who is limited to one trial and so sees no other test's drafts."""
    opened = signed_in(browser, api.as_role("statistician", trials=[request.node.originalname]))
    opened.get_by_role("link", name="Design a trial").click()
    yield opened
    assert opened.complaints == []
    opened.context.close()


def press(page, name):
    with page.expect_navigation():
        page.get_by_role("button", name=name, exact=True).click()


def begin(page, kind):
    page.goto("/workbench")
    page.get_by_label("Design").select_option(kind)
    press(page, "Begin a draft")


def fill(page, **fields):
    for name, text in fields.items():
        page.locator(f"[name='design.{name.replace('__', '.')}']").fill(text)


def shot(page, name):
    """Set TRIALHELM_TEST_SCREENSHOTS to a folder, to look at the pages on a desktop and on a phone."""
    if folder := os.environ.get("TRIALHELM_TEST_SCREENSHOTS"):
        desktop = page.viewport_size
        for size in ({"width": 320, "height": 844}, desktop):
            page.set_viewport_size(size)
            page.screenshot(path=f"{folder}/{name}-{size['width']}.png", full_page=True)


@pytest.mark.slow
def test_from_elicited_means_to_a_trial(page, api):
    elicited = {"efficacy": [0.15, 0.3, 0.5, 0.65, 0.75], "toxicity": [0.03, 0.06, 0.1, 0.16, 0.24], "ess": 1.2}
    begin(page, "efftox")
    fill(page, doses="10, 20, 40, 60, 80", dose_unit="mg", max_patients="24", min_efficacy="0.3", elicited__ess="1.2")
    fill(page, **{f"elicited__{name}": ", ".join(map(str, elicited[name])) for name in ("efficacy", "toxicity")})
    expect(page.get_by_text("as it was last saved")).to_be_visible()
    page.get_by_label("Outcomes so far").fill("1NNN 2ETT")
    press(page, "Save and answer")
    changes = {"doses": [10, 20, 40, 60, 80], "dose_unit": "mg", "max_patients": 24, "min_efficacy": 0.3}
    design = parse_design(dict(ENGINES["efftox"].about.example) | changes | {"prior": None, "elicited": elicited})
    expect(page.locator("#try")).to_contain_text(evaluate(design, "1NNN 2ETT").summary)
    expect(page.get_by_role("img", name="contours")).to_be_visible()
    expect(page.locator("section", has_text="What the prior says")).to_contain_text("1.2")
    assert "JSON" not in page.content()
    shot(page, "draft-efftox")

    begin(page, "boin12")
    fill(page, doses="10, 20, 40, 60, 80", dose_unit="mg", max_patients="24", min_efficacy="0.3", max_toxicity="0.3")
    press(page, "Save and update")
    shot(page, "draft-boin12")
    page.get_by_role("link", name="Workbench").click()
    for name in ("EffTox", "BOIN12"):
        page.get_by_label(f"Compare {name}").check()
    shot(page, "drafts")
    press(page, "Compare those ticked")
    for number in (2, 4):
        page.get_by_label(f"Use scenario {number}").uncheck()
    page.get_by_label("Scenario 3: toxicity rate at 80 mg").fill("70%")
    page.get_by_label("Trials").fill("200")
    press(page, "Run the study")
    expect(page.get_by_role("alert")).to_contain_text(re.compile("40 mg is right.*toxicity at 80 mg"))
    page.get_by_label("Scenario 3: toxicity rate at 80 mg").fill("0.77")
    shot(page, "compare")
    press(page, "Run the study")
    expect(page.get_by_role("link", name="Open the report")).to_be_visible()
    shot(page, "study")

    study_id = page.url.rpartition("/")[2]
    job = ok(api.get(f"/v1/studies/{study_id}"))
    scenarios = job["request"]["scenarios"]
    assert (len(scenarios), len(job["results"]), scenarios[1]["toxicity"][4]) == (5, 10, 0.77)
    (expected,) = simulate(SimulationRequest(design=design, scenarios=scenarios[:1], trials=200))
    page.get_by_role("link", name="Open the report").click()
    first = page.get_by_role("region", name="10 mg is right").get_by_role("row", name="EffTox")
    expect(first).to_contain_text(f"{expected.correct_selection:.1%}")
    expect(page.get_by_role("heading", name="The rules of BOIN12")).to_be_visible()
    shot(page, "report")
    page.go_back()

    page.get_by_role("link", name="Start a trial from EffTox").click()
    page.get_by_label("Trial id").fill("test_from_elicited_means_to_a_trial")
    page.get_by_label("Title").fill("From the workbench")
    shot(page, "start")
    press(page, "Start the trial")
    expect(page.get_by_role("heading", name="From the workbench")).to_be_visible()
    trial = api.existing("test_from_elicited_means_to_a_trial")
    stored = ok(trial.get())
    assert (stored["study_id"], stored["design"]) == (study_id, design.resolved().model_dump(mode="json"))
    assert trial.verification["valid"]


@pytest.mark.slow
def test_drafts_are_copied_and_deleted_and_no_edit_is_lost(page):
    begin(page, "boin")
    original, other = page.url, page.context.new_page()
    other.goto(original)
    page.get_by_label("Name of the draft").fill("<b>Mine")
    fill(page, target_toxicity="30%", max_patients="21")
    press(page, "Save and update")
    expect(page.locator("[name='design.target_toxicity']")).to_have_attribute("aria-invalid", "true")
    expect(page.locator("[name='design.target_toxicity']")).to_be_focused()
    fill(page, target_toxicity="0.25")
    press(page, "Save and update")
    expect(page.get_by_role("heading", name="<b>Mine")).to_be_visible()

    fill(other, max_patients="33")
    press(other, "Save and update")
    expect(other.get_by_role("alert")).to_contain_text("has saved this draft since")
    press(other, "Save as a copy")
    expect(other.locator("[name='design.max_patients']")).to_have_value("33")
    page.goto(original)
    expect(page.locator("[name='design.max_patients']")).to_have_value("21")
    page.get_by_text("Delete this draft").click()
    press(page, "Delete it for good")
    expect(page.get_by_role("region", name="Drafts").get_by_role("link")).to_have_text(["BOIN"])


@pytest.mark.slow
def test_a_sweep_marks_its_size_and_a_changed_draft_has_no_study(page):
    begin(page, "boin")
    draft = page.url
    press(page, "Simulate")
    page.get_by_text("Vary a field").click()
    page.get_by_label("In BOIN, vary").select_option("max_patients")
    page.get_by_label("Values for BOIN").fill("6, 30, 90")
    page.get_by_label("Is at least").fill("0.4")
    press(page, "Run the study")
    expect(page.get_by_text("the least sample size that reaches correct selection of 40%")).to_be_visible()
    shot(page, "sweep")
    page.get_by_role("link", name="Start a trial from BOIN").click()
    shot(page, "start-sized")
    expect(page.get_by_text("which ran exactly this design")).to_be_visible()

    other = page.context.new_page()
    other.goto(draft)
    fill(other, max_patients="33")
    press(other, "Save and update")
    page.get_by_label("Trial id").fill("test_a_sweep_marks_its_size_and_a_changed_draft_has_no_study")
    page.get_by_label("Title").fill("T")
    press(page, "Start the trial")
    expect(page.get_by_role("alert")).to_contain_text("has changed the draft")
    expect(page.get_by_text("No finished study has run the draft")).to_be_visible()


def test_a_calibrated_cutoff_goes_into_the_draft(page, api):
    begin(page, "maxed")
    page.get_by_label("Name of the draft").fill("Typed while the checks ran")
    expect(page.locator("#checks")).to_contain_text("Selects a dose when none works")
    expect(page.get_by_label("Name of the draft")).to_have_value("Typed while the checks ran")
    expect(page.get_by_text("weaker than the paper's")).to_be_visible()
    shot(page, "checks")
    press(page, "Calibrate a cutoff")
    page.get_by_label("Trials").fill("500")
    page.get_by_label("At no more than").fill("0.08")
    shot(page, "calibrate")
    press(page, "Calibrate")
    expect(page.get_by_role("button", name="Put this value in the draft")).to_be_visible()
    assert "_" not in page.locator("main").inner_text()
    shot(page, "calibration")
    result = ok(api.get(f"/v1/calibrations/{page.url.rpartition('/')[2]}"))["result"]
    press(page, "Put this value in the draft")
    expect(page.locator(f"[name='design.{result['cutoff']}']")).to_have_value(str(result["value"]))


@pytest.mark.slow
def test_every_design_can_be_drafted_and_is_saved_as_it_was(page):
    def read_form():
        page.locator("#checks").evaluate("checks => checks.hidden = true")  # they arrive when they are ready
        return page.locator("form:has(.beside)").inner_text()

    page.route("**/workbench.js", lambda route: route.fulfill(content_type="text/javascript"))
    for kind in ENGINES:
        begin(page, kind)
        before = read_form()
        press(page, "Save and update")
        assert (kind, read_form(), "JSON" in before) == (kind, before, False)
        shot(page, f"kind-{kind}")
    page.goto("/workbench")
    for name in ("BQD", "CRM"):
        page.get_by_label(f"Compare {name}").check()
    press(page, "Compare those ticked")
    expect(page.get_by_role("alert")).to_contain_text("give every design the same doses")
