"""Emergency unblinding of one patient."""

import json

import pytest
from playwright.sync_api import expect
from sqlalchemy import event, exc, text
from sqlalchemy.orm import Session

from decision_engines.conduct import analysis
from models.database import Database
from tests.service.test_webhooks import hook, receiver, serve, settled  # noqa: F401 (a fixture)
from tests.support.browser import chromium, signed_in
from tests.support.provider import serving_with_provider_down
from tests.support.server import ok, refused
from tests.support.variants import example


@pytest.fixture
def trial(api):
    trial = api.trial(example("bqd"))
    for name, site in (("A", "North"), ("B", "South")):
        ok(trial.enroll(name, site=site))
    return trial


def unblindings(trial):
    return [
        (each["actor"], each["subject"], each["reason"])
        for each in trial.every("/audit")
        if each["action"] == "patient_unblinded"
    ]


def test_it_gives_one_patients_arm_and_everyone_sees_that_it_happened(trial):
    investigator, before = trial.as_role("investigator", sites=["North"]), trial.decision
    given, true = ok(investigator.unblind("A"), 201), ok(trial.get("/patients/A"))
    assert given == {name: true[name] for name in ("patient_id", "arm", "dose", "unblinded_at")}
    assert ok(investigator.unblind("A", "The next shift asks."), 200) == given
    refused(investigator.unblind("B"), 404, "patient_not_found")
    refused(investigator.unblind("A", " "), 422)
    seen = trial.as_role("coordinator").every("/patients")
    assert [(each["arm"], each["unblinded_at"]) for each in seen] == [(None, given["unblinded_at"]), (None, None)]
    assert unblindings(trial) == [
        ("a investigator", "A", "Anaphylaxis."),
        ("a investigator", "A", "The next shift asks."),
    ]
    assert (trial.decision, true["evaluable"], trial.verification["valid"]) == (before, True, True)


def test_it_works_in_any_state_even_when_no_decision_can_be_computed(trial, monkeypatch):
    investigator = trial.as_role("investigator")
    for action in ("suspend", "end_trial", "lock"):
        ok(trial.override(action))
        ok(investigator.unblind("A"))
    monkeypatch.setattr(analysis, "RULES", analysis.RULES - 1)
    refused(investigator.get("/decision"), 409, "newer_rules")
    ok(investigator.unblind("B"), 201)


def test_one_whose_audit_entry_cannot_be_committed_shows_nothing(trial):
    investigator = trial.as_role("investigator")
    ok(investigator.get())

    def lose_the_connection(_session):
        raise exc.OperationalError("COMMIT", None, OSError("the disk is full"))

    event.listen(Session, "before_commit", lose_the_connection)
    try:
        reply = investigator.unblind("A")
    finally:
        event.remove(Session, "before_commit", lose_the_connection)
    refused(reply, 503, "database_unavailable")
    assert not {"arm", "dose"} & set(reply.json())
    assert (unblindings(trial), ok(trial.get("/patients/A"))["unblinded_at"]) == ([], None)


def test_verification_finds_an_unblinding_that_is_hidden(own_api):
    trial = own_api.trial(history="1N", blinded=True)
    ok(trial.unblind("P1"))
    database = Database(own_api.database_url)
    with database.write() as session:
        session.execute(text("UPDATE patients SET unblinded_at = NULL"))
    database.close()
    assert "unblindings" in trial.verification["problem"]


@pytest.mark.parametrize("hangs", [False, True])
def test_it_works_with_the_identity_provider_down(tmp_path, hangs):
    with serving_with_provider_down(f"sqlite:///{tmp_path / 'trials.db'}", hangs=hangs) as api:
        assert ok(api.trial(history="1N", blinded=True).as_role("investigator").unblind("P1"), 201)["arm"] == 1


def test_a_webhook_says_that_it_happened(database_url, receiver):  # noqa: F811
    with serve(database_url, receiver) as api:
        trial = api.trial(history="1N", blinded=True)
        hook(trial, receiver)
        ok(trial.unblind("P1"))
        settled(trial)
        (message,) = [json.loads(body) for *_, body in receiver.requests]
        assert (message["type"], set(message["data"])) == (
            "patient.unblinded",
            {"trial_id", "patient_id", "unblinded_at"},
        )


@pytest.mark.only_on("sqlite")
def test_in_the_console(api, trial):
    with chromium() as browser:
        page = signed_in(browser, api.as_role("investigator"))
        page.goto(f"/trials/{trial.id}/patient?id=A")
        page.get_by_label("What is the emergency?").fill("Anaphylaxis.")
        page.get_by_role("button", name="Unblind A").click()
        expect(page.locator(".answer")).to_contain_text(f"(arm {ok(trial.get('/patients/A'))['arm']})")
        page.get_by_role("link", name="Back to the trial").click()
        expect(page.get_by_role("row", name="A unblinded")).to_be_visible()
        assert "(arm" not in page.content()
