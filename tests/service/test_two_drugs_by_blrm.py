"""BLRM with a second drug, from the workbench to a stored trial."""

import pytest
from playwright.sync_api import expect

from decision_engines import ENGINES
from tests.service.test_workbench import begin, fill, press, shot
from tests.support.browser import signed_in
from tests.support.pages import text_of
from tests.support.server import ok

DESIGN = dict(ENGINES["blrm"].about.usual_forms["Two drugs"])


@pytest.mark.only_on("sqlite")
def test_a_trial_reads_pairs_from_a_file_and_verifies(api):
    trial = api.trial(DESIGN | {"extra_doses": [[15, 100]]})
    rows = [f"{number},10,{100 if number < 3 else 200},N" for number in range(6)]
    ok(trial.upload("\n".join(["Subject,Drug A dose,Drug B dose,DLT", *rows])))
    dose = ok(trial.get("/decision"))["next_dose"]
    assert (dose["arm"], dose["amount"], dose["second_amount"]) == (4, 20, 200)
    assert "Arm 6 26% Closed" in " ".join(text_of(trial.get("/report").text).split())
    assert trial.verification["valid"]


@pytest.mark.slow
def test_a_draft_is_changed_and_simulated_in_the_workbench(browser, simulating_api):
    page = signed_in(browser, simulating_api.as_role("statistician"))
    begin(page, "blrm:Two drugs")
    page.get_by_text("More settings").click()
    fill(page, second_drug__doses="100, 150", extra_doses__0="15, 100", interaction__sd="0.5", max_patients="9")
    press(page, "Save and update")
    expect(page.get_by_text("a mean of 0 and an sd of 0.5.").last).to_be_visible()
    shot(page, "two-drug-draft")
    press(page, "Simulate")
    expect(page.get_by_label("Scenario 1: toxicity rate at Drug A 15 mg + Drug B 100 mg")).to_be_visible()
    page.get_by_label("Trials").fill("100")
    press(page, "Run the study")
    expect(page.get_by_role("link", name="Open the report")).to_be_visible()
    shot(page, "two-drug-study")
    assert page.complaints == []
