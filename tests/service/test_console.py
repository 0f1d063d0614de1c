"""The console, in a real browser."""

import re

import pytest
from playwright.sync_api import expect

from decision_engines import ENGINES
from tests.service.test_blinding import TELLING_TEXT, blinded_trial
from tests.support.browser import signed_in
from tests.support.server import ok
from tests.support.variants import VARIANTS, example

MARKUP = '<img src=x onerror="document.title=1"><b>'
expect.set_options(timeout=60_000)


@pytest.fixture(scope="module")
def api(simulating_api):
    return simulating_api


@pytest.fixture
def visit(browser, api):
    pages = []

    def open_as(role, trial=None):
        pages.append(signed_in(browser, api.as_role(role, trials=[trial.id] if trial else None)))
        if trial:
            pages[-1].get_by_role("link", name=trial.id).click()
        return pages[-1]

    yield open_as
    for page in pages:
        assert page.complaints == []
        page.context.close()


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def enroll(page, patient):
    page.get_by_label("Patient id").fill(patient)
    press(page, "Enroll")
    expect(page.get_by_role("status")).to_contain_text(f"{patient} is enrolled")


def record(page, patient, reason="", **outcomes):
    page.get_by_role("link", name=patient, exact=True).click()
    for name, answer in outcomes.items():
        page.get_by_role("group", name=name).get_by_label(answer, exact=True).check()
    page.get_by_label("Reason").fill(reason)
    press(page, "Save")


@pytest.mark.slow
def test_a_coordinator_runs_two_cohorts_and_corrects_an_outcome(api, visit):
    trial = api.trial()
    page = visit("coordinator", trial)
    answer = page.locator(".answer")
    for dose, cohort in ((1, "ABC"), (2, "DEF")):
        expect(answer).to_contain_text(f"next 3 patients at {dose} mcL/kg")
        for patient in cohort:
            enroll(page, patient)
            expect(page.get_by_role("status")).to_contain_text(f"Dose: {dose} mcL/kg")
        expect(answer).to_contain_text(cohort[-1])
        for patient in cohort:
            record(page, patient, Toxicity="No", Efficacy="No")
    expect(answer).to_contain_text("at 4 mcL/kg")

    record(page, "D", Efficacy="Yes")
    expect(page.get_by_role("alert")).to_contain_text("add a reason")
    assert ok(trial.get("/patients/D"))["efficacy"] is False
    page.get_by_label("Reason").fill("The scan was read again.")
    press(page, "Save")
    page.get_by_role("link", name="History and audit").click()
    expect(page.get_by_text("The scan was read again.")).to_be_visible()
    assert ok(trial.get("/patients/D"))["efficacy"] is True
    assert trial.verification["valid"]


@pytest.mark.parametrize("kind", ["efftox", "seamless"])
@pytest.mark.slow
def test_a_blinded_coordinator_sees_no_arm(api, visit, kind):
    trial = blinded_trial(api, kind)
    ok(trial.patch("P2", arm=1, reason="Was given 1 unobtainium, arm 1."))
    page = visit("coordinator", trial)
    enroll(page, "new")
    addresses = ["?enrolled=new", "/patient?id=P2", "/history", "/report"]

    def telling(page, path):
        assert page.goto(f"/trials/{trial.id}{path}").ok
        # The design's name is no secret.
        html = page.locator("main").inner_html().replace(ENGINES[kind].about.title, "")
        return TELLING_TEXT.findall(html) + re.findall("<svg", html)

    assert [telling(page, path) for path in addresses] == [[]] * 4
    assert [page.goto(f"/trials/{trial.id}/{path}").status for path in ("pathways", "simulate")] == [403, 403]
    unblinded = visit("statistician")
    assert all(telling(unblinded, path) for path in addresses)


def test_markup_stays_text(api, visit):
    trial = api.trial(title=MARKUP)
    page = visit("statistician", trial)
    enroll(page, MARKUP)
    record(page, MARKUP, Toxicity="No")
    record(page, MARKUP, Toxicity="Yes", reason=MARKUP)
    ok(trial.override("suspend", reason=MARKUP))
    for path in ("/", *(f"/trials/{trial.id}{each}" for each in ("", "/history", "/report"))):
        page.goto(path)
        expect(page.locator("main")).to_contain_text(MARKUP)
        assert page.locator("img, b").count() == 0


@pytest.mark.parametrize("scripts", [True, False])
def test_a_double_click_enrolls_once(api, browser, scripts):
    trial = api.trial()
    page = signed_in(browser, api.as_role("coordinator"), java_script_enabled=scripts)
    page.goto(f"/trials/{trial.id}")
    page.get_by_label("Patient id").fill("A")
    form = {"patient_id": "A", "csrf": page.locator("[name=csrf]").first.input_value()}
    page.get_by_role("button", name="Enroll").dblclick()
    expect(page.get_by_role("status")).to_contain_text("randomization number 1")
    assert "randomization number 1" in page.request.post(f"/trials/{trial.id}/enroll", form=form).text()
    assert [each["patient_id"] for each in trial.every("/enrollments")] == ["A"]
    assert trial.decision["slots"] == 2


def test_the_session_is_guarded_and_ends_with_its_token(api, browser):
    trial = api.trial()
    issued = ok(api.post("/v1/tokens", {"name": "Site 1", "role": "coordinator"}))
    page = signed_in(browser, api.using(issued["token"]))
    (cookie,) = (each for each in page.context.cookies() if each["name"] != "trialhelm_browser_zone")
    assert (cookie["httpOnly"], cookie["sameSite"]) == (True, "Strict")
    assert issued["token"] not in cookie["value"]
    assert "default-src 'none'" in page.goto("/").headers["content-security-policy"]

    address, csrf = f"/trials/{trial.id}/enroll", page.locator("[name=csrf]").input_value()
    assert page.request.post(address, form={"patient_id": "A", "csrf": "0"}).status == 403
    elsewhere = {"Sec-Fetch-Site": "cross-site"}
    assert page.request.post(address, form={"patient_id": "A", "csrf": csrf}, headers=elsewhere).status == 403
    assert trial.every("/patients") == []

    assert api.request("DELETE", f"/v1/tokens/{issued['id']}").is_success
    page.reload()
    expect(page.get_by_role("heading", name="Sign in")).to_be_visible()


def test_a_patient_is_enrolled_by_keyboard_alone(api, visit):
    trial = api.trial()
    page = visit("coordinator", trial)
    page.get_by_label("Patient id").wait_for()
    for _ in range(12):
        page.keyboard.press("Tab")
        if page.locator("[name=patient_id]:focus").count():
            break
    page.keyboard.type("K1\n")
    expect(page.get_by_role("status")).to_contain_text("K1 is enrolled")


def test_an_upload_is_saved_only_once_confirmed(api, visit):
    trial = api.trial()
    page = visit("coordinator", trial)
    rows = b"patient_id,arm,toxicity,efficacy\nA,1,no,no\nB,1,no,no\nC,1,no,no\n"
    page.set_input_files("[type=file]", {"name": "cohort.csv", "mimeType": "text/csv", "buffer": rows})
    press(page, "Preview")
    expect(page.locator(".answer")).to_contain_text("3 to add")
    assert trial.every("/patients") == []
    press(page, "Confirm the import")
    expect(page.locator(".answer")).to_contain_text("at 2 mcL/kg")


def upload(page, rows):
    page.set_input_files("[type=file]", {"name": "log.csv", "mimeType": "text/csv", "buffer": rows.encode()})
    press(page, "Preview")


UNKNOWN_LOG = 'Who,Step,Bad: event?\nA,low,N\nB,low,"fine ""so"" far"\nC,low,N\n'
ITS_COLUMNS = {"Patient id": "Who", "Dose level or arm": "Step", "Toxicity": "Bad: event?"}
ITS_MEANINGS = {"Meaning of low": "1 mcL/kg (arm 1)", "Meaning of fine": "pending"}


def explain_the_unknown_log(page):
    upload(page, UNKNOWN_LOG)
    for choices in (ITS_COLUMNS, ITS_MEANINGS):
        expect(page.get_by_role("alert")).to_contain_text("Nothing was imported")
        for label, option in choices.items():
            page.get_by_role("combobox", name=re.compile(f"^{label}")).select_option(label=option)
        press(page, "Preview again")
    expect(page.locator(".answer")).to_contain_text("3 to add")


def test_a_coordinator_picks_the_columns_of_an_unknown_log(api, visit):
    trial = api.trial()
    page = visit("coordinator", trial)
    explain_the_unknown_log(page)
    expect(page.get_by_role("button", name="Keep as")).to_have_count(0)
    page.get_by_label("Meaning of fine").select_option(label="yes")
    press(page, "Confirm the import")
    expect(page.get_by_role("status")).to_contain_text("You changed a choice")
    assert trial.every("/patients") == []
    press(page, "Confirm the import")
    expect(page.get_by_role("heading", name="Upload a file")).to_be_visible()
    assert [(each["arm"], each["toxicity"]) for each in trial.every("/patients")] == [(1, False), (1, True), (1, False)]
    assert ok(trial.get("/mapping"))["patient_id"] is None
    assert ("Step" in str(trial.every("/audit")[-1]), trial.verification["valid"]) == (True, True)


def test_a_statistician_keeps_the_choices_as_the_mapping(api, visit):
    trial = api.trial()
    page = visit("statistician", trial)
    explain_the_unknown_log(page)
    press(page, "Keep as the trial's mapping")
    expect(page.get_by_role("status")).to_contain_text("now the trial's mapping")
    assert ok(trial.upload(UNKNOWN_LOG + "D,2,Y"))["added"] == 4


def test_a_blinded_coordinator_cannot_pick_a_dose(api, visit):
    trial = api.trial(example("bqd"))
    ok(trial.enroll("A"))
    page = visit("coordinator", trial)
    upload(page, "Subject,Kit,DLT\nA,K17,N")
    expect(page.locator(".answer")).to_contain_text("1 to change")
    assert page.locator("select[name*=':arm'], select[name*=':dose'], select[name*=':cohort']").count() == 0
    site = page.locator("[name='column:site']")
    site.select_option(label="Kit")
    site.evaluate("list => list.name = 'column:arm'")
    press(page, "Preview again")
    expect(page.locator("main")).to_contain_text("may not say how doses are read")


@pytest.mark.slow
def test_each_designs_form_creates_its_starting_draft(api, visit):
    page = visit("statistician")
    for kind in ENGINES:
        page.goto(f"/new-trial?kind={kind}")
        page.get_by_label("Trial id").fill(f"new-{kind}")
        page.get_by_label("Title").fill("From the form")
        page.keyboard.press("Enter")
        expect(page.locator(".answer")).to_be_visible()
        expected = ok(api.trial(ENGINES[kind].about.starting_draft).get())["design"]
        assert ok(api.get(f"/v1/trials/new-{kind}"))["design"] == expected


def test_a_stratified_trial_is_created_enrolled_into_and_corrected(api, visit):
    page = visit("statistician")
    page.goto("/new-trial?kind=bqd")
    page.get_by_label("Trial id").fill("stratified")
    page.get_by_label("Title").fill("Stratified")
    page.get_by_text("More settings").click()
    page.get_by_label("Strata, row 1 name").fill("stage")
    page.get_by_label("Strata, row 1 levels").fill("III, IV")
    press(page, "Create the trial")
    expect(page.get_by_role("alert")).to_contain_text("switched off, but has new values")
    page.locator("[name='design.balance']").select_option("Yes")
    press(page, "Create the trial")
    expect(page.locator(".answer")).to_be_visible()
    trial = api.existing("stratified")
    ok(trial.approve())
    ok(trial.reserve("B"))

    page = visit("coordinator", trial)
    for_new, for_reserved = (page.locator("select[name='strata.stage']").nth(index) for index in range(2))
    page.get_by_label("Patient id").fill("A")
    press(page, "Enroll")
    expect(page.get_by_role("alert")).to_contain_text("Strata: stage: this is required")
    for_new.select_option("IV")
    press(page, "Enroll")
    page.wait_for_url("**enrolled=A")
    assert (for_new.input_value(), for_reserved.input_value()) == ("", "")
    for_reserved.select_option("III")
    press(page, "Enroll B")
    page.wait_for_url("**enrolled=B")
    assert [each["strata"] for each in trial.every("/patients")] == [{"stage": "IV"}, {"stage": "III"}]

    page.goto("/trials/stratified/patient?id=A")
    expect(for_new).to_have_value("IV")
    for_new.select_option("III")
    page.get_by_label("Reason").fill("Restaged.")
    press(page, "Save")
    page.wait_for_url("**saved=A")
    assert ok(trial.get("/patients/A"))["strata"] == {"stage": "III"}


def test_a_statistician_mends_a_field_overrides_and_simulates(api, visit):
    page = visit("statistician")
    page.goto("/new-trial?kind=efftox")
    page.get_by_label("Trial id").fill("mended")
    page.get_by_label("Title").fill("Mended")
    limit = page.locator("[name='design.max_toxicity']")
    limit.fill("30")
    press(page, "Create the trial")
    expect(limit).to_have_attribute("aria-invalid", "true")
    expect(limit).to_be_focused()
    limit.fill("0.3")
    press(page, "Create the trial")

    page.get_by_text("Override the design").click()
    page.get_by_label("Reason").fill("The drug has not arrived.")
    press(page, "Override")
    expect(page.locator(".next .status")).to_have_text("Suspended")

    page.get_by_role("link", name="Simulate").click()
    page.get_by_label("Seed").wait_for()
    for cell in page.locator("td input").all():
        cell.fill("0.99")
    page.get_by_label("Trials").fill("20")
    press(page, "Run the simulation")
    expect(page.get_by_role("row", name="No dose")).to_contain_text("100")
    expect(page.locator("figure svg")).to_be_visible()


def test_a_time_to_event_trial_takes_start_dates_and_shows_its_table(api, visit):
    trial = api.trial(example("boin", toxicity_window_days=28))
    ok(trial.enroll("A", started_at="2026-01-01T09:30:00Z"))
    page = visit("coordinator", trial)
    page.get_by_label("Treatment starts").fill("2026-01-02")
    page.get_by_label("Patient id").fill("B")
    press(page, "Enroll")
    page.get_by_label("before the enrollment").check()
    enroll(page, "B")
    expect(page.get_by_text("window has run out for A and B")).to_be_visible()
    record(page, "A", Toxicity="No")
    expect(page.get_by_text("window has run out for B")).to_be_visible()
    assert ok(trial.get("/patients/A"))["started_at"] == "2026-01-01T09:30:00Z"
    page.get_by_role("link", name="Decision table").click()
    expect(page.get_by_role("row", name="6 1 3 4", exact=True)).to_be_visible()
    expect(page.get_by_role("row", name="6 1 3 stay; escalate once follow-up passes 1.96")).to_be_visible()


def test_the_report_stands_alone(api, browser):
    trial = api.trial(history="1NNN 2ENN")
    ok(trial.override("close_arm", arm=5, reason="No supply at this strength."))
    head = trial.every("/audit")[-1]["hash"]
    page, requests = browser.new_page(), []
    page.on("request", requests.append)
    page.set_content(trial.get("/report").text)
    text = page.locator("main").inner_text()
    assert all(each in text for each in (trial.decision["summary"], "No supply at this strength.", head, "P6"))
    assert page.locator("svg").count() >= 3
    assert page.locator(".answer").evaluate("each => getComputedStyle(each).fontWeight") == "650"
    assert requests == []


def test_saving_a_patient_keeps_every_digit_of_their_score(api, visit):
    trial, score = api.trial(VARIANTS["bqd-continuous"]), -100 * 19 / 81
    ok(trial.enroll("A"))
    ok(trial.patch("A", efficacy=score))
    page = visit("coordinator", trial)
    record(page, "A", Toxicity="No", reason="The window has closed.")
    page.wait_for_url("**saved=A")
    assert ok(trial.get("/patients/A"))["efficacy"] == score


def test_a_scenario_with_a_doubtful_comma_comes_back_as_typed(api, visit):
    page = visit("statistician", api.trial(VARIANTS["bqd-ordinal"]))
    page.get_by_role("link", name="Simulate").click()
    page.get_by_label("Seed").wait_for()
    for cell in page.locator("td input").all():
        cell.fill("0.2")
    levels = page.locator("[name='efficacy.1']")
    levels.fill("0,2, 0,8")
    press(page, "Run the simulation")
    expect(page.get_by_role("alert")).to_contain_text("could be one number or two")
    assert [each.input_value() for each in levels.all()] == ["0,2, 0,8"]
