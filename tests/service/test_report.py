"""The committee's report, and the console's verification and exports."""

import re

import pytest

from tests.service.test_access import Browser
from tests.support.first_in_human import DESIGN, TEN, TWENTY
from tests.support.pages import section, text_of
from tests.support.server import ok
from tests.support.tampering import tamper
from tests.support.variants import example

pytestmark = pytest.mark.only_on("sqlite")


def plotted(trial):
    """The plot of patients: its letters from left to right, its hollow marks, and its whole text."""
    svg = re.search(r"(?s)<h2>Patients and outcomes</h2>.*?</svg>", trial.get("/report").text)[0]
    letters = sorted((float(x), each) for x, each in re.findall(r'x="([\d.]+)"[^>]*>([NETB?])</text>', svg))
    return "".join(each for _, each in letters), svg.count('<circle class="interval"'), text_of(svg)


def test_expansion_patients_are_plotted_after_the_cohorts(api):
    trial = api.trial(DESIGN, "1NNN 2NNN 3NNN")
    ok(trial.override("select_dose", arm=TWENTY))
    ok(trial.override("expand", arms=[TEN], patients=3))
    ok(trial.enroll("X"))
    ok(trial.patch("X", toxicity=True))
    letters, _, text = plotted(trial)
    assert (letters, "1 2 3 Exp Cohort" in text) == ("NNNNNNNNNT", True)


@pytest.mark.parametrize(
    "fields",
    [
        {"design": example("boin"), "procedures": {"observation_days": 7}},
        {"design": example("boin", toxicity_window_days=7)},
    ],
)
def test_a_patient_under_observation_is_not_yet_free_of_toxicity(own_api, clock, fields):
    trial = own_api.trial(**fields)
    ok(trial.put("A", arm=1, toxicity=False, started_at="2026-02-01"))
    ok(trial.put("B", arm=1, toxicity=False, started_at="2026-02-28"))
    assert plotted(trial)[:2] == ("N?", 1)
    assert trial.get("/report").text.count(">none so far<") == 1
    clock.day = 7
    assert plotted(trial)[:2] == ("NN", 0)


def test_no_response_inside_its_window_is_not_counted_as_assessed(own_api, clock):
    trial = own_api.trial(example("boin12", toxicity_window_days=7, efficacy_window_days=28))
    ok(trial.put("A", arm=1, toxicity=False, efficacy=True, started_at="2026-02-20"))
    ok(trial.put("B", arm=1, toxicity=False, efficacy=False, started_at="2026-02-20"))
    cells = re.search(r"(?s)Responses by dose</h2>.*?</table>", trial.get("/report").text)[0]
    assert re.findall(r"<td[^>]*>([^<]*)</td>", cells) == ["2", "1", "1", "100%"]


def test_the_report_has_the_procedures(api):
    sentinel = {"patients": 2, "hours": 48, "gap_hours": 6, "needs_approval": True}
    sites = {"North": "open", "South": "closed"}
    trial = api.trial(
        DESIGN, procedures={"review": "on_caution", "sentinel": sentinel, "observation_days": 21, "sites": sites}
    )
    text = section(trial.get("/report").text, "Procedures")
    for said in (
        "only after a caution",
        "first 2 patients are observed for 48 hours",
        "await an approval",
        "6 hours apart",
    ):
        assert said in text
    assert all(each in text for each in ("for 21 days", "Open sites: North.", "Closed sites: South."))


def test_the_report_has_the_stopping_rules(api):
    trial = api.trial(
        DESIGN, procedures={"stopping_rules": [{"name": "Two DLTs", "events": "toxicity", "at_least": 2}]}
    )
    text = section(trial.get("/report").text, "Procedures")
    assert re.search(r"Stopping rule “Two DLTs”\. If .*2.*, enrollment and dosing are halted\.", text)


@pytest.mark.parametrize("by_file", [False, True])
def test_the_report_has_the_correction_that_closed_a_dose(api, by_file):
    """At a target of 0.3, BOIN closes a dose at 3 DLTs in 3, and not at 2."""
    trial, reason = api.trial(example("boin", target_toxicity=0.3), "1NNN 2TTN"), "Grade 4 on review."
    ok(trial.put("Q", arm=1))
    ok(trial.patch("Q", toxicity=False))
    before = trial.get("/report").text
    assert ("Doses closed" in before, "none" in section(before, "Corrections")) == (False, True)
    ok(
        trial.upload("patient_id,toxicity\nP6,yes", reason=reason)
        if by_file
        else trial.patch("P6", toxicity=True, reason=reason)
    )
    report = trial.get("/report").text
    closed, corrections = section(report, "Doses closed"), section(report, "Corrections")
    assert ("20 mg closed for toxicity" in closed, "Correction: P6" in closed, "10 mg" in closed) == (True, True, False)
    assert (reason in corrections, "no → yes" in corrections, "Q" in corrections) == (True, True, False)
    assert "P6" not in trial.as_role("coordinator", sites=["Elsewhere"]).get("/report").text


def test_the_red_line_names_whoever_is_still_to_be_stopped(api):
    def red_line():
        found = re.search(r"(?s)<strong>Do not dose:</strong>(.*?)</p>", trial.get("/report").text)
        return found and text_of(found[1])

    trial = api.trial(example("boin"))
    for name in ("10", "11"):
        ok(trial.enroll(name))
    ok(trial.cancel("11"))
    assert red_line() is None
    ok(trial.halt("Stop at 10 mg."))
    assert red_line() == "10"


def test_the_console_exports_and_verifies_what_the_api_would(api):
    trial = api.trial(example("boin"), blinded=True)
    for name, site in (("mine", "North"), ("theirs", "South")):
        ok(trial.enroll(name, site=site))
    for role, limits in (("coordinator", {}), ("statistician", {"sites": ["North"]})):
        reader = trial.as_role(role, **limits)
        browser = Browser(reader.api)
        assert (
            f'href="/trials/{trial.id}/export?format=csv"' in browser.visit("GET /trials/{trial}/history", trial).text
        )
        rows = browser.visit("GET /trials/{trial}/export", trial, format="csv").text
        assert rows == reader.get("/export", format="csv").text
        assert ("10 mg" in rows, "theirs" in rows) == (bool(limits), not limits)
        assert browser.visit("GET /trials/{trial}/export", trial).json()["patients"] == reader.every("/patients")
        page = browser.visit("GET /trials/{trial}/verification", trial).text
        assert ("is intact" in page, "hash" in page) == (True, False)
    assert trial.verification["head"] in Browser(api).visit("GET /trials/{trial}/verification", trial).text


def test_the_console_says_that_a_damaged_trial_does_not_verify(own_api):
    trial, browser = own_api.trial(history="1N"), Browser(own_api)
    tamper(own_api, "UPDATE decisions SET settled = 'damaged'")
    assert "does not verify" in browser.visit("GET /trials/{trial}/verification", trial).text
    assert browser.visit("GET /access", None).status_code == 200
