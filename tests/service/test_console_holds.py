"""Holds, overrides, wrong doses and planned starts, as people meet them in the console."""

import re

import pytest
from playwright.sync_api import expect

from tests.service.test_console import enroll, press, record
from tests.support.browser import signed_in
from tests.support.clinic import BOIN, treat
from tests.support.designs import codes
from tests.support.server import ok
from tests.support.variants import example

pytestmark = pytest.mark.only_on("sqlite")
BQD = example("bqd")


@pytest.fixture
def visit(browser, api):
    pages = []

    def open_as(role, trial, path=""):
        pages.append(signed_in(browser, api.as_role(role, trials=[trial.id])))
        pages[-1].goto(f"/trials/{trial.id}{path}")
        return pages[-1]

    yield open_as
    for page in pages:
        assert page.complaints == []
        page.context.close()


def after(api, *cohorts, design=BOIN):
    return treat(api.trial(design), " ".join(cohorts))


def approve(page):
    page.get_by_label("signed minutes").fill("Minutes 4")
    press(page, "Approve")
    expect(page.get_by_role("heading", name="What to do next")).to_be_visible()


def row(page, table, name):
    """The cells of one row, by their headings."""
    region = page.get_by_role("region", name=table, exact=True)
    cells = region.locator("tbody tr", has=page.locator("th", has_text=re.compile(rf"^\s*{name}\b")))
    return dict(
        zip(region.locator("thead th").all_inner_texts(), cells.locator("th, td").all_inner_texts(), strict=True)
    )


def save(page, reason=""):
    page.get_by_label("Reason").fill(reason)
    press(page, "Save")
    page.wait_for_url("**saved=*")


def message(trial, code):
    return next(warning["message"] for warning in trial.decision["warnings"] if warning["code"] == code)


def test_a_hold_is_explained_to_a_coordinator_and_approved_by_a_statistician(api, visit):
    trial = after(api, "NNN", "TT")
    why = message(trial, "toxicity_since_look")
    page = visit("coordinator", trial)
    expect(page.locator(".next .status")).to_have_text("Held for review")
    expect(page.locator(".next")).to_contain_text(f"Caution, awaiting approval. {why}")
    expect(page.locator(".held")).to_contain_text("Ask a statistician or a reviewer to approve.")
    page.get_by_role("link", name="Review", exact=True).click()
    expect(page.get_by_text("Only a statistician or a reviewer approves.")).to_be_visible()
    page.goto("/")
    assert f"Awaiting approval: {why}" in row(page, "Trials", trial.id)["Next"]
    assert page.get_by_role("heading", name="Awaiting your review").count() == 0

    page = visit("statistician", trial)
    page.goto("/")
    page.get_by_role("link", name=f"Review {trial.id}").click()
    expect(page.get_by_label("Dose to give")).to_be_visible()
    assert page.get_by_label("Cohort size").count() == 0
    approve(page)
    assert page.locator(".held").count() == 0
    enroll(page, "P6")
    expect(page.get_by_role("status")).to_contain_text("Dose: 20 mg")
    expect(page.get_by_role("status")).to_contain_text(why)


def test_under_a_committees_review_a_statistician_is_sent_to_a_reviewer(api, visit):
    trial = after(api, "NNN", "TT")
    ok(trial.set("procedures", {"procedures": {"review": "on_caution"}, "reason": "The charter."}))
    page = visit("statistician", trial)
    expect(page.locator(".held")).to_contain_text("Ask a reviewer to approve.")
    page.get_by_role("link", name="Review", exact=True).click()
    expect(page.get_by_text("Only a reviewer approves.")).to_be_visible()
    form = {"csrf": page.locator("[name=csrf]").input_value(), "decision_number": trial.decision["number"]}
    assert page.request.post(page.url, form=form | {"reference": "Mine"}).status == 403
    approve(visit("reviewer", trial, "/review"))
    assert trial.decision["slots"] == 1


@pytest.mark.parametrize("role", ["statistician", "reviewer"])
def test_an_approval_releases_the_undosed_of_a_full_cohort_and_is_in_the_report(api, visit, role):
    trial = after(api, "NNN", "TT.")
    assert (trial.decision["proposal"], trial.decision["do_not_dose"]) == (None, ["P6"])
    page = visit(role, trial)
    assert [row(page, "Arms", "20 mg")[name] for name in ("Patients", "No dose recorded", "DLTs")] == ["3", "1", "2"]
    page.get_by_role("link", name="Review the cautions, and approve").click()
    approve(page)
    assert trial.decision["do_not_dose"] == []
    page.get_by_role("link", name="Report").click()
    listed = row(page, "Cohort decisions", r"\d+")
    assert (listed["Approved"], listed["Cautions answered"]) == ("No new patient", "toxicity since look")


def test_a_caution_is_approved_after_the_trial_has_ended(api, visit):
    trial = after(api, "NNT")
    ok(trial.override("end_trial"))
    ok(trial.patch("P3", evaluable=False, reason="Took another drug."))
    page = visit("statistician", trial)
    page.get_by_role("link", name="Review the cautions, and approve").click()
    approve(page)
    assert [approval["cautions"] for approval in trial.every("/approvals")] == [["toxicity_excluded"]]
    page.get_by_role("link", name="Review", exact=True).click()
    expect(page.get_by_text("Nothing awaits an approval.")).to_be_visible()


def with_a_held_arm(api):
    """A blinded trial in which only the highest arm is out of the draw, and one of its patients is undosed."""
    trial, on_arm = api.trial(BQD | {"doses": [1, 2]}), {0: [], 1: [], 2: []}
    while len(on_arm[0]) < 6 or len(on_arm[2]) < 7:
        name = f"P{sum(map(len, on_arm.values())) + 1}"
        on_arm[ok(trial.enroll(name))["arm"]].append(name)
    for name in [*on_arm[0][:6], *on_arm[2][:6]]:
        ok(trial.patch(name, toxicity=name in on_arm[2]))
    assert (trial.decision["status"], trial.decision["flagged_by_arm"]) == ("enrolling", on_arm[2][6:])
    return trial, "2 mg", on_arm[2][6]


def test_an_arm_out_of_the_draw_is_shown_to_all_but_the_blinded(api, visit):
    trial, dose, flagged = with_a_held_arm(api)
    page = visit("coordinator", trial)
    for path in ("/", *(f"/trials/{trial.id}{tab}" for tab in ("", f"/patient?id={flagged}", "/history", "/report"))):
        assert page.goto(path).ok
        telling = rf"Do not dose|withdrawn|approv|draw|[Aa]ssigned|given_amount|{dose}"
        assert re.findall(telling, page.locator("main").inner_html()) == [], path
    assert row(visit("pharmacist", trial), "Held", flagged)["Give"] == "Do not dose"

    page = visit("statistician", trial)
    assert row(page, "Arms", dose)["State"] == "held: out of the draw"
    expect(page.locator(".held")).to_contain_text(f"Out of the draw until an approval: {dose}.")
    page.goto("/")
    assert dose not in page.locator("main").inner_text()  # the list is no audited read
    page.get_by_role("link", name=f"Review {trial.id}").click()
    approve(page)
    assert (trial.decision["held_by"], trial.decision["do_not_dose"]) == ([], [])


def test_a_wrong_dose_that_holds_nobody_is_approved(api, visit):
    trial = api.trial(BQD, blinded=False)
    ok(trial.patch("A", arm=1 + (ok(trial.enroll("A"))["arm"] == 1), reason="The wrong kit."))
    assert trial.decision["held_by"] == []
    page = visit("statistician", trial)
    page.get_by_role("link", name="Review the cautions, and approve").click()
    approve(page)
    assert "wrong_dose_given" not in codes(trial.decision["warnings"])


def test_a_resume_that_has_not_seen_a_second_halt_lifts_neither(api, visit):
    trial = after(api, "NNN")
    ok(trial.halt("Fridge failure."))
    page, site = visit("reviewer", trial), visit("coordinator", trial)
    site.get_by_label("another reason").fill("A death, possibly related.")
    press(site, "Halt the trial")
    expect(site.locator(".answer")).to_contain_text("A death")

    page.get_by_label("To lift every halt").fill("The fridge is mended.")
    press(page, "Resume")
    expect(page.get_by_role("alert")).to_contain_text("The trial has changed since you opened this page")
    unseen = page.locator("section", has=page.get_by_role("heading", name="What has changed")).inner_text()
    assert ("A death" in unseen, "Fridge" in unseen, trial.decision["status"]) == (True, False, "suspended")
    expect(page.get_by_label("To lift every halt")).to_have_value("The fridge is mended.")
    press(page, "Resume")
    expect(page.locator(".next .status")).to_have_text("Enrolling")


def test_an_override_stays_stale_through_another_fault_and_keeps_what_was_typed(api, visit):
    trial = after(api, "NNN", "NNN")
    page = visit("statistician", trial)
    ok(trial.patch("P6", toxicity=True, reason="A late report."))
    page.get_by_text("Override the design").click()
    page.get_by_label("Action").select_option("set_next_dose")
    page.get_by_label("Reason").fill("Exposure is low.")
    press(page, "Override")
    expect(page.get_by_role("alert")).to_contain_text("needs an arm")
    page.get_by_label("Arm, if it needs one").select_option("1")
    press(page, "Override")
    expect(page.get_by_role("alert")).to_contain_text("The trial has changed")
    assert trial.decision["next_dose"]["arm"] == 2
    press(page, "Override")
    expect(page.locator(".answer")).to_contain_text("at 10 mg")
    assert trial.every("/audit")[-1]["reason"] == "Exposure is low."


def test_resuming_keeps_a_selection_and_reopening_lifts_it(api, visit):
    trial = after(api, "NNN", "NNN", "NNN")
    ok(trial.halt("Fridge failure."))
    ok(trial.override("select_dose", arm=2))
    expect(visit("coordinator", trial).locator(".next")).to_contain_text("Fridge failure.")
    page = visit("reviewer", trial)
    assert page.get_by_label("Dose to go on at").count() == 0
    page.get_by_label("To lift every halt").fill("Mended.")
    press(page, "Resume")
    expect(page.locator(".next")).not_to_contain_text("Fridge failure.")
    assert trial.decision["conclusion"]["selected_arm"] == 2
    page.get_by_text("Go back to dose finding", exact=True).click()
    page.get_by_label("Why reopen").fill("Exposure is low.")
    press(page, "Reopen the trial")
    expect(page.locator(".answer")).to_contain_text("at 80 mg")

    ok(trial.override("end_trial"))
    page = visit("statistician", trial)
    page.get_by_text("Go back to dose finding", exact=True).click()
    page.get_by_label("Dose to go on at").select_option("2")
    page.get_by_label("Why reopen").fill("More data at 20 mg.")
    press(page, "Reopen the trial")
    expect(page.locator(".answer")).to_contain_text("at 20 mg")


def test_a_wrong_dose_is_recorded_beside_the_assigned_one_and_is_not_dispensed(api, visit):
    trial = after(api, "...")
    page = visit("coordinator", trial, "/patient?id=P1")
    expect(page.get_by_text("Assigned: 10 mg (arm 1)")).to_be_visible()
    page.get_by_label("Dose received").select_option("3")
    page.get_by_role("group", name="Dose-limiting toxicity (DLT)").get_by_label("Yes").check()
    save(page, "The wrong vial.")
    assert row(page, "Patients", "P1")["Dose"] == "40 mg assigned 10 mg"
    assert "wrong_dose_given" in trial.decision["held_by"]
    ok(trial.approve())
    assert row(visit("pharmacist", trial), "Dosed", "P1")["Was assigned"].startswith("10 mg")
    page.get_by_role("link", name="Report").click()
    assert row(page, "Flow of patients", "Given a wrong dose")["Who"] == "P1"


def test_an_amount_off_the_list_is_recorded_kept_and_cleared(api, visit):
    trial = after(api, ".")
    page = visit("coordinator", trial, "/patient?id=P1")
    page.get_by_label("Amount given in mg").fill("25 or so")
    press(page, "Save")
    expect(page.get_by_role("alert")).to_contain_text("write a plain number")
    page.get_by_label("Amount given in mg").fill("25.5")
    save(page, "A pump fault.")
    record(page, "P1", DLT="No")
    page.wait_for_url("**saved=*")
    assert row(page, "Patients", "P1")["Dose"] == "20 mg given 25.5 mg assigned 10 mg"
    page.get_by_role("link", name="P1", exact=True).click()
    page.get_by_label("Amount given in mg").fill("")
    page.get_by_label("Dose received").select_option("1")
    save(page, "That was another study's patient.")
    page.get_by_role("link", name="History and audit").click()
    expect(page.get_by_text("given amount: 25.5 → none")).to_be_visible()
    patient = ok(trial.get("/patients/P1"))
    assert (patient["arm"], patient["given_amount"], trial.decision["held_by"]) == (1, None, [])


def test_a_dose_cut_short_with_no_dlt_is_replaced_and_left_out_of_the_report(api, visit):
    trial = after(api, "NN.")
    page = visit("coordinator", trial, "/patient?id=P3")
    page.get_by_role("group", name="cut short").get_by_label("Yes").check()
    page.get_by_role("group", name="Dose-limiting").get_by_label("No").check()
    save(page, "An infusion reaction.")
    expect(page.locator(".answer")).to_contain_text("the next patient at 10 mg")
    page.get_by_role("link", name="Report").click()
    assert row(page, "Flow of patients", "Left out after part")["Who"] == "P3"
    assert row(page, "Flow of patients", "Evaluable")["Patients"] == row(page, "Arms", "10 mg")["Patients"] == "2"


def test_a_blinded_coordinators_save_keeps_an_amount_that_they_cannot_see(api, visit):
    trial = api.trial(BQD)
    ok(trial.enroll("A"))
    ok(trial.patch("A", given_amount=1234.5, reason="A pump fault."))
    page = visit("coordinator", trial, "/patient?id=A")
    assert "1234" not in page.locator("main").inner_text()
    assert page.locator("[name=given_amount], [name=arm]").count() == 0
    page.get_by_role("group", name="Dose-limiting").get_by_label("No").check()
    save(page)
    assert ok(trial.get("/patients/A"))["given_amount"] == 1234.5


def test_saving_a_patient_confirms_a_planned_start_only_if_the_box_is_ticked(api, visit, clock):
    clock.day = 0.4
    trial = api.trial(BOIN)
    ok(trial.enroll("A", started_at="2026-03-01"))
    page = visit("coordinator", trial)
    assert [page.get_by_label(label).input_value() for label in ("Who was dosed", "Whom to cancel")] == ["A", "A"]
    page.get_by_role("link", name="A", exact=True).click()
    save(page, "Only looking.")
    assert trial.decision["arms"][0]["undosed"] == 1
    page.get_by_role("link", name="A", exact=True).click()
    page.get_by_label("The dose was given as planned").check()
    save(page)
    assert trial.decision["arms"][0]["undosed"] == 0
    assert page.get_by_label("Who was dosed").count() == 0


def test_confirming_a_plan_that_passed_during_a_halt_keeps_its_time(api, visit, clock):
    trial = api.trial(BOIN)
    ok(trial.enroll("A", started_at="2026-03-02T09:30:00Z"))
    ok(trial.halt())
    clock.day = 2
    page = visit("coordinator", trial, "/patient?id=A")
    save(page, "Only looking.")
    assert trial.decision["do_not_dose"] == ["A"]
    page.get_by_role("link", name="A", exact=True).click()
    page.get_by_label("The dose was given as planned").check()
    save(page)
    assert ok(trial.get("/patients/A"))["started_at"] == "2026-03-02T09:30:00Z"
    assert "dosed_while_withdrawn" in trial.decision["held_by"]


@pytest.mark.parametrize(
    ("path", "label", "button", "time"),
    [
        ("/patient?id=P1", "Treatment started", "Save", ""),
        ("", "if not just now", "Record the dose", "T09:30"),
        ("", "Treatment starts", "Enroll", ""),
    ],
)
def test_a_start_before_the_day_of_enrollment_is_saved_only_once_confirmed(
    api, visit, clock, path, label, button, time
):
    trial = after(api, ".", design=BOIN | {"toxicity_window_days": 28})
    page = visit("coordinator", trial, path)
    if button == "Enroll":
        page.get_by_label("Patient id").fill("P2")

    def list_starts():
        return [patient["started_at"][:10] for patient in trial.every("/patients") if patient["started_at"]]

    for day in ("2026-02-01", "2026-02-28"):  # the answer about the first day does not cover the second
        page.get_by_label(label).fill(day + time)
        press(page, button)
        expect(page.get_by_role("alert")).to_contain_text(re.compile(f"{day}.* is before the day of enrollment"))
        expect(page.get_by_label("Yes, the dose was given")).not_to_be_checked()
        page.get_by_label("Yes, the dose was given").check()
        assert list_starts() == []
    press(page, button)
    expect(page.get_by_role("status")).to_be_visible()
    assert list_starts() == ["2026-02-28"]
