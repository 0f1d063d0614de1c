"""A committee's backfill through the service: tracks, imports, blinding, verification and the console."""

import pytest
from playwright.sync_api import expect

from tests.support.browser import signed_in
from tests.support.server import ok, refused
from tests.support.variants import example

DESIGN = example("three_plus_three")


def tracks(trial):
    return [(patient["arm"], patient["track"]) for patient in trial.every("/patients")]


def test_a_reviewer_opens_it_and_an_enrollment_may_name_its_track(api):
    trial = api.trial(DESIGN, "1NNN")
    reviewer = trial.as_role("reviewer")
    refused(trial.as_role("coordinator").override("open_backfill", arm=1, patients=2), 403)
    assert "patients" in refused(reviewer.override("open_backfill", arm=1), 422)
    refused(reviewer.override("open_backfill", arm=2, patients=2), 409, "dose_not_cleared")
    ok(reviewer.override("open_backfill", arm=1, patients=2))
    for name, track in zip("ABC", ("backfill", "escalation", None), strict=True):
        ok(trial.enroll(name, track=track), 201)
    assert tracks(trial)[3:] == [(1, "backfill"), (2, None), (2, None)]
    ok(reviewer.override("close_backfill"))
    refused(reviewer.override("open_backfill", arm=1, patients=2), 409, "nothing_to_override")  # a late retry
    refused(trial.enroll("D", track="backfill"), 409, "no_open_slot")
    assert trial.verification["valid"]


def test_a_log_with_a_track_column_is_read_and_read_again_with_no_change(api):
    trial = api.trial(DESIGN, "1NNN")
    ok(trial.override("open_backfill", arm=1, patients=2))
    log = "Patient ID,Dose (mg),DLT,Track\nA,20,No,Escalation\nB,10,Yes,Backfill\nC,20,No,Escalation\n"
    ok(trial.upload(log.encode()))
    decision = trial.decision
    assert tracks(trial)[3:] == [(2, None), (1, "backfill"), (2, None)]
    assert (decision["next_dose"]["arm"], decision["slots"], decision["warnings"]) == (2, 1, [])
    before = trial.every("/patients")
    ok(trial.upload(log.encode()))
    assert (trial.every("/patients"), trial.decision["number"]) == (before, decision["number"])
    assert trial.verification["valid"]


def test_a_blinded_reader_learns_neither_the_track_nor_the_dose(api):
    trial = api.trial(DESIGN, "1NNN", blinded=True)
    ok(trial.override("open_backfill", arm=1, patients=2))
    site = trial.as_role("coordinator")
    refused(site.enroll("A", track="backfill"), 403)
    replies = [site.enroll(name) for name in "ABCDE"] + [site.get(path) for path in ("/decision", "/patients")]
    assert tracks(trial)[-1] == (1, "backfill")
    assert not [reply.text for reply in replies if "backfill" in reply.text.lower() or " mg" in reply.text]


@pytest.mark.slow
def test_the_console_opens_it_enrolls_on_it_and_closes_it(browser, api):
    trial = api.trial(DESIGN, "1NNN")
    page = signed_in(browser, api.as_role("statistician"))
    page.goto(f"/trials/{trial.id}")

    def change_backfill(action):
        page.get_by_text("Backfill a cleared dose").click()
        page.get_by_label("Open or close").select_option(action)
        page.get_by_label("Dose to backfill").select_option("1")
        page.get_by_label("Patients, to open").fill("2")
        page.get_by_label("Why backfill changes").fill("The committee agreed.")
        page.get_by_role("button", name="Change backfill").click()

    change_backfill("open_backfill")
    page.get_by_label("Patient id").first.fill("A")
    page.get_by_label("Track").select_option("backfill")
    page.get_by_role("button", name="Enroll", exact=True).click()
    expect(page.get_by_text("treat the next patient at 10 mg").first).to_be_visible()
    change_backfill("close_backfill")
    expect(page.get_by_label("Track")).to_have_count(0)
    assert (tracks(trial)[-1], trial.verification["valid"]) == ((1, "backfill"), True)
