"""The audit chain, and what is found when the database is edited behind the service's back."""

import hashlib
import json
from datetime import UTC, datetime

import pytest
from sqlalchemy import JSON, DateTime, delete, literal_column, select, text, update
from sqlalchemy.exc import DBAPIError

from decision_engines.designs.efftox import rules
from models.database import Database
from models.tables import Base, UtcTime
from service import audit, verification
from service.access.roles import Actor
from tests.support.command import run, verified
from tests.support.server import ok
from tests.support.tampering import APPEND_ONLY, tamper, unguarded
from tests.support.upgrades import correct_the_rules
from tests.support.variants import example


def eventful_trial(api):
    trial = api.trial(history="1NNN")
    ok(trial.enroll("P4"))
    ok(trial.patch("P1", efficacy=True, reason="Scan re-read."))
    return trial


@pytest.fixture(params=["as made", "after an upgrade"])
def upgrade(request, monkeypatch):
    """Call it once a trial is made. Tampering must be found whether or not the rules were corrected since."""

    def corrected(trial):
        if request.param == "after an upgrade":
            correct_the_rules(monkeypatch)
            ok(trial.get())
            assert trial.verification["earlier_rules"]

    return corrected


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
        ("DELETE FROM audit_entries WHERE chain = :chain AND sequence >= 6", 6, "recorded last entry"),
        ("UPDATE decisions SET document = replace(document, 'arm 2', 'arm 3') WHERE trial_id = :id", 4, "Decision 4"),
        ("DELETE FROM decisions WHERE trial_id = :id AND number = 2", 2, "Decision 2"),
        ("UPDATE seeds SET secret = 'ab' WHERE trial_id = :id", 1, "seed"),
        ("UPDATE patients SET toxicity = true WHERE trial_id = :id AND position = 1", None, "patients"),
        ("DELETE FROM patients WHERE trial_id = :id AND position = 3", None, "patients"),
        ("UPDATE patients SET offered_arms = '[1, 2]' WHERE trial_id = :id AND position = 1", None, "patients"),
        ("UPDATE assignments SET arm = 3 WHERE trial_id = :id", None, "assignments"),
        ("UPDATE designs SET document = replace(document, '39', '42') WHERE trial_id = :id", None, "designs"),
        ("UPDATE trials SET blinded = true WHERE trial_id = :id", None, "details"),
    ],
)
@pytest.mark.slow
def test_an_edit_in_the_database_is_found(api, upgrade, statement, entry, named):
    trial = eventful_trial(api)
    upgrade(trial)
    tamper(api, statement, id=trial.id, chain=f"trial:{trial.id}")
    result = trial.verification
    assert (result["valid"], result["first_broken_entry"]) == (False, entry)
    assert named in result["problem"]


def edits(table, row, is_sqlite):
    """For each column, another value that its type allows; and then no row at all."""
    for column in table.columns:
        value = row._mapping[column.name]
        if column.foreign_keys or (table.name, column.name) == ("trials", "trial_id"):
            continue
        kind = column.type.impl if isinstance(column.type, UtcTime) else column.type
        if isinstance(kind, DateTime):
            yield column.name, datetime(2020, 1, 1, tzinfo=UTC)
        elif isinstance(kind, JSON):
            yield column.name, {"3": 1.0} if isinstance(value, dict) else [5]
        elif kind.python_type is str:
            yield column.name, f"x{value}"
        else:
            yield column.name, not value if kind.python_type is bool else (value or 0) + 100
        if is_sqlite and kind.python_type is not str and kind.python_type is not bool:
            yield column.name, literal_column("'nonsense'")


@pytest.mark.parametrize("name", [*APPEND_ONLY, "patients", "trials", "mappings"])
@pytest.mark.slow
def test_no_column_can_be_edited_and_no_row_deleted_unnoticed(own_api, upgrade, name):
    """Each edit is verified inside its own transaction, and rolled back."""
    trial = own_api.trial(example("boin"), "1NNN")
    ok(trial.enroll("A"))
    ok(trial.put("B", arm=2))
    ok(trial.set("mapping", {"patient_id": "code"}))
    upgrade(trial)
    table, database = Base.metadata.tables[name], Database(own_api.database_url)
    with database.read() as session:
        row = session.execute(select(table).order_by(*table.primary_key)).all()[-1]
    this_row = [column == row._mapping[column.name] for column in table.primary_key]
    statements = [update(table).values({column: value}) for column, value in edits(table, row, database.is_sqlite)]
    for statement in [None, *statements, *([delete(table)] if name != "trials" else [])]:
        with unguarded(database) as session:
            if statement is not None:
                session.execute(statement.where(*this_row))
            result = verification.check(session, Actor("test", "admin"), trial.id)
            session.rollback()
        assert result.valid == (statement is None), statement
    database.close()


def test_the_command_finds_an_edit_and_says_where(own_api):
    damaged, sound = eventful_trial(own_api), eventful_trial(own_api)
    tamper(own_api, "UPDATE audit_entries SET actor = 'x' WHERE chain = :id AND sequence = 3", id=f"trial:{damaged.id}")
    result = run("verify", url=own_api.database_url)
    assert result.exit_code == 1
    assert f"BROKEN  trial:{damaged.id} at entry 3" in result.output
    assert f"ok      trial:{sound.id}" in result.output


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_only_an_anchor_shows_that_the_last_entries_were_cut_off(own_api, tmp_path, encoding):
    trial, url, anchors = own_api.trial(example("boin")), own_api.database_url, tmp_path / "heads.txt"
    first_head = trial.verification["head"]
    ok(trial.override("suspend"))
    anchors.write_text(verified(url), encoding=encoding)
    ok(trial.override("resume"))
    assert "2 of 2 anchors" in verified(url, "--anchors", anchors)

    tamper(own_api, "DELETE FROM audit_entries WHERE chain <> 'tokens' AND sequence > 1")
    tamper(own_api, "DELETE FROM decisions WHERE number > 1")
    tamper(own_api, "UPDATE trials SET decision_number = 1")
    tamper(own_api, "UPDATE audit_chains SET length = 1, head = :head WHERE name <> 'tokens'", head=first_head)
    verified(url)
    result = run("verify", "--anchors", anchors, url=url)
    assert (result.exit_code, "1 of 2 anchors" in result.output) == (1, True)
    anchors.write_text("")
    assert "no hash" in run("verify", "--anchors", anchors, url=url).stderr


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
