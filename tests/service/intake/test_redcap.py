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
from service.intake.redcap.sync import sync_next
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
        self.about, self.locked, self.names_the_locked = {"project_id": 42, "missing_data_codes": ""}, set(), True
        server.requests.clear()
        server.respond = self.answer

    def answer(self, body):
        form = dict(parse_qsl(body))
        if form["content"] == "project":
            return 200, json.dumps(self.about)
        if form["content"] == "metadata":
            return 200, json.dumps([{"field_name": "record_id"}])
        if "data" not in form:
            unknown = {"redcap_data_access_group", "misspelt"} & set(form.values())
            if unknown:
                return 400, json.dumps({"error": f'These values in "fields" are not valid: {unknown}'})
            hidden = () if form.get("exportDataAccessGroups") == "true" else ("redcap_data_access_group",)
            return 200, json.dumps([{key: each[key] for key in each if key not in hidden} for each in self.records])
        rows = json.loads(form["data"])
        if locked := [row["record_id"] for row in rows if row["record_id"] in self.locked]:
            lines = [f'"{name}","dose","1","This field is located on a form that is locked."' for name in locked]
            return 400, json.dumps({"error": "\n".join(lines) if self.names_the_locked else "A form is locked."})
        for row in rows:
            next(each for each in self.records if each["record_id"] == row["record_id"]).update(row)
        return 200, json.dumps({"count": len(rows)})

    @property
    def exports(self):
        return [each for each in self.server.requests if "fields" in each[2]]

    def ask_to_link(self, design=PROSTATE, mapping=MAPPING, **settings):
        trial = self.api.trial(design)
        ok(trial.set("mapping", mapping))
        self.trials.append(trial)
        body = {"url": f"http://{self.server.host}/api/", "project_id": 42, "token": TOKEN} | settings
        return trial, trial.set("redcap", body)

    def link(self, design=PROSTATE, **settings):
        trial, reply = self.ask_to_link(design, **settings)
        self.trigger_path = ok(reply)["trigger_path"]
        wait_until(lambda: trial.decision["sync"]["last_synced_at"])
        return trial

    def trigger(self, path=None, **fields):
        form = {"project_id": "42", "record": "A", "redcap_url": f"http://{self.server.host}/elsewhere/"} | fields
        return self.api.using(None).request("POST", path or self.trigger_path, data=form)


def sync(trial):
    """Past any pull that the service has just begun by itself."""
    replies = []
    wait_until(lambda: replies.append(trial.post("/redcap/sync", None)) or "sync_running" not in replies[-1].text)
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
    assert len(project.exports) == 1
    monkeypatch.setattr(sync_state, "_MERGE_S", 0)
    project.trigger()
    wait_until(lambda: trial.decision["slots"] == 2)

    (path, _, body), _ = project.exports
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
        ((403, '{"error": "You do not have permissions to use the API"}'), 1, "do not have permissions"),
        ((403, "<html>Forbidden</html>"), 1, "firewall"),
        ((429, "<html>Slow down</html>"), 1, "too many requests"),
        ((200, '{"error": "The project is offline"}'), 1, "project is offline"),
        ((200, "ERROR: The API is disabled"), 1, "API is disabled"),
        ((200, '<?xml version="1.0"?><hash><error>No such token</error></hash>'), 1, "No such token"),
        ((200, json.dumps([record(f"{n:032x}") for n in range(3)])), 1, "hashed the record ids"),
        ((200, '[{"level": "1", "dosing_complete": "2"}]'), 1, "left out record_id"),
        ((400, json.dumps({"error": f"The following values are not valid: 'best' {TOKEN}"})), 1, "'best' [token]"),
        ((404, "<html><body>Not Found</body></html>"), 1, "with a page"),
        ((200, "<html><body>Log in</body></html>"), 1, "other than records"),
        ((200, ""), 1, "an empty reply"),
        ((302, "", ("Location", "/login?key=x")), 1, '302, a redirect to "/login",'),
        ((503, "busy"), 3, "503"),
        (None, 3, "did not answer"),
        ((200, '[{"record_id": "A", "level": "1", "dosing_complete": "2"}]'), 1, "export rights"),
        ((200, json.dumps([record("A", dlt="1"), record("B", best="9")])), 1, "column best"),
    ],
)
@pytest.mark.only_on("sqlite")
@pytest.mark.slow
def test_a_failed_sync_changes_nothing_and_is_warned_of_until_one_succeeds(project, monkeypatch, answer, calls, named):
    trial = project.link()
    before, patients = trial.decision, trial.every("/patients")
    with monkeypatch.context() as patch:
        patch.setattr(outbound, "TIMEOUT_S", 15 if answer else 0.2)
        project.server.respond = lambda body: (
            project.answer(body) if "content=record" not in body else answer or time.sleep(1) or (200, "[]")
        )
        assert named in refused(sync(trial), 502, "sync_failed")
    assert (len(project.exports), trial.every("/patients")) == (1 + calls, patients)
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


def test_a_level_is_read_by_its_label_and_written_back_as_one(project):
    design = example("boin", doses=[], dose_labels=["Level -1: weekly", "Level 1: daily", "Level 2: A, B"], start_arm=2)
    coded, _ = project.ask_to_link(design)
    wait_until(lambda: "sync_failed" in codes(coded.decision["warnings"]))
    assert "it could be Level -1: weekly (arm 1) or Level 1: daily (arm 2)" in coded.get("/redcap").text
    project.records = [*(record(name, level="DL1") for name in "ABC"), record("D", level="", done="", dose="")]
    trial = project.link(design, write_back={"field": "dose", "value": "dose"})
    assert ok(trial.get("/patients/A"))["dose"]["label"] == "Level 1: daily"
    ok(trial.enroll("D"))
    wait_until(lambda: project.records[-1]["dose"] == "Level 2: A, B")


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
    assert codes(ok(sync(trial))["decision"]["warnings"]) == ["form_reopened", "toxicity_unconfirmed"]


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


@pytest.mark.only_on("sqlite")
def test_a_token_for_another_project_is_refused_when_linking_and_at_each_pull(project):
    trial = project.link()
    project.about = {"project_id": "43", "project_title": "Training copy"}
    project.records += [record("test patient")]
    other, reply = project.ask_to_link()
    assert 'project 43, "Training copy"' in refused(reply, 422, "wrong_project")
    refused(other.get("/redcap"), 404, "not_linked")
    assert "not for project 42" in refused(sync(trial), 502)
    assert (len(trial.every("/patients")), len(project.exports)) == (3, 1)


@pytest.mark.only_on("sqlite")
def test_a_link_is_made_while_redcap_is_down_and_nothing_is_read_until_its_project_is_known(project):
    project.server.respond = lambda body: (503, "") if "content=project" in body else project.answer(body)
    trial, reply = project.ask_to_link()
    assert "project could not be checked" in ok(reply)["last_error"]
    refused(sync(trial), 502)
    assert project.exports == []
    project.server.respond = project.answer
    assert (ok(sync(trial))["decision"]["warnings"], len(trial.every("/patients"))) == ([], 3)


@pytest.mark.only_on("sqlite")
def test_linking_again_forgets_a_failed_check_but_not_a_failed_pull(project, monkeypatch):
    monkeypatch.setattr("service.intake.redcap.sync.database_time", lambda _: -1)  # so that no pull falls due
    project.server.respond = lambda body: (503, "")
    trial, reply = project.ask_to_link()
    assert "could not be checked" in ok(reply)["last_error"]
    project.server.respond = project.answer
    again = ok(reply)["settings"] | {"token": TOKEN}
    assert ok(trial.set("redcap", again))["last_error"] is None
    monkeypatch.undo()
    project.records = [record("A", level="99")]
    failure = refused(sync(trial), 502)
    assert ok(trial.set("redcap", again))["last_error"] == failure


@pytest.mark.only_on("sqlite")
def test_the_projects_own_missing_data_codes_are_pending(project):
    project.about["missing_data_codes"] = "-7, Lost, or moved away | ND, Not done"
    project.records = [record("A", best="-7"), record("B", best="ND"), record("C", best="1")]
    assert [each["efficacy"] for each in project.link().every("/patients")] == [None, None, True]


@pytest.mark.only_on("sqlite")
def test_the_site_is_asked_for_by_its_own_option_and_must_come(project):
    project.records = [record("A", redcap_data_access_group="leeds")]
    trial = project.link(mapping=MAPPING | {"site": {"field": "redcap_data_access_group"}})
    assert ok(trial.get("/patients/A"))["site"] == "leeds"
    project.records = [record("A")]
    assert "only that site's patients" in refused(sync(trial), 502)


@pytest.mark.only_on("sqlite")
def test_real_ids_that_look_like_hashes_are_read_once_one_is_enrolled(project):
    project.records = []
    trial = project.link()
    ok(trial.enroll("a" * 32))
    project.records = [record("a" * 32), record("b" * 32)]
    ok(sync(trial))
    assert len(trial.every("/patients")) == 2


def written_back(project, field, **others):
    """A trial that has assigned A, B and C, before REDCap lists them."""
    project.records = []
    trial = project.link(write_back={"field": field, "value": "randomization_number"})
    for name in "ABC":
        ok(trial.enroll(name))
    project.records = [record(name, **others) for name in "ABC"]
    return trial


@pytest.mark.parametrize("field", ["dropped_for_lack_of_rights", "misspelt"])
@pytest.mark.only_on("sqlite")
def test_a_field_that_cannot_be_seen_is_never_written_to_and_the_pull_stands(project, field):
    trial = written_back(project, field)
    decision = ok(sync(trial))["decision"]
    assert (codes(decision["warnings"]), decision["sync"]["last_sync_failed"]) == (["write_back_failed"], False)
    assert f"has no {field}" in ok(trial.get("/redcap"))["last_error"]
    assert ok(trial.get("/patients/A"))["toxicity"] is False
    assert not any("data=" in body for *_, body in project.server.requests)


@pytest.mark.parametrize("is_named", [True, False])
def test_one_locked_record_does_not_stop_the_others(project, is_named):
    project.locked, project.names_the_locked = {"B"}, is_named
    trial = written_back(project, "dose", dose="")
    (warning,) = ok(sync(trial))["decision"]["warnings"]
    assert (warning["code"], "assignment of B." in warning["message"]) == ("write_back_failed", True)
    assert [each["dose"] for each in project.records] == ["1", "", "3"]
    assert "locked" in ok(trial.get("/redcap"))["last_error"]
    project.locked = set()
    assert ok(sync(trial))["decision"]["warnings"] == []
    assert (project.records[1]["dose"], ok(trial.get("/redcap"))["last_error"]) == ("2", None)


def test_a_sync_changes_no_locked_trial_and_is_not_for_one_site(project):
    trial = project.link()
    refused(trial.as_role("coordinator", sites=["North"]).post("/redcap/sync", None), 403, "forbidden")
    for action in ("end_trial", "lock"):
        ok(trial.override(action))
    assert ok(sync(trial))["unchanged"] == 3
    project.records[0] = record("A", dlt="1")
    refused(sync(trial), 409, "trial_locked")
    assert (ok(trial.get("/patients/A"))["toxicity"], trial.decision["sync"]["last_sync_failed"]) == (False, True)


@pytest.mark.parametrize(("status", "asked", "heeded"), [(429, "600", "600 s"), (503, "999999", "3,600 s")])
def test_retry_after_stops_retries_and_triggers_but_not_a_pull_by_hand(project, monkeypatch, status, asked, heeded):
    monkeypatch.setattr(sync_state, "_MERGE_S", 0)
    trial = project.link()
    project.server.requests.clear()
    project.server.respond = lambda body: (status, "", ("Retry-After", asked))
    assert f"left alone for {heeded}" in refused(sync(trial), 502, "sync_failed")
    project.server.respond = project.answer
    ok(project.trigger(), 202)
    state = project.api.app.state
    assert (sync_next(state.database, state.outbound), len(project.server.requests)) == (False, 1)
    ok(sync(trial))
    project.records.append(record("D"))
    ok(project.trigger(), 202)
    wait_until(lambda: len(trial.every("/patients")) == 4)


def doubts_in(decision):
    return [code for code in codes(decision["warnings"]) if code in ("source_conflict", "toxicity_unconfirmed")]


def toxicity_after_a_pull(trial, patient_id):
    decision = ok(sync(trial))["decision"]
    return ok(trial.get(f"/patients/{patient_id}"))["toxicity"], doubts_in(decision)


def test_a_pull_keeps_an_entry_made_here_until_redcap_agrees(project):
    trial = project.link()
    ok(trial.patch("A", toxicity=True, reason="The laboratory report came late."))
    project.records[1]["dlt___1"] = "1"
    for _ in range(2):
        assert toxicity_after_a_pull(trial, "A") == (True, ["source_conflict"])
    assert ok(trial.get("/patients/B"))["toxicity"] is True
    assert [each["subject"] for each in trial.every("/audit") if each["action"] == "patient_imported"][3:] == ["B"]
    project.records[1]["dlt___1"], project.records[0]["dlt___1"] = "0", "1"
    assert toxicity_after_a_pull(trial, "A") == (True, [])
    project.records[0]["dlt___1"] = "0"
    assert toxicity_after_a_pull(trial, "A") == (False, [])
    assert trial.verification["valid"]


@pytest.mark.parametrize("entered", [{"toxicity": None}, {"efficacy": True}, {"arm": 2}])
def test_a_pull_undoes_no_kind_of_entry(project, entered):
    trial = project.link()
    ok(trial.patch("A", **entered, reason="Checked against the notes."))
    assert [each["field"] for each in ok(sync(trial))["conflicts"]] == list(entered)
    assert entered.items() <= ok(trial.get("/patients/A")).items()


def test_a_value_entered_in_both_places_since_the_last_pull_is_a_conflict(project):
    project.records[0]["outcomes_complete"] = "0"
    trial = project.link()
    ok(trial.patch("A", toxicity=True))
    project.records[0]["outcomes_complete"] = "2"
    assert toxicity_after_a_pull(trial, "A") == (True, ["source_conflict"])
    ok(trial.patch("A", toxicity=True, reason="Only REDCap can settle this."))
    assert doubts_in(trial.decision) == ["source_conflict"]


def test_an_amount_that_was_cleared_here_is_a_conflict(project):
    project.records = [record("A", amount="1.5")]
    trial = project.link(mapping=MAPPING | {"given_amount": {"field": "amount"}})
    assert ok(trial.get("/patients/A"))["given_amount"] == 1.5
    ok(trial.patch("A", given_amount=None, reason="That was the volume."))
    assert toxicity_after_a_pull(trial, "A") == (False, ["source_conflict"])
    assert (ok(trial.get("/patients/A"))["given_amount"], trial.verification["valid"]) == (None, True)


def test_a_dose_at_odds_with_an_amount_entered_here_is_a_conflict_and_stops_no_toxicity(project):
    trial = project.link()
    ok(trial.patch("A", given_amount=1.5))
    project.records[0] |= {"level": "3", "dlt___1": "1"}
    assert toxicity_after_a_pull(trial, "A") == (True, ["source_conflict"])
    assert ok(trial.get("/patients/A"))["arm"] == 1


def test_with_no_earlier_pull_on_record_every_disagreement_is_a_conflict(project):
    project.records[0]["dlt___1"] = "1"
    trial = project.link()
    databases.execute(project.api.database_url, "UPDATE redcap_links SET last_pull = NULL")
    project.records[0]["dlt___1"] = "0"
    for _ in range(2):
        assert toxicity_after_a_pull(trial, "A") == (True, ["source_conflict"])


def test_a_toxicity_on_an_unfinished_form_is_pending_with_a_caution(project):
    project.records[0] |= {"dlt___1": "1", "outcomes_complete": "0"}
    trial = project.link()
    assert toxicity_after_a_pull(trial, "A") == (None, ["toxicity_unconfirmed"])
    project.records[0]["outcomes_complete"] = "2"
    assert toxicity_after_a_pull(trial, "A") == (True, [])


def test_not_evaluable_gives_way_to_a_later_outcome_in_redcap(project):
    codes_of = {"field": "dlt", "values": {"0": False, "1": True, "9": "not evaluable"}, "final_when": FINAL}
    project.records = [record("A") | {"dlt": "1"}]
    trial = project.link(mapping=MAPPING | {"toxicity": codes_of})
    for code, evaluable in (("9", True), ("0", True), ("9", False), ("0", True)):  # the first would hide a toxicity
        project.records[0]["dlt"] = code
        ok(sync(trial))
        assert ok(trial.get("/patients/A"))["evaluable"] is evaluable


def test_a_pull_leaves_out_a_patient_in_doubt_and_says_so(project):
    project.records = [record(name) for name in ("101", "102", "TEST01")]
    trial = project.link()
    assert [each["patient_id"] for each in trial.every("/patients")] == ["101", "102"]
    assert codes(trial.decision["warnings"]) == ["unusual_id"]
