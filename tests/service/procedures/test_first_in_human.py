"""A whole first-in-human trial: over HTTP, and again in the browser."""

import pytest
from playwright.sync_api import expect

from tests.service.test_console import enroll, press, record
from tests.support import first_in_human
from tests.support.browser import signed_in
from tests.support.first_in_human import DESIGN, PROCEDURES
from tests.support.server import ok


@pytest.mark.slow
def test_over_http(api, clock):
    trial = api.trial(DESIGN, procedures=PROCEDURES)
    first_in_human.run(trial, first_in_human.OverHttp(trial, clock), clock)


class InTheBrowser:
    def __init__(self, browser, trial):
        self.trial, self.browser, self.pages = trial, browser, {}

    def at_the_trial(self, role):
        if role not in self.pages:
            self.pages[role] = signed_in(self.browser, self.trial.api.as_role(role, trials=[self.trial.id]))
        self.pages[role].goto(f"/trials/{self.trial.id}")
        return self.pages[role]

    def done(self, page, button):
        with page.expect_navigation() as navigation:
            press(page, button)
        assert navigation.value.ok, page.get_by_role("alert").all_inner_texts()

    def sees(self, decision):
        page = self.at_the_trial("coordinator")
        expect(page.locator(".answer")).to_have_text(decision["summary"])
        expect(page.locator(".next .status")).to_have_text(f"Held for {decision['held_for']}")

    def reserve(self, name):
        page = self.at_the_trial("coordinator")
        page.get_by_label("Patient id").fill(name)
        self.done(page, "Reserve")

    def enroll(self, name):
        page = self.at_the_trial("coordinator")
        if page.get_by_role("button", name=f"Enroll {name}").count():
            self.done(page, f"Enroll {name}")
        else:
            enroll(page, name)

    def dose(self, name):
        page = self.at_the_trial("coordinator")
        page.get_by_label("Who was dosed").select_option(name)
        self.done(page, "Record the dose")

    def record(self, name, toxicity):
        page = self.at_the_trial("coordinator")
        if not page.get_by_role("link", name=name, exact=True).is_visible():
            page.get_by_text("earlier", exact=False).last.click()
        record(page, name, Toxicity="Yes" if toxicity else "No")
        expect(page.get_by_role("status")).to_contain_text(f"The record of {name} was saved")

    def cancel(self, name, why):
        page = self.at_the_trial("coordinator")
        page.get_by_label("Whom to cancel").select_option(name)
        page.get_by_label("screen failure").fill(why)
        self.done(page, "Cancel them")

    def halt(self, why):
        page = self.at_the_trial("coordinator")
        page.get_by_label("To stop all enrollment").fill(why)
        self.done(page, "Halt the trial")
        expect(page.locator(".answer")).to_contain_text(why)

    def approve(self, arm=None, size=None):
        page = self.at_the_trial("reviewer")
        page.goto("/")
        page.get_by_role("link", name=f"Review {self.trial.id}").click()
        for heading in ("The proposal", "Arms", "Patients", "What would follow each outcome", "Cohort decisions"):
            expect(page.get_by_role("heading", name=heading).first).to_be_visible()
        if arm:
            expect(page.locator("figure svg").first).to_be_visible()
            page.get_by_label("Dose to give").select_option(str(arm))
            page.get_by_label("Cohort size").fill(str(size))
        page.get_by_label("signed minutes").fill("Minutes <b>7</b>")
        self.done(page, "Approve")

    def override(self, action, arm=""):
        page = self.at_the_trial("reviewer")
        page.get_by_text("Override the design").click()
        page.get_by_label("Action").select_option(action)
        page.get_by_label("Arm, if it needs one").select_option(str(arm))
        page.get_by_label("Reason").fill("The committee agreed.")
        self.done(page, "Override")

    def resume(self):
        page = self.at_the_trial("reviewer")
        page.get_by_label("To lift every halt").fill("The committee agreed.")
        self.done(page, "Resume")

    def select(self, arm):
        self.override("select_dose", arm)

    def add_dose(self, amount):
        page = self.at_the_trial("statistician")
        page.get_by_role("link", name="Amend").click()
        page.locator("[name='design.extra_doses']").fill(str(amount))
        self.done(page, "Preview the amendment")
        page.get_by_label("Reason").fill("Exposure.")
        self.done(page, "Confirm the amendment")

    def expand(self, arms, patients):
        page = self.at_the_trial("statistician")
        page.get_by_text("Add an expansion").click()
        for arm in arms:
            page.locator(f"[name=expand_arm_{arm}]").check()
        page.get_by_label("More patients on each").fill(str(patients))
        page.get_by_label("Why expand").fill("To compare two doses.")
        self.done(page, "Expand")


def rows(page, table):
    return [
        " | ".join(row.locator("th, td").all_inner_texts())
        for row in page.get_by_role("region", name=table).locator("tbody tr").all()
    ]


@pytest.mark.only_on("sqlite")
@pytest.mark.slow
def test_in_the_browser(api, clock, browser):
    trial = api.trial(DESIGN, procedures=PROCEDURES)
    staff = InTheBrowser(browser, trial)
    first_in_human.run(trial, staff, clock)

    ok(trial.patch("B", efficacy=True))
    ok(trial.patch("C", efficacy=False))
    ok(trial.patch("D", evaluable=False, reason="Missed two doses."))
    page = staff.at_the_trial("reviewer")
    page.get_by_role("link", name="Report").click()
    assert rows(page, "Flow of patients") == [
        "Reserved | 3 | A, B, C",
        "Enrolled | 19 | ",
        "Cancelled before any dose | 1 | A (Low platelets.)",
        "Not evaluable | 1 | D (Missed two doses.)",
        "Evaluable | 17 | ",
    ]
    assert rows(page, "Responses by dose")[0] == "10 mg | 2 | 2 | 1 | 50%"
    third = rows(page, "Cohort decisions")[2]
    assert "| 3 patients at 40 mg | 5 patients at 20 mg |  | a reviewer |" in third
    assert third.endswith("Minutes <b>7</b>")
    assert [each.complaints for each in staff.pages.values()] == [[]] * 3


@pytest.mark.only_on("sqlite")
def test_the_page_that_a_correction_has_outdated_approves_nothing(api, browser):
    trial = api.trial(DESIGN, "1NNN 2NNN", procedures={"review": "every_cohort"})
    page = InTheBrowser(browser, trial).at_the_trial("reviewer")
    page.get_by_role("link", name="and approve").click()
    page.get_by_label("Dose to give").select_option("2")
    page.get_by_label("signed minutes").fill("Minutes 3")
    ok(trial.patch("P6", toxicity=True, reason="Late report."))
    press(page, "Approve")
    expect(page.get_by_role("alert")).to_contain_text("The trial has changed since you opened this page")
    expect(page.get_by_label("signed minutes")).to_have_value("Minutes 3")
    expect(page.get_by_label("Dose to give")).to_have_value("")
    assert (trial.decision["held_for"], trial.every("/approvals")) == ("review", [])


@pytest.mark.only_on("sqlite")
def test_the_form_proposes_review_and_a_statistician_changes_it(api, browser):
    page = signed_in(browser, api.as_role("statistician"))
    page.goto("/new-trial?kind=boin")
    page.get_by_label("Trial id").fill("with-procedures")
    page.get_by_label("Title").fill("With procedures")
    press(page, "Create the trial")
    expect(page.locator(".next .status")).to_have_text("Held for review")
    page.get_by_text("Procedures: review").click()
    page.get_by_label("The committee approves").select_option("on_caution")
    page.get_by_label("Hours to observe").fill("two days")
    page.get_by_label("Why they change").fill("The charter changed.")
    press(page, "Set the procedures")
    expect(page.get_by_role("alert")).to_contain_text("Procedures: sentinel: hours")
    page.get_by_label("Hours to observe").fill("36.5")
    press(page, "Set the procedures")
    expect(page.locator(".next .status")).to_have_text("Enrolling")
    procedures = ok(api.existing("with-procedures").get())["procedures"]
    assert (procedures["review"], procedures["sentinel"]["hours"]) == ("on_caution", 36.5)
