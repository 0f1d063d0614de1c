"""A page says only what happened, and a form that is refused keeps what was typed."""

import re

import pytest

from tests.service.test_access import Browser
from tests.service.test_path_prefix import Page
from tests.support.clinic import BOIN, treat
from tests.support.pages import section, text_of
from tests.support.server import ok
from tests.support.variants import example

pytestmark = pytest.mark.only_on("sqlite")


class Desk:
    """One person's pages of one trial. A form is sent as its page drew it, with any edits."""

    def __init__(self, trial, role, zone="UTC"):
        self.root, self.client = f"/trials/{trial.id}", trial.api.client
        self.headers = {"Cookie": f"{Browser(trial.api.as_role(role)).cookie}; trialhelm_zone={zone}"}

    def open(self, path=""):
        return self.client.get(self.root + path, headers=self.headers).text

    def send(self, page, path, **edits):
        """The form at the page's own address has no action."""
        forms = {action.removeprefix(self.root): fields for _, action, fields, _ in Page(page).forms}
        reply = self.client.post(self.root + path, data=forms.get(path, forms.get("")) | edits, headers=self.headers)
        return self.open(reply.headers["location"].removeprefix(self.root)) if reply.is_redirect else reply.text


def status(page):
    return text_of(re.search(r'(?s)role="status">(.*?)</div>', page)[1])


def test_enrolling_an_id_that_is_in_use_adds_nobody_and_names_no_dose(api):
    trial = treat(api.trial(BOIN), "NNN TTT")
    desk = Desk(trial, "coordinator")
    said = status(desk.send(desk.open(), "/enroll", patient_id="P4"))
    assert said.startswith("Nobody was added. The id P4 was already enrolled")
    assert "mg" not in said + status(desk.open("?enrolled=P4"))
    assert len(trial.every("/patients")) == 6


def test_an_old_confirmation_does_not_call_a_cancelled_patient_enrolled(api):
    trial = api.trial(BOIN)
    ok(trial.enroll("A"))
    ok(trial.cancel("A"))
    assert status(Desk(trial, "coordinator").open("?enrolled=A")).startswith("The enrollment of A has been cancelled.")


@pytest.mark.parametrize(
    ("step", "field"),
    [("halt", "why_halt"), ("enroll", "patient_id"), ("review", "reference"), ("unblind", "emergency")],
)
def test_what_was_typed_is_shown_even_if_its_form_has_gone_from_the_page(api, step, field):
    trial = api.trial(BOIN)
    staff = Browser(api)
    ok(trial.override("end_trial"))
    form = {"csrf": staff.csrf, "decision_number": "1", field: "Fits <twice>"}
    reply = api.client.post(f"/trials/{trial.id}/{step}", data=form, headers={"Cookie": staff.cookie})
    assert (reply.is_client_error, reply.text.count("Fits &lt;twice&gt;")) == (True, 1)


def test_a_reservation_is_confirmed_only_while_it_stands(api, clock):
    desk = Desk(api.trial(BOIN), "coordinator")
    page = desk.send(desk.open(), "/reserve", patient_id="R")
    assert status(page).startswith("A slot is reserved for R until 2026-03-15 00:00 UTC.")
    assert status(desk.send(page, "/reserve", patient_id="R")).startswith("Nothing was changed.")
    assert status(desk.send(page, "/free")) == "No slot is reserved for R any more."
    assert 'role="status"' not in desk.open("?reserved=R") + desk.open("?step=halt")


def test_a_first_doses_time_and_a_site_are_corrected_and_an_idle_save_says_so(api, clock):
    trial = api.trial(BOIN)
    ok(trial.enroll("A"))
    clock.day = 3
    ok(trial.patch("A", started_at="2026-03-02T09:30:20Z"))
    desk, path = Desk(trial, "coordinator", "Europe/Paris"), "/patient?id=A"
    assert status(desk.send(desk.open(path), path, reason="Only looking.")).startswith("Nothing was changed.")
    assert ok(trial.get("/patients/A"))["started_at"] == "2026-03-02T09:30:20Z"
    refused = desk.send(desk.open(path), path, started_at_time="14:05", site="North")
    assert "add a reason" in refused
    assert status(desk.send(refused, path, reason="From the chart.")) == "The record of A was saved."
    patient = ok(trial.get("/patients/A"))
    assert (patient["started_at"], patient["site"]) == ("2026-03-02T13:05:00Z", "North")
    desk.send(desk.open(path), path, started_at_time="", reason="The time is not known.")
    assert ok(trial.get("/patients/A"))["started_at"] == "2026-03-02T00:00:00Z"


def test_a_patients_page_says_that_they_were_cancelled(api):
    trial = treat(api.trial(BOIN), "..")
    ok(trial.cancel("P1"))
    desk = Desk(trial, "coordinator")
    assert "REDCap" not in desk.open("/patient?id=P2")
    assert ["Cancelled. Do not dose." in desk.open(f"/patient?id={name}") for name in ("P1", "P2")] == [True, False]


def test_a_stale_form_shows_what_changed_keeps_the_entry_and_undoes_nothing(api):
    trial = treat(api.trial(BOIN), ".")
    desk, path = Desk(trial, "coordinator"), "/patient?id=P1"
    opened = desk.open(path)
    ok(trial.patch("P1", toxicity=True, site="North"))
    stale = desk.send(opened, path, efficacy="yes", site="South", reason="From the scan.")
    assert ok(trial.get("/patients/P1"))["efficacy"] is None
    assert "Not saved." in stale
    assert "Dose-limiting toxicity (DLT) pending yes Site none North South" in text_of(stale)
    desk.send(stale, path)
    patient = ok(trial.get("/patients/P1"))
    assert (patient["toxicity"], patient["efficacy"], patient["site"]) == (True, True, "South")
    assert trial.every("/audit")[-1]["reason"] == "From the scan."


@pytest.mark.parametrize("role", ["coordinator", "investigator"])
def test_a_blinded_reader_sees_their_own_halt_and_no_other(api, role):
    trial = api.trial(example("bqd"))
    ok(trial.halt("The top arm looks toxic."))
    desk = Desk(trial, role)
    page = desk.send(desk.open(), "/halt", why_halt="The fridge failed.")
    assert status(page) == "The trial is halted."
    assert re.search("You halted it at .*: The fridge failed.", section(page, "What to do next"))
    assert "The fridge failed." in desk.open("/history")
    assert "top arm" not in page + desk.open("/history")
    ok(trial.override("resume", decision_number=trial.decision["number"]))
    assert "You halted" not in desk.open()


def test_the_pharmacy_sees_who_is_held_due_dosed_and_cancelled(api, clock):
    trial = treat(api.trial(BOIN), "NNN ...")
    ok(trial.patch("P4", started_at="2026-02-28T09:30:00Z"))
    ok(trial.cancel("P5"))
    desk = Desk(trial, "pharmacist")

    def list_groups():
        page, headings = desk.open(), ("Due a first dose", "Already dosed", "Left before")
        held = re.search(r'(?s)role="alert">.*?</section>', page)
        return [re.findall(r"P\d", each) for each in (held[0] if held else "", *(section(page, h) for h in headings))]

    assert list_groups() == [[], ["P6"], ["P4", "P3", "P2", "P1"], ["P5"]]
    assert "P6 6 20 mg 2" in section(desk.open(), "Due")
    clock.day = 0.5
    ok(trial.halt())
    assert list_groups() == [["P6"], [], ["P4", "P3", "P2", "P1"], ["P5"]]
    assert "As of 2026-03-01 12:00 UTC." in desk.open()


def test_the_pharmacys_page_renews_itself_and_logs_each_read_that_shows_something_new(api):
    trial = api.trial(example("bqd"))
    desk = Desk(trial, "pharmacist")
    renewal = re.search(r'content="30; url=(.*?)"', desk.open())[1].removeprefix(desk.root)

    def count_reads():
        return sum(entry["role"] == "pharmacist" for entry in trial.every("/audit"))

    desk.open(renewal)
    assert count_reads() == 1
    ok(trial.enroll("NEW-1"))
    assert "NEW-1" in section(desk.open(renewal), "Due")
    assert count_reads() == 2
