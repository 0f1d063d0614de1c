"""Designs that number the same doses differently, in the workbench and in a study's report."""

import html
import re

import pytest

from decision_engines import StudyRequest, study
from service.console import study_report
from tests.decision_engines.simulation.test_study_matching import FOR_PLAIN, PLAIN, WITH_EXTRAS, request
from tests.service.test_access import Browser
from tests.service.test_console_amendments import as_filled
from tests.support.server import ok, refused


def test_the_report_gives_each_design_the_truth_that_it_met():
    asked = request([{"design": PLAIN}, {"design": WITH_EXTRAS}], [FOR_PLAIN])
    page = study_report.page(asked, study(asked), "0")
    truths = re.findall(r'scope="row">(\d+) mg</th>\s*<td[^>]*>([\d.]+)</td>', page.partition("In full")[2])
    assert truths == [("10", "0.05"), ("20", "0.12"), ("30", "0.3"), ("40", "0.55")] * 2
    assert "matched by arm number" not in page


@pytest.mark.only_on("sqlite")
def test_a_study_that_is_refused_now_can_still_be_read(api, monkeypatch):
    designs = [{"design": PLAIN, "vary": {"max_patients": [9, 12]}}, {"design": PLAIN | {"doses": [1, 2, 3, 4]}}]
    body = request(designs, [FOR_PLAIN], goal={"power": 0.8}).model_dump(mode="json")
    assert "the same doses" in refused(api.post("/v1/studies", body), 422)
    with monkeypatch.context() as earlier_release:
        earlier_release.setattr(StudyRequest, "prepared", lambda asked: asked)
        job = ok(api.post("/v1/studies", body))
    assert ok(api.get(f"/v1/studies/{job['id']}"))["request"] == body


@pytest.mark.only_on("sqlite")
def test_each_draft_keeps_the_scenarios_by_its_own_arms(api):
    headers = {"Cookie": Browser(api).cookie}

    def submit(address, to=None, **fields):
        form = as_filled(api.client.get(address, headers=headers).text)
        return api.client.post(to or address, data=form | fields, headers=headers)

    def begin(kind, **texts):
        address = submit("/workbench", "/workbench/drafts", kind=kind).headers["location"]
        assert submit(address, **{f"design.{name}": text for name, text in texts.items()}).is_redirect
        return address.rpartition("/")[2]

    # The form goes by the draft that reads efficacy, and the study by the first.
    first, second = begin("boin", doses="10, 30", extra_doses="20"), begin("boin12", doses="10, 20, 30")
    typed = {"toxicity.0.1": "0.01", "toxicity.0.2": "0.02", "toxicity.0.3": "0.03"}
    unticked = {f"use.{row}": "" for row in range(1, 10)} | {"best.0.none": ""}
    started = submit(f"/workbench/compare?draft={first}&draft={second}", **typed, **unticked)
    job = ok(api.get(f"/v1/studies/{started.headers['location'].rpartition('/')[2]}"))
    assert job["request"]["scenarios"][0]["toxicity"] == [0.01, 0.03, 0.02]
    again = api.client.get(f"/workbench/compare?draft={first}&draft={second}&study={job['id']}", headers=headers)
    assert as_filled(again.text).items() >= typed.items()

    # The first draft's own scenario has 30 mg as its second arm, and the form for both has it as the third.
    assert submit(f"/workbench/compare?draft={first}", **{"name.0": "Own"}, **typed, **unticked).is_redirect
    form = as_filled(api.client.get(f"/workbench/compare?draft={first}&draft={second}", headers=headers).text)
    (row,) = [name.partition(".")[2] for name, text in form.items() if text == "Own"]
    assert [form[f"toxicity.{row}.{arm}"] for arm in (1, 2, 3)] == ["0.01", "0.03", "0.02"]

    other = begin("crm")
    page = api.client.get(f"/workbench/compare?draft={first}&draft={other}", headers=headers).text
    assert "give every design the same doses" in html.unescape(page)
