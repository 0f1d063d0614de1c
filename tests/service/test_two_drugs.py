"""A grid of two drugs in the console: its heat map, and the scenarios that are typed for it."""

import pytest
from playwright.sync_api import expect

from tests.service.test_workbench import begin, fill, press, shot
from tests.support.browser import signed_in
from tests.support.pages import text_of
from tests.support.server import ok
from tests.support.variants import example

DESIGN = example("boin_combination", doses_a=[10, 20, 30], doses_b=[100, 200, 300, 400, 500])
HISTORY = "1NNN 2NNN 7NNT 7NNN 8TTT 7NNN"


def test_the_report_has_the_grid_unless_its_reader_is_blinded(api):
    trial = api.trial(DESIGN, HISTORY, blinded=True)
    text = " ".join(text_of(trial.get("/report").text).split())
    assert "Arm 7 1/9 12% C3 C4 C6" in text
    assert "Arm 14 Closed" in text
    assert "by arm: 1 → 2 → 7 → 7 → 8 → 7" in text
    blinded = trial.as_role("coordinator").get("/report")
    assert (blinded.status_code, "grid of doses" in blinded.text, "Drug A" in blinded.text) == (200, False, False)


def test_a_wide_grid_is_drawn_on_its_side(api):
    trial = api.trial(example("boin_combination", doses_b=list(range(1, 11))), "1NNN")
    text = " ".join(text_of(trial.get("/report").text).split())
    assert "Down: Drug B (mg). Across: Drug A (mg). 10 20 1 Arm 1 0/3 2% C1 Arm 11 2 Arm 2" in text


@pytest.mark.slow
def test_a_grid_is_designed_simulated_and_run(browser, simulating_api):
    page = signed_in(browser, simulating_api.as_role("statistician"))
    begin(page, "boin_combination")
    fill(page, doses_a="10, 20, 30", doses_b="100, 200, 300, 400, 500")
    press(page, "Save and update")
    press(page, "Simulate")
    page.get_by_label("Scenario 2: toxicity rate at Drug A 20 mg + Drug B 300 mg").fill("0.77")
    page.get_by_label("Trials").fill("100")
    shot(page, "grid-scenarios")
    press(page, "Run the study")
    expect(page.get_by_role("link", name="Open the report")).to_be_visible()
    shot(page, "grid-study")
    scenario = ok(simulating_api.get(f"/v1/studies/{page.url.rpartition('/')[2]}"))["request"]["scenarios"][1]
    assert (scenario["toxicity"][7], scenario["best_arms"]) == (0.77, [2, 6])

    page.goto(f"/trials/{simulating_api.trial(DESIGN, HISTORY).id}")
    expect(page.get_by_role("table", name="The grid of doses").get_by_role("cell", name="Next")).to_contain_text(
        "Arm 12"
    )
    shot(page, "grid")
    assert page.complaints == []
