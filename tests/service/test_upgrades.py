"""Trials that were begun under rules that a later release corrects."""

from contextlib import closing

import pytest
from sqlalchemy import select

from decision_engines.conduct import analysis
from models.database import Database
from models.tables import Base
from tests.support.command import run, verified
from tests.support.designs import codes, column, next_arm
from tests.support.server import ok, refused
from tests.support.upgrades import correct_the_rules
from tests.support.variants import example


def boin(api, history, **fields):
    return api.trial(example("boin"), history, **fields)


def actions(trial):
    return [each["action"] for each in trial.every("/audit")]


def every_row(url):
    with closing(Database(url)) as database, database.read() as session:
        return {name: sorted(map(str, session.execute(select(table)))) for name, table in Base.metadata.tables.items()}


def test_changed_advice_is_a_new_decision_that_says_what_changed(api, monkeypatch):
    trial = boin(api, "1NNN")
    correct_the_rules(monkeypatch)
    assert [trial.verification[name] for name in ("valid", "decisions", "earlier_rules")] == [True, 3, [4]]

    decision = trial.decision
    assert (decision["number"], next_arm(decision["proposal"]), decision["held_by"]) == (5, 1, ["rules_updated"])
    assert codes(decision["warnings"]) == ["rules_updated"]
    assert "was: Treat the next 3 patients at 20 mg" in decision["warnings"][0]["message"]
    assert "now: Treat the next 3 patients at 10 mg" in decision["warnings"][0]["message"]
    assert next_arm(ok(trial.get("/decisions/4"))) == 2
    assert actions(trial)[-2:] == ["patient_recorded", "rules_updated"]

    ok(trial.approve())
    assert (ok(trial.enroll("A"))["arm"], trial.decision["warnings"]) == (1, [])
    assert [trial.verification[name] for name in ("valid", "decisions", "earlier_rules")] == [True, 6, [4]]


def test_unchanged_advice_stores_nothing_and_the_trial_goes_on_under_the_new_rules(api, monkeypatch):
    trial = boin(api, "1NN")
    correct_the_rules(monkeypatch)
    assert (trial.decision["number"], trial.decision["warnings"]) == (3, [])
    trial.record_history("1N")
    assert (next_arm(trial.decision), "rules_updated" in actions(trial)) == (1, False)
    assert [trial.verification[name] for name in ("valid", "decisions", "earlier_rules")] == [True, 4, []]


def test_what_the_new_rules_would_have_refused_stands(api, monkeypatch):
    trial = boin(api, "1NNN")
    assert ok(trial.enroll("A"))["arm"] == 2
    ok(trial.upload("patient_id,arm,toxicity\nA,2,yes\nB,2,yes\nC,2,yes\n"))
    ok(trial.patch("A", toxicity=False, reason="It was not related."))
    ok(trial.post("/amendments", {"design": example("boin", max_patients=36), "reason": "More patients."}), 201)
    ok(trial.override("end_trial"))
    before = trial.decision
    correct_the_rules(monkeypatch)
    after = ok(trial.get("/export"))["decision"]
    assert (after, column(after, "closed_for")) == (before, [None, *["toxicity"] * 4])
    assert (trial.verification["valid"], trial.verification["earlier_rules"]) == (True, [4, 5])
    ok(trial.override("reopen_trial"))
    assert trial.verification["valid"]


def test_an_override_outlasts_the_upgrade(api, monkeypatch):
    trial = boin(api, "1NNN 2TTT")
    ok(trial.override("reopen_arm", arm=2))
    correct_the_rules(monkeypatch)
    ok(trial.patch("P1", site="West"))
    assert column(trial.decision, "closed_for")[:3] == [None, None, "toxicity"]


def test_decisions_under_the_new_rules_must_still_agree(api, monkeypatch):
    trial = boin(api, "1NN")
    with monkeypatch.context() as patch:
        correct_the_rules(patch)
        trial.record_history("1N")
        rules = analysis.RULES
    assert "newer trialhelm" in trial.verification["problem"]
    refused(trial.enroll("A"), 409, "newer_rules")
    monkeypatch.setattr(analysis, "RULES", rules)
    assert (trial.verification["valid"], "Decision 4" in trial.verification["problem"]) == (False, True)


@pytest.mark.only_on("sqlite")
def test_a_blinded_trials_change_is_listed_without_its_arms(own_api, monkeypatch):
    boin(own_api, "1NNN", trial_id="BLIND", blinded=True)
    correct_the_rules(monkeypatch)
    listed = run("migrate", "--check", url=own_api.database_url).output
    assert (listed.startswith("BLIND: "), "mg" in listed) == (True, False)


def test_migrate_lists_the_trials_beforehand_and_then_stores_their_decisions(own_api, monkeypatch):
    url = own_api.database_url
    moved, _ = boin(own_api, "1NNN", trial_id="MOVED"), boin(own_api, "1NNT", trial_id="SAME")
    assert "would change: 0." in run("migrate", "--check", url=url).output
    correct_the_rules(monkeypatch)
    before = every_row(url)
    first, last = run("migrate", "--check", url=url).output.splitlines()
    assert (first.startswith("MOVED: "), "now: Treat the next 3 patients at 10 mg" in first) == (True, True)
    assert ("would change: 1." in last, every_row(url)) == (True, before)

    assert run("migrate", url=url).output.splitlines()[0] == first
    assert [trial["held_for"] for trial in own_api.every("/v1/trials")] == ["review", None]
    assert "would change: 0." in run("migrate", "--check", url=url).output
    assert actions(moved).count("rules_updated") == 1
    assert "would differ now: decisions 4\n" in verified(url)
