"""Two ids that differ only in capitals, or in how an accent is encoded, are one patient's."""

import pytest

from service.conduct import twins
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
