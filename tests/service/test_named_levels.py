"""Labels, and the fields that stagger patients, as each reader is shown them."""

import html
import re

import pytest

from decision_engines import StudyRequest
from decision_engines import study as run_study
from service.console import study_report
from tests.service.test_access import Browser
from tests.service.test_console_amendments import as_filled
from tests.support.pages import text_of
from tests.support.server import ok
from tests.support.variants import example

pytestmark = pytest.mark.only_on("sqlite")

LABELS = ["Level -1: <b>A</b> 120 mg, B 15 mg", "Level 1: A 240 mg", "X7 and X8"]
NAMED = example("boin", doses=[], dose_labels=LABELS)


class Console:
    def __init__(self, api):
        self.client, self.browser = api.client, Browser(api)

    def get(self, address):
        reply = self.client.get(address, headers={"Cookie": self.browser.cookie})
        assert reply.status_code == 200, address
        return reply.text

    def post(self, address, form):
        return self.client.post(
            address, data=form | {"csrf": self.browser.csrf}, headers={"Cookie": self.browser.cookie}
        )


def test_a_label_is_shown_as_text_wherever_the_dose_is(api):
    trial = api.trial(NAMED)
    assert ok(trial.enroll("A"))["dose"] == {"arm": 1, "amount": None, "unit": None, "label": LABELS[0]}
    statistician, pharmacist = Console(api), Console(api.as_role("pharmacist"))
    pages = [statistician.get(f"/trials/{trial.id}{page}") for page in ("", "/report", "/amend", "/patient?id=A")]
    for page in [*pages, pharmacist.get(f"/trials/{trial.id}")]:
        assert html.escape(LABELS[0]) in page
        assert "<b>A</b>" not in page
    assert 'name="given_amount"' not in pages[-1]
    assert trial.verification["valid"]


def test_a_blinded_reader_sees_no_label(api):
    trial = api.trial(example("bqd", doses=[], dose_labels=["Schedule one", "Schedule two"]))
    coordinator = trial.as_role("coordinator")
    replies = [coordinator.enroll(f"P{number}") for number in range(6)]
    replies += [coordinator.get(path) for path in ("", "/decision", "/patients", "/export", "/audit")]
    assert "Schedule" in trial.get("/patients").text
    assert "Schedule" not in " ".join(
        [Console(coordinator.api).get(f"/trials/{trial.id}"), *(each.text for each in replies)]
    )


def test_a_colon_in_a_label_neither_hides_the_dose_nor_shows_a_typed_reason(api):
    trial = api.trial(NAMED)
    ok(trial.override("close_arm", arm=2, reason="Patient X7 died: see the report."))
    reasons = trial.as_role("coordinator", sites=["North"]).decision["reasons"]
    (message,) = (reason["message"] for reason in reasons if reason["code"] == "closed_by_override")
    assert message.startswith("A statistician closed Level 1: A 240 mg (arm 2): (withheld")


def test_a_label_that_reads_as_a_list_of_ids_shows_no_other_sites_patients(api):
    trial = api.trial(NAMED)
    for name in ("X7", "X8"):
        ok(trial.put(name, arm=3, toxicity=True, evaluable=False, site="South"))
    warnings = trial.as_role("coordinator", sites=["North"]).decision["warnings"]
    (message,) = (each["message"] for each in warnings if each["code"] == "toxicity_excluded")
    assert message.startswith("The toxicity of patients at other sites is")


def test_labels_are_typed_one_a_line(api):
    trial, console = api.trial(NAMED), Console(api)
    page = console.get(f"/trials/{trial.id}/amend")
    assert html.unescape(re.search(r'(?s)name="design.dose_labels"[^>]*>(.*?)</', page)[1]) == "\n".join(LABELS)
    form = {"design_version": 1, "after_decision": trial.decision["number"], "step": "confirm", "reason": "Version 2."}
    console.post(f"/trials/{trial.id}/amend", form | {"design.dose_labels": "\r\n".join([*LABELS, "", " A, then B"])})
    assert ok(trial.get())["design"]["dose_labels"] == [*LABELS, "A, then B"]


def test_drafts_with_labels_alone_are_compared_on_the_same_levels(api):
    console, labels = Console(api), [*LABELS, "x" * 99]

    def submit(address, to=None, **fields):
        page = re.sub(r'<input type="checkbox"(?![^>]* checked)[^>]*>', "", console.get(address))
        reply = console.post(to or address, as_filled(page) | fields)
        assert reply.is_redirect, text_of(reply.text)
        return reply.headers["location"]

    drafts = [submit("/workbench", "/workbench/drafts", kind=kind) for kind in ("boin", "three_plus_three")]
    for address in drafts:
        submit(address, **{"design.doses": "", "design.dose_labels": "\r\n".join(labels)})
    assert html.escape("; ".join(labels)) in console.get("/workbench")
    study = submit("/workbench/compare?" + "&".join(f"draft={each.rpartition('/')[2]}" for each in drafts))
    request = ok(api.get(f"/v1/studies/{study.rpartition('/')[2]}"))["request"]
    assert {f"{LABELS[1]} is right", "Arm 4 is right"} <= {each["name"] for each in request["scenarios"]}
    asked = StudyRequest.model_validate(request | {"trials": 20})
    assert html.escape(LABELS[0]) in study_report.page(asked, run_study(asked), "0")


def test_staggering_is_set_and_reported_and_a_last_dose_typed_in_the_console(api):
    trial, console = api.trial(NAMED), Console(api)
    typed = {"hours": "48", "gap_hours": "24", "gap_applies": "trial", "counted_from": "last_dose", "arms": "1, 2"}
    form = {f"procedures.sentinel.{name}": text for name, text in typed.items()}
    console.post(f"/trials/{trial.id}/procedures", form | {"why_procedures": "Version 2."})
    report = " ".join(text_of(console.get(f"/trials/{trial.id}/report")).split())
    assert "Any two patients are dosed 24 hours apart. The hours count from a patient's last dose." in report
    assert "Level 1: A 240 mg (arm 2)." in report
    ok(trial.enroll("A", started_at="2025-01-02"))
    assert 'name="last_dose_at_time"' in console.get(f"/trials/{trial.id}/patient?id=A")
    last_dose = {"last_dose_at": "2025-01-05", "last_dose_at_time": "09:30", "last_dose_at_zone": "Europe/Paris"}
    version = ok(trial.get("/patients/A"))["version"]
    console.post(f"/trials/{trial.id}/patient?id=A", last_dose | {"arm": "1", "evaluable": "yes", "version": version})
    assert ok(trial.get("/patients/A"))["last_dose_at"] == "2025-01-05T08:30:00Z"
    cleared = {"procedures.sentinel.hours": "48", "why_procedures": "Version 3."}
    console.post(f"/trials/{trial.id}/procedures", cleared)
    assert ok(trial.get())["procedures"]["sentinel"].keys().isdisjoint(["gap_applies", "counted_from", "arms"])
