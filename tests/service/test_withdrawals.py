"""An assignment that is withdrawn says so wherever it is shown, and a webhook tells of it and of new cautions."""

import json
from datetime import timedelta

import pytest

from models.database import Database
from service.jobs.follow_up import FollowUp
from tests.support.designs import codes
from tests.support.server import ok, serving, wait_until
from tests.support.stand_in import stand_in
from tests.support.variants import example


def assigned(api, **fields):
    trial = api.trial(example("boin"), "1NNN", **fields)
    assert ok(trial.enroll("A"))["do_not_dose"] is False
    return trial


def close_every_dose(trial):
    ok(trial.upload("patient_id,toxicity\nP1,yes\nP2,yes\nP3,yes\n", reason="Late toxicities."))


def page(trial, role, path=""):
    client = trial.api.client
    client.post("/sign-in", data={"token": trial.api.as_role(role).token})
    text = client.get(f"/trials/{trial.id}{path}").text
    client.cookies.clear()
    return text


@pytest.mark.parametrize("blinded", [False, True])
def test_every_view_of_the_patient_says_so(api, blinded):
    trial = assigned(api, blinded=blinded)
    assert "20 mg" in page(trial, "pharmacist")
    close_every_dose(trial)
    coordinator, pharmacist = trial.as_role("coordinator"), trial.as_role("pharmacist")
    for reader in (trial, coordinator, pharmacist):
        assert ok(reader.get("/patients/A"))["do_not_dose"] is True
        assert [each["do_not_dose"] for each in reader.every("/patients")] == [False, False, False, True]
        assert reader.every("/enrollments")[0]["do_not_dose"] is True
        assert ok(reader.get())["summary"].startswith("Do not dose A. ")
    assert ok(coordinator.enroll("A"), 200)["do_not_dose"] is True
    assert (coordinator.decision["do_not_dose"], coordinator.decision["summary"][:15]) == (["A"], "Do not dose A. ")
    assert [each["patients"][-1]["do_not_dose"] for each in trial.every("/decisions")[-2:]] == [False, True]
    assert trial.get("/export", format="csv").text.endswith(",true\r\n")

    assert ("Do not dose" in page(trial, "pharmacist"), "20 mg" in page(trial, "pharmacist")) == (True, False)
    for text in (page(trial, "coordinator"), page(trial, "coordinator", "/report")):
        assert ("Do not dose A." in text, " mg" in text, "Caution." in text) == (True, not blinded, not blinded)
    assert trial.verification["valid"]


def test_a_start_that_passes_is_noticed_in_a_design_with_no_window(own_api, clock):
    trial = own_api.trial(example("boin"))
    ok(trial.enroll("B", started_at=(clock() + timedelta(days=3)).isoformat()))
    ok(trial.put("A", arm=1, toxicity=False, started_at=(clock() + timedelta(days=1)).isoformat()))
    ok(trial.override("suspend"))
    assert codes(trial.decision["warnings"]) == ["assigned_dose_withdrawn", "outcome_before_start"]
    clock.day = 2
    assert codes(trial.decision["warnings"]) == ["assigned_dose_withdrawn"]
    clock.day = 4.5
    database = Database(own_api.database_url)
    FollowUp(database).sweep()
    database.close()
    clock.day = 5
    decision = trial.decision
    assert (decision["decided_at"], decision["do_not_dose"]) == ("2026-03-05T12:00:00Z", ["B"])
    assert codes(decision["warnings"]) == ["assigned_dose_withdrawn", "start_passed_while_withdrawn"]
    assert trial.verification["valid"]


@pytest.mark.parametrize("blinded", [False, True])
def test_webhooks(database_url, blinded):
    with stand_in() as receiver, serving(database_url, outbound_hosts=receiver.host, secret_key="k" * 32) as api:
        trial = assigned(api, blinded=blinded)
        ok(trial.post("/webhooks", {"url": f"http://{receiver.host}/hook"}), 201)
        ok(trial.patch("A", toxicity=True))  # nothing changes but the caution
        ok(trial.patch("A", site="West"))
        ok(trial.enroll("B"))
        ok(trial.override("suspend"))
        wait_until(lambda: not trial.every("/webhooks")[0]["deliveries"]["pending"])
    first, second, third = (json.loads(body)["data"] for *_, body in receiver.requests)
    assert codes(first["new_cautions"]) == ["withheld" if blinded else "toxicity_since_look"]
    assert ("new_cautions" in second, "do_not_dose" in second, third["do_not_dose"]) == (False, False, ["B"])
    assert ("mg" in json.dumps([first, second, third])) != blinded
