"""The audit chain, and what is found when the database is edited behind the service's back."""

import hashlib
import json

import pytest
from sqlalchemy import text
from sqlalchemy.exc import DBAPIError

from decision_engines.efftox import rules
from models.database import Database
from service.conduct import audit, verification
from service.conduct.access import Actor
from tests.support.server import ok

APPEND_ONLY = ["audit_entries", "decisions", "assignments", "designs", "seeds"]


def eventful_trial(api):
    trial = api.trial(history="1NNN")
    ok(trial.enroll("P4"))
    ok(trial.patch("P1", efficacy=True, reason="Scan re-read."))
    return trial


def tamper(api, statement, **values):
    """As the database's owner could: with the guards switched off for one transaction."""
    database = Database(api.database_url)
    with database.write() as session:
        if database.is_sqlite:
            guards = session.execute(text("SELECT name, sql FROM sqlite_master WHERE type = 'trigger'")).all()
            steps = [*(f"DROP TRIGGER {name}" for name, _ in guards), statement, *(sql for _, sql in guards)]
        else:
            off, on = (
                [f"ALTER TABLE {t} {switch} TRIGGER USER" for t in APPEND_ONLY] for switch in ("DISABLE", "ENABLE")
            )
            steps = [*off, statement, *on]
        for step in steps:
            session.execute(text(step), values)
    database.close()


def test_an_auditor_can_check_the_chain_from_the_api_alone(api):
    trial = eventful_trial(api)
    previous = "0" * 64
    for entry in trial.every("/audit"):
        claimed = entry.pop("hash")
        assert entry["previous_hash"] == previous
        previous = hashlib.sha256(json.dumps(entry, sort_keys=True, separators=(",", ":")).encode()).hexdigest()
        assert previous == claimed
    result = trial.verification
    assert (result["valid"], result["head"], result["decisions"], result["assignments"]) == (True, previous, 6, 1)


@pytest.mark.parametrize("table", APPEND_ONLY)
def test_the_database_itself_refuses_to_rewrite_history(api, table):
    eventful_trial(api)
    database = Database(api.database_url)
    key = "chain" if table == "audit_entries" else "trial_id"
    for statement in (f"DELETE FROM {table}", f"UPDATE {table} SET {key} = {key}"):
        with pytest.raises(DBAPIError, match="append-only"), database.write() as session:
            session.execute(text(statement))
    database.close()


@pytest.mark.parametrize(
    ("statement", "entry", "named"),
    [
        ("UPDATE audit_entries SET reason = 'x' WHERE chain = :chain AND sequence = 3", 3, "hash"),
        ("UPDATE audit_entries SET new = '{' WHERE chain = :chain AND sequence = 3", 3, "hash"),
        ("DELETE FROM audit_entries WHERE chain = :chain AND sequence = 2", 2, "missing"),
        ("DELETE FROM audit_entries WHERE chain = :chain AND sequence = 6", 6, "head"),
        ("UPDATE decisions SET document = replace(document, 'arm 2', 'arm 3') WHERE trial_id = :id", 4, "Decision 4"),
        ("DELETE FROM decisions WHERE trial_id = :id AND number = 2", 2, "Decision 2"),
        ("UPDATE seeds SET secret = 'ab' WHERE trial_id = :id", 1, "seed"),
        ("UPDATE patients SET toxicity = true WHERE trial_id = :id AND position = 1", None, "patients"),
        ("DELETE FROM patients WHERE trial_id = :id AND position = 3", None, "patients"),
        ("UPDATE assignments SET arm = 3 WHERE trial_id = :id", None, "assignments"),
        ("UPDATE designs SET document = replace(document, '39', '42') WHERE trial_id = :id", None, "designs"),
        ("UPDATE trials SET blinded = true WHERE trial_id = :id", None, "details"),
    ],
)
def test_an_edit_in_the_database_is_found(api, statement, entry, named):
    trial = eventful_trial(api)
    tamper(api, statement, id=trial.id, chain=f"trial:{trial.id}")
    result = trial.verification
    assert (result["valid"], result["first_broken_entry"]) == (False, entry)
    assert named in result["problem"]


def test_decisions_are_really_recomputed(api, monkeypatch):
    trial = eventful_trial(api)
    monkeypatch.setattr(rules, "best", lambda score, allowed: allowed.argmax(axis=-1) * 0)
    assert "Decision 4" in trial.verification["problem"]


def test_a_promoted_token_is_found(own_api):
    own_api.as_role("monitor")
    tamper(own_api, "UPDATE tokens SET role = 'admin'")
    database = Database(own_api.database_url)
    results = dict(verification.verify_everything(database, Actor("test", "admin")))
    database.close()
    assert "tokens differ" in results["tokens"].problem


def test_a_change_its_entry_and_its_decision_commit_together(api, monkeypatch):
    trial = api.trial(history="1N")
    before, append = ok(trial.get("/export")), audit.append

    def fail_after_writing(session, *others):
        append(session, *others)
        session.flush()
        raise RuntimeError("toxicity=True")

    monkeypatch.setattr(audit, "append", fail_after_writing)
    reply = trial.put("P2", arm=1, toxicity=True)
    assert (reply.status_code, reply.json()["request_id"]) == (500, reply.headers["x-request-id"])
    assert ok(trial.get("/export")) == before
