"""REDCap, against a stand-in that answers as its API is documented to."""

import json
import logging
import time
from urllib.parse import parse_qsl

import pytest
from sqlalchemy import text

from models.database import Database
from models.tables import Base
from service.common import outbound
from service.conduct import sync_state
from service.intake.redcap import client
from tests.support import databases
from tests.support.designs import PROSTATE, codes, next_arm
from tests.support.server import ok, refused, serving, wait_until
from tests.support.stand_in import stand_in
from tests.support.variants import example

TOKEN = "0123456789ABCDEF0123456789ABCDEF"
FINAL = {"field": "outcomes_complete"}
MAPPING = {
    "patient_id": "record_id",
    "arm": {"field": "level", "final_when": {"field": "dosing_complete"}},
    "toxicity": {"field": "dlt___1", "final_when": FINAL},
    "efficacy": {"field": "best", "values": {"1": True, "3": False}, "final_when": FINAL},
}


def record(name, dlt="0", done="2", **others):
    return {
        "record_id": name,
        "level": "1",
        "dosing_complete": "2",
        "dlt___1": dlt,
        "best": "3",
        "outcomes_complete": done,
    } | others


@pytest.fixture(scope="module")
def served(backend, tmp_path_factory):
    with (
        stand_in() as redcap,
        databases.temporary(backend, tmp_path_factory.mktemp("redcap")) as url,
        serving(url, outbound_hosts=f"other.example.org, {redcap.host}", secret_key="k" * 32) as api,
    ):
        yield api, redcap


class Project:
    def __init__(self, api, server):
        self.api, self.server, self.records, self.trials = api, server, [record(name) for name in "ABC"], []
        server.requests.clear()
        server.respond = self.answer

    def answer(self, body):
        form = dict(parse_qsl(body))
        if "data" not in form:
            return 200, json.dumps(self.records)
        for row in json.loads(form["data"]):
            next(each for each in self.records if each["record_id"] == row["record_id"]).update(row)
        return 200, '{"count": 1}'

    def link(self, design=PROSTATE, **settings):
        trial = self.api.trial(design)
        ok(trial.set("mapping", MAPPING))
        body = {"url": f"http://{self.server.host}/api/", "project_id": 42, "token": TOKEN} | settings
        self.trigger_path = ok(trial.set("redcap", body))["trigger_path"]
        self.trials.append(trial)
        wait_until(lambda: trial.decision["sync"]["last_synced_at"])
        return trial

    def trigger(self, path=None, **fields):
        form = {"project_id": "42", "record": "A", "redcap_url": f"http://{self.server.host}/elsewhere/"} | fields
        return self.api.using(None).request("POST", path or self.trigger_path, data=form)


def sync(trial):
    """Past any pull that the service has just begun by itself."""
    replies = []
    wait_until(lambda: replies.append(trial.post("/redcap/sync", None)) or replies[-1].status_code != 409)
    return replies[-1]


@pytest.fixture
def project(served, monkeypatch):
    monkeypatch.setattr(client, "RETRY_DELAYS_S", (0, 0))
    project = Project(*served)
    yield project
    for trial in project.trials:
        trial.api.request("DELETE", f"{trial.path}/redcap")


def test_a_burst_of_triggers_is_answered_and_merged_into_one_pull(project, monkeypatch):
    trial = project.link()
    assert next_arm(trial.decision) == 2
    project.records += [record("D", level="2", done="0")]
    monkeypatch.setattr(sync_state, "_MERGE_S", 600)
    assert [project.trigger().status_code for _ in range(5)] == [202] * 5
    assert len(project.server.requests) == 1
    monkeypatch.setattr(sync_state, "_MERGE_S", 0)
    project.trigger()
    wait_until(lambda: trial.decision["slots"] == 2)

    (path, _, body), _ = project.server.requests
    form = dict(parse_qsl(body))
    assert (path, form["token"], form["exportBlankForGrayFormStatus"]) == ("/api/", TOKEN, "true")
    asked = [value for name, value in form.items() if name.startswith("fields[")]
    assert asked == ["record_id", "level", "dosing_complete", "dlt", "outcomes_complete", "best"]
    assert ok(trial.get("/patients/D"))["toxicity"] is None
    number = trial.decision["number"]
    assert (ok(sync(trial))["unchanged"], trial.decision["number"], trial.verification["valid"]) == (4, number, True)


def test_a_trigger_needs_the_secret_and_the_project(project):
    project.link()
    for path in (project.trigger_path + "x", project.trigger_path.partition("?")[0], "/v1/trials/none/redcap/trigger"):
        refused(project.trigger(path), 401, "invalid_secret")
    refused(project.trigger(project_id="43"), 422)


def test_a_lost_trigger_is_made_up_for_on_schedule(project):
    trial = project.link(sync_every_minutes=5)
    project.records[0]["dlt___1"] = "1"
    database = Database(project.api.database_url)
    with database.write() as session:
        session.execute(text("UPDATE redcap_links SET due = due - 300"))
    database.close()
    wait_until(lambda: ok(trial.get("/patients/A"))["toxicity"])
    assert "REDCap" in trial.every("/audit")[-1]["reason"]


@pytest.mark.parametrize(
    ("answer", "calls", "named"),
    [
        ((403, '{"error": "You do not have permissions to use the API"}'), 1, "refused the token"),
        ((400, json.dumps({"error": f"The following values are not valid: 'best' {TOKEN}"})), 1, "'best' [token]"),
        ((404, "<html><body>Not Found</body></html>"), 1, "with a page"),
        ((200, "<html><body>Log in</body></html>"), 1, "other than records"),
        ((200, ""), 1, "an empty reply"),
        ((302, "", ("Location", "/login")), 1, "302"),
        ((503, "busy"), 3, "503"),
        (None, 3, "did not answer"),
        ((200, '[{"record_id": "A", "level": "1", "dosing_complete": "2"}]'), 1, "export rights"),
        ((200, json.dumps([record("A", dlt="1"), record("B", best="9")])), 1, "column best"),
    ],
)
@pytest.mark.only_on("sqlite")
def test_a_failed_sync_changes_nothing_and_is_warned_of_until_one_succeeds(project, monkeypatch, answer, calls, named):
    trial = project.link()
    before, patients = trial.decision, trial.every("/patients")
    with monkeypatch.context() as patch:
        patch.setattr(outbound, "TIMEOUT_S", 15 if answer else 0.2)
        project.server.respond = lambda body: answer or time.sleep(1) or (200, "[]")
        assert named in refused(sync(trial), 502, "sync_failed")
    assert (len(project.server.requests), trial.every("/patients")) == (1 + calls, patients)
    decision = trial.decision
    assert (codes(decision["warnings"]), decision["sync"]) == (
        ["sync_failed"],
        before["sync"] | {"last_sync_failed": True},
    )
    assert named in ok(trial.get("/redcap"))["last_error"]
    project.server.respond = project.answer
    assert ok(sync(trial))["decision"]["warnings"] == []


def test_a_patient_who_vanishes_is_kept_and_warned_of(project):
    trial = project.link()
    ok(trial.enroll("not yet in REDCap"))
    for left, missing in ((project.records[1:], "A."), ([], "A, B and C.")):
        project.records = left
        (warning,) = ok(sync(trial))["decision"]["warnings"]
        assert (warning["code"], f"lists {missing}" in warning["message"]) == ("patient_vanished", True)
    assert len(trial.every("/patients")) == 4


def test_an_assignment_is_written_back_once_and_never_unblinds(project):
    project.records += [record("D", level="", done="", dose="")]
    trial = project.link(write_back={"field": "dose", "value": "randomization_number"})
    for name in ("D", "unknown to REDCap"):
        ok(trial.enroll(name))
    wait_until(lambda: project.records[-1]["dose"] == "1")
    assert ok(sync(trial))["changed"] == 0
    assert sum("data=" in body for *_, body in project.server.requests) == 1
    with pytest.raises(AssertionError, match="would unblind"):
        project.link(example("bqd"), write_back={"field": "given", "value": "arm"})


def test_a_blinded_coordinator_learns_nothing_from_a_sync(project):
    project.records = []
    trial = project.link(example("bqd"))
    coordinator, arm = trial.as_role("coordinator"), ok(trial.enroll("A"))["arm"]
    project.records = [record("A", level=str((arm + 1) % 5))]
    ok(sync(coordinator))
    assert (ok(trial.get("/patients/A"))["arm"], ok(trial.get("/patients/A"))["toxicity"]) == (arm, False)
    project.records += [record("never enrolled")]
    assert refused(sync(coordinator), 502) == "The sync failed; a statistician can see why."
    assert codes(coordinator.decision["warnings"]) == ["sync_failed"]


def test_a_form_that_is_reopened_is_warned_of_beside_the_decision(project):
    trial = project.link()
    project.records[0] = record("A", dlt="1", done="1")
    assert codes(ok(sync(trial))["decision"]["warnings"]) == ["form_reopened"]


def test_no_secret_is_returned_logged_or_stored_in_the_clear(project, caplog):
    caplog.set_level(logging.INFO, "trialhelm")
    trial = project.link()
    project.trigger()
    database = Database(project.api.database_url)
    with database.read() as session:
        stored = str([session.execute(table.select()).all() for table in Base.metadata.sorted_tables])
    database.close()
    replies = [
        trial.get("/redcap"),
        trial.get("/export"),
        trial.set("redcap", {"token": TOKEN * 9}),
        trial.set("redcap", [TOKEN]),
    ]
    everything = stored + "".join(reply.text for reply in replies) + str([vars(each) for each in caplog.records])
    assert "redcap/trigger" in everything
    assert TOKEN[:20] not in everything
    assert project.trigger_path.partition("secret=")[2] not in everything


def test_a_link_needs_a_mapping_that_knows_when_a_form_is_final(project):
    trial = project.api.trial()
    ok(trial.set("mapping", {"patient_id": "record_id", "toxicity": {"field": "dlt"}}))
    body = {"url": f"http://{project.server.host}/api/", "project_id": 42, "token": TOKEN}
    assert "final_when" in refused(trial.set("redcap", body), 422)


def test_the_mapping_cannot_later_read_the_field_that_is_written_back(project):
    trial = project.link(write_back={"field": "assigned", "value": "arm"})
    assert "the mapping reads that field" in refused(
        trial.set("mapping", MAPPING | {"arm": {"field": "assigned"}}), 422
    )
