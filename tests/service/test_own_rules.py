"""A protocol's own table through the service: draws, blinding, imports, verification and the console's grid."""

import pytest
from playwright.sync_api import expect

from tests.service.test_workbench import begin, fill, press, shot
from tests.support.browser import signed_in
from tests.support.designs import column, reference
from tests.support.server import ok, refused
from tests.support.variants import example

TABLES = reference("own_rules")["designs"]


def test_a_blinded_coin_is_drawn_at_enrollment_and_verifies(api):
    trial = api.trial(TABLES["biased_coin"], "1N 2N 3E", blinded=True)
    assert column(trial.decision, "randomization_probability") == [0, 0.25, 0.75, 0, 0, 0]
    site = trial.as_role("coordinator")
    assert (site.decision["summary"], site.decision["arms"]) == ("1 patient may be enrolled now.", [])
    told = ok(site.enroll("P4"), 201)
    assert (told["arm"], told["probabilities"]) == (None, None)
    (assignment,) = trial.every("/enrollments")
    assert (assignment["arm"] in (2, 3), assignment["probabilities"]) == (True, {"2": 0.25, "3": 0.75})

    ok(site.patch("P4", efficacy=False, toxicity=True))
    refused(site.enroll("P5"), 409, "no_open_slot")
    assert trial.decision["held_by"] == ["toxicity_outside_design"]
    ok(trial.approve())
    ok(site.enroll("P5"), 201)
    assert trial.every("/enrollments")[-1]["arm"] == assignment["arm"] + 1
    assert trial.verification["valid"]


def test_a_blinded_reader_is_told_that_the_trial_waits_for_a_person(api):
    trial = api.trial(example("rule_table"), "1NN", blinded=True)
    ok(trial.override("close_cohort"))
    site = trial.as_role("coordinator")
    assert site.decision["summary"] == "Enrollment waits until the next dose has been chosen."
    assert "10 mg" not in site.enroll("P3").text
    ok(trial.override("set_next_dose", arm=1))
    assert (site.decision["slots"], trial.verification["valid"]) == (1, True)


def test_the_caution_about_a_dlt_names_nobody_at_another_site(api):
    trial = api.trial(TABLES["up_and_down"])
    ok(trial.put("N-017", arm=5, efficacy=False, toxicity=True, site="North"))
    assert "N-017 had a DLT" in trial.get("/decision").text
    shown = trial.as_role("coordinator", sites=["South"]).get("/decision").text
    assert ("toxicity_outside_design" in shown, "N-017" in shown) == (True, False)


@pytest.mark.parametrize(("name", "dose", "next_arm"), [("up_and_down", 0.2, 6), ("ed90", 18, 4)])
def test_a_log_of_responses_alone_steers_the_trial(api, name, dose, next_arm):
    trial = api.trial(TABLES[name] | {"cohort_size": 1})
    ok(trial.upload(f"Patient,Dose,Response\n01,{dose},No\n".encode()))
    assert (trial.decision["next_dose"]["arm"], trial.verification["valid"]) == (next_arm, True)


@pytest.mark.slow
def test_a_table_is_typed_as_a_grid_and_read_back(browser, simulating_api):
    page = signed_in(browser, simulating_api.as_role("statistician"))
    begin(page, "rule_table:3+3, filled to six")
    expect(page.get_by_label("Rows, row 1 Events")).to_have_value("2+")
    fill(page, rows__3__events="1")
    press(page, "Save and update")
    expect(page.locator("fieldset .fault")).to_contain_text("covers 0 DLTs in 6 patients")

    # The grid grows as it is typed, and a blank row is passed over.
    fill(page, rows__5__patients="9", rows__5__events="0-9", rows__6__patients="6", rows__6__events="0")
    page.get_by_label("Rows, row 6 Then").select_option("select")
    page.get_by_label("Rows, row 7 Then").select_option("up")
    fill(page, rows__6__chance="0.5")
    press(page, "Save and update")
    expect(page.locator("fieldset .fault")).to_contain_text("row 6, chance")
    shot(page, "table-fault")
    fill(page, rows__5__chance="")
    page.get_by_label("Outcomes so far").fill("1NNN 2NTT")
    press(page, "Save and answer")
    expect(page.get_by_text("Row 5: With 0 to 9 DLTs in 9 patients at a dose, end the trial")).to_be_visible()
    expect(page.locator("#try")).to_contain_text("Treat the next 3 patients at 10 mg")
    assert "JSON" not in page.content()
    shot(page, "table")

    begin(page, "rule_table:Biased coin, for the ED90")
    press(page, "Simulate")
    with page.expect_navigation():
        page.get_by_role("button", name="Run").click()
    expect(page.get_by_text("8 mg is right").first).to_be_visible()

    trial = simulating_api.trial(TABLES["up_and_down"], "5E 4E 3N 4E 3E 2N 3E 2N 3N 4E 3N 4N 5E")
    page.goto(f"/trials/{trial.id}")
    expect(page.get_by_role("img", name="Target dose")).to_be_visible()
    expect(page.get_by_role("columnheader", name="Response").first).to_be_visible()
    expect(page.get_by_role("columnheader", name="Toxicity")).to_have_count(0)
    shot(page, "up-and-down")
    assert page.complaints == []

    procedures = {"review": "every_cohort"}
    trial = simulating_api.trial(TABLES["biased_coin"], "1N 2N 3E", procedures=procedures)
    page = signed_in(browser, simulating_api.as_role("reviewer"))
    page.goto(f"/trials/{trial.id}/review")
    expect(page.get_by_text("drawn between 4 units and 5 units")).to_be_visible()
    page.get_by_label("Dose to give").select_option(label="Lower: 4 units")
    page.get_by_label("Reference to the signed minutes").fill("Minutes 1")
    press(page, "Approve")
    assert (trial.decision["next_dose"]["arm"], page.complaints) == (2, [])
