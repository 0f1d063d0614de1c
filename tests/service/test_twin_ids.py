"""Two ids that differ only in capitals, or in how an accent is encoded, are one patient's."""

from unicodedata import normalize

import pytest

from service.conduct import twins
from tests.service.intake.test_redcap import project, record, served, sync  # noqa: F401
from tests.service.test_access import Browser
from tests.support.clinic import BOIN
from tests.support.server import ok, refused

pytestmark = pytest.mark.only_on("sqlite")


@pytest.mark.parametrize(("first", "second"), [("ab-01", "AB-01"), ("Zoe\u0308-1", "Zo\u00eb-1"), ("É1", "e\u03011")])
@pytest.mark.parametrize("begin", ["enroll", "reserve"])
def test_the_second_spelling_is_refused_on_every_path(api, first, second, begin):
    trial, staff = api.trial(BOIN), Browser(api)
    ok(getattr(trial, begin)(first), 201)
    before = ok(trial.get("/export"))
    for reply in (trial.enroll(second), trial.reserve(second), trial.put(second, arm=1)):
        assert first in refused(reply, 409, "patient_id_taken")
    if normalize("NFC", first) != normalize("NFC", second):  # or else a file reads it as the first
        assert trial.upload(f"patient_id,arm,toxicity\n{second},1,no\n".encode()).status_code in (409, 422)
    for step in ("enroll", "reserve", "patient"):
        form = {"csrf": staff.csrf, "patient_id": second, "arm": "1", "evaluable": "yes"}
        reply = api.client.post(f"/trials/{trial.id}/{step}", data=form, headers={"Cookie": staff.cookie})
        assert (reply.status_code, "only in capitals" in reply.text) == (409, True)
    assert ok(trial.get("/export")) == before
    ok(trial.enroll(first))


def test_another_sites_spelling_is_not_told(api):
    trial = api.trial(BOIN)
    ok(trial.enroll("ab-01", site="North"))
    south = trial.as_role("coordinator", sites=["South"])
    for reply in (south.enroll("AB-01"), south.upload("patient_id,arm,toxicity\nAB-01,1,no\n")):
        assert "ab-01" not in refused(reply, 409, "patient_id_taken")


def test_a_trial_that_already_holds_both_goes_on_and_verifies(api, monkeypatch):
    trial = api.trial(BOIN)
    with monkeypatch.context() as as_an_earlier_release:
        as_an_earlier_release.setattr(twins, "refuse_twins", lambda *_: None)
        ok(trial.enroll("ab-01"), 201)
        ok(trial.enroll("AB-01"), 201)
    ok(trial.enroll("AB-01"), 200)
    ok(trial.put("ab-01", toxicity=False), 200)
    ok(trial.patch("AB-01", toxicity=True))
    assert ok(trial.upload(trial.get("/export", format="csv").content))["unchanged"] == 2
    assert [patient["toxicity"] for patient in trial.every("/patients")] == [False, True]
    assert trial.verification["valid"]


@pytest.mark.parametrize("listed", ["Zoe\u0308-1", "Zo\u00eb-1"])
@pytest.mark.parametrize("name", ["Zoe\u0308-1", "Zo\u00eb-1"])
@pytest.mark.parametrize("begin", ["enroll", "reserve"])
def test_a_file_finds_its_patient_however_either_encodes_the_accent(api, name, listed, begin):
    trial = api.trial(BOIN)
    ok(getattr(trial, begin)(name), 201)
    ok(trial.upload(f"patient_id,arm,toxicity\n{listed},1,yes\n".encode()))
    log = f"patient_id,event_id,term,grade\n{listed},1,Rash,2\n".encode()
    assert ok(api.request("POST", f"{trial.path}/events/imports", content=log))["added"] == 1
    assert [(each["patient_id"], each["toxicity"]) for each in trial.every("/patients")] == [(name, True)]


@pytest.mark.parametrize("listed", ["Zoe\u0308-1", "Zo\u00eb-1"])
def test_so_does_a_pull_and_it_writes_back_under_redcaps_own_spelling(project, listed):  # noqa: F811
    project.records = []
    trial = project.link(write_back={"field": "given", "value": "arm"})
    ok(trial.enroll("Zoe\u0308-1"), 201)
    project.records = [record(listed, dlt="1", given="")]
    ok(sync(trial))
    assert [(each["patient_id"], each["toxicity"]) for each in trial.every("/patients")] == [("Zoe\u0308-1", True)]
    assert project.records[0]["given"] == "1"
