"""While REDCap or a file leaves outcomes in doubt, the dose does not rise."""

import pytest

from service.intake.redcap import client
from tests.service.intake.test_redcap import Project, record, sync
from tests.support.clinic import BOIN, check_held, correct, offer, treat
from tests.support.designs import codes
from tests.support.server import ok, refused


@pytest.fixture
def project(api, outside, monkeypatch):
    """It lists A, B and C, who had the lowest dose and no toxicity."""
    monkeypatch.setattr(client, "RETRY_DELAYS_S", (0, 0))
    project = Project(api, outside)
    yield project
    for trial in project.trials:
        assert trial.verification["valid"], trial.verification
        trial.api.request("DELETE", f"{trial.path}/redcap")
        assert trial.verification["valid"], trial.verification


def fail(project, trial):
    project.server.respond = lambda body: (403, '{"error": "The token has expired."}')
    refused(sync(trial), 502, "sync_failed")


def review_on_caution(trial):
    ok(trial.set("procedures", {"procedures": {"review": "on_caution"}, "reason": "The charter is signed."}))


@pytest.mark.parametrize("is_reviewed", [False, True], ids=["no review", "on_caution"])
class TestARiseIsHeld:
    @pytest.fixture
    def trial(self, project, is_reviewed, clock):
        trial = project.link(BOIN, sync_every_minutes=60)
        if is_reviewed:
            review_on_caution(trial)
        assert offer(trial.decision) == (20, 3)
        return trial

    def test_until_a_sync_succeeds_again(self, project, trial):
        fail(project, trial)
        check_held(trial, ["sync_failed"], proposing=(20, 3))
        project.server.respond = project.answer
        assert ok(sync(trial))["decision"]["slots"] == 3
        assert ok(trial.enroll("D"), 201)["cautions"] == []

    def test_or_until_an_approval(self, project, trial):
        fail(project, trial)
        ok(trial.as_role("reviewer").approve(), 201)
        assert codes(ok(trial.enroll("D"), 201)["cautions"]) == ["sync_failed"]

    def test_while_a_sync_is_overdue_though_nobody_has_read_the_decision(self, trial, clock):
        clock.day += 1
        refused(trial.enroll("D"), 409, "no_open_slot")
        check_held(trial, ["sync_overdue"], proposing=(20, 3))
        assert ok(sync(trial))["decision"]["slots"] == 3

    def test_while_the_project_contradicts_an_entry(self, project, trial):
        correct(trial, "A", efficacy=True)
        assert codes(ok(sync(trial))["conflicts"]) == ["source_conflict"]
        check_held(trial, ["source_conflict"], proposing=(20, 3))
        project.records[0]["best"] = "1"
        assert ok(sync(trial))["decision"]["slots"] == 3

    def test_while_a_patient_has_vanished(self, project, trial):
        del project.records[0]
        ok(sync(trial))
        check_held(trial, ["patient_vanished"], proposing=(20, 3))

    def test_until_the_link_is_removed(self, project, trial):
        fail(project, trial)
        trial.api.request("DELETE", f"{trial.path}/redcap")
        ok(trial.enroll("D"), 201)


@pytest.mark.parametrize(("is_reviewed", "status"), [(False, 201), (True, 409)])
def test_the_same_dose_is_held_only_under_on_caution(project, is_reviewed, status):
    del project.records[2]
    trial = project.link(BOIN)
    if is_reviewed:
        review_on_caution(trial)
    fail(project, trial)
    assert trial.enroll("C").status_code == status


def test_a_failed_sync_withdraws_no_assignment(project):
    trial = treat(project.link(BOIN), ".")
    fail(project, trial)
    check_held(trial, ["sync_failed"], proposing=(20, 2))
    assert trial.decision["do_not_dose"] == []


def test_a_toxicity_on_an_unfinished_form_holds_what_it_would_if_it_were_final(project):
    trial = treat(project.link(BOIN), "...")
    project.records += [record("P1", "1", level="2"), record("P2", "1", done="0", level="2")]
    decision = ok(sync(trial))["decision"]
    assert (decision["held_by"], decision["do_not_dose"]) == (["toxicity_unconfirmed"], ["P2", "P3"])


def test_a_file_that_contradicts_an_entry_holds_a_rise(start):
    trial = start("NNN")
    file = "patient_id,arm,toxicity\nP1,1,pending"
    ok(trial.upload(file, after_decision=ok(trial.upload(file, dry_run=True))["after_decision"]))
    check_held(trial, ["source_conflict"], proposing=(20, 3))


def test_an_amount_that_is_entered_here_does_not_stop_the_syncs(project):
    trial = project.link(BOIN)
    correct(trial, "A", given_amount=25)
    project.records[1]["dlt___1"] = "1"
    assert [conflict["field"] for conflict in ok(sync(trial))["conflicts"]] == ["arm"]
    assert [(patient["arm"], patient["toxicity"]) for patient in trial.every("/patients")[:2]] == [
        (2, False),
        (1, True),
    ]
