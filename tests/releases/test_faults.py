"""Trials that 0.1.0 ran into its faults open, verify and go on."""

import gzip
from contextlib import closing
from datetime import datetime, timedelta

import pytest
from sqlalchemy import inspect, text

from models.database import Database
from service import audit
from tests.releases.record_faults import FOLDER
from tests.releases.test_releases import load
from tests.support.command import run, verified
from tests.support.designs import codes, column, next_arm
from tests.support.server import ok, serving

WITHDRAWN = "assigned_dose_withdrawn"
# The status and the next arm once the upgrade is approved, and the cautions that stood beside `rules_updated`.
CHANGED = {
    "untried selected": ("stopped", None, ["no_longer_supported", "selected_dose_untried"]),
    "selected early": ("stopped", None, ["selected_dose_untried"]),
    "closed passed": ("enrolling", 1, []),
    "climbed on": ("enrolling", 3, ["above_closed_dose", WITHDRAWN, "escalation_after_toxicity", "lower_dose_toxic"]),
    "withdrawn": ("waiting", None, [WITHDRAWN]),
    "day one": ("waiting", None, []),
    "blocked": ("waiting", None, ["assigned_above_advice", WITHDRAWN]),
    "ended below": ("completed", None, ["no_longer_supported"]),
    "graduated": ("enrolling", 2, []),
    "all futile": ("stopped", None, [WITHDRAWN]),
    "twins": ("enrolling", 5, [WITHDRAWN]),
    "excluded": ("enrolling", 3, ["toxicity_excluded"]),
}


def schema_and_decisions(url):
    with closing(Database(url)) as database, database.read() as session:
        columns = [each["name"] for each in inspect(session.connection()).get_columns("patients")]
        return columns, *session.execute(text("SELECT count(*), max(decided_at) FROM decisions")).one()


@pytest.mark.slow
def test_they_open_verify_and_go_on(backend, database_url, monkeypatch):
    load(database_url, gzip.decompress((FOLDER / f"0.1.0-{backend}.sql.gz").read_bytes()).decode())
    before = schema_and_decisions(database_url)
    an_hour_on = datetime.fromisoformat(str(before[-1])[:19] + "Z") + timedelta(hours=1)
    monkeypatch.setattr(audit, "now", lambda: an_hour_on)

    *listed, _ = run("migrate", "--check", url=database_url).output.splitlines()
    assert {line.partition(":")[0] for line in listed} == set(CHANGED)
    assert schema_and_decisions(database_url) == before

    with serving(database_url) as api:
        for name in ("ordinary", "ordinary seamless"):
            trial = api.existing(name)
            assert (trial.decision["status"], "rules_updated" in codes(trial.decision["warnings"])) == (
                "enrolling",
                False,
            )
        assert api.existing("ordinary").verification["earlier_rules"] == []
        assert ok(api.existing("ordinary seamless").enroll("A"), 201)
        assert column(api.existing("ordinary seamless").decision, "stage")[1] == "graduated"

        for name, expected in CHANGED.items():
            trial = api.existing(name)
            assert trial.verification["valid"], name
            decision = trial.decision
            first, *cautions = [each["code"] for each in decision["warnings"] if each["severity"] == "caution"]
            assert (first, decision["slots"]) == ("rules_updated", 0), name
            if not decision["conclusion"] or decision["do_not_dose"]:
                decision = ok(trial.approve(), 201)
            assert (decision["status"], next_arm(decision), sorted(cautions)) == expected, name
            go_on(trial)
        assert api.existing("day one").verification["earlier_rules"]
        assert next_arm(api.existing("ended below").decision) == 3
        assert column(api.existing("graduated").decision, "stage")[1] == "expansion"
    assert verified(database_url).count("ok  ") == 3 + len(CHANGED)


def go_on(trial):
    for patient in trial.every("/patients"):
        if patient["toxicity"] is None:
            ok(trial.patch(patient["patient_id"], toxicity=False, efficacy=bool(patient["efficacy"])))
    if trial.id in ("ended below", "untried selected"):
        ok(trial.override("reopen_trial"))
    if trial.decision["held_by"]:
        ok(trial.approve(), 201)
    if trial.decision["slots"]:
        ok(trial.enroll("next"), 201)
