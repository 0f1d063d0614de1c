"""Replay a trial's history against the service, in this process. Copy it to check a design of your own.

pip install pytest; pytest examples/test_replay.py

The history and its doses are the BOIN package paper's, as the R package escalation records them. They are also the
cases boin-0 to boin-8 in tests/reference/standard.json.
"""

import re
import shutil
import subprocess
import sysconfig

import pytest
from fastapi.testclient import TestClient

from service.api.app import create_app

DESIGN = {"kind": "boin", "doses": [1, 2, 3, 4, 5], "target_toxicity": 0.3, "max_patients": 60}
# Each cohort's arm, and then a letter for each patient: T for a toxicity, N for none.
HISTORY = "1NNN 2NNN 3NTT 2NTN 3NNN 3NNN 4TTT 3NTN 3NNT"
NEXT_ARM = 3


def trialhelm(*arguments):
    """The command that is installed beside this Python."""
    command = shutil.which("trialhelm", path=sysconfig.get_path("scripts")) or "trialhelm"
    return subprocess.run([command, *arguments], stdout=subprocess.PIPE, text=True, check=True).stdout


@pytest.fixture
def api(tmp_path, monkeypatch):
    """A statistician's client of the service, over a new database."""
    monkeypatch.setenv("TRIALHELM_DATABASE_URL", f"sqlite:///{tmp_path / 'trials.db'}")
    trialhelm("migrate")
    token = trialhelm("token", "create", "--name", "replay", "--role", "statistician").strip()
    with TestClient(create_app(), headers={"Authorization": f"Bearer {token}"}) as client:
        yield client


def ok(reply):
    assert reply.is_success, reply.text
    return reply.json()


@pytest.mark.slow
def test_each_cohort_gets_the_published_dose(api):
    ok(api.post("/v1/trials", json={"trial_id": "REPLAY", "title": "A replay", "design": DESIGN}))
    for cohort, (arm, outcomes) in enumerate(re.findall(r"(\d+)([NT]+)", HISTORY), start=1):
        patients = {f"{cohort}-{place}": outcome for place, outcome in enumerate(outcomes, start=1)}
        for patient in patients:
            assignment = ok(api.post("/v1/trials/REPLAY/enrollments", json={"patient_id": patient}))
            assert assignment["arm"] == int(arm), f"cohort {cohort}"
        for patient, outcome in patients.items():
            ok(api.patch(f"/v1/trials/REPLAY/patients/{patient}", json={"toxicity": outcome == "T"}))

    assert ok(api.get("/v1/trials/REPLAY/decision"))["next_dose"]["arm"] == NEXT_ARM
    assert ok(api.get("/v1/trials/REPLAY/audit/verification"))["valid"]
