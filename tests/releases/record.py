"""Stores what every later release must keep, a small database and the surface: `python -m tests.releases.record`."""

import gzip
import json
import re
import sqlite3
import subprocess
import tempfile
from contextlib import closing
from pathlib import Path

from decision_engines import ENGINES
from service import __version__
from tests.releases.surface import SURFACES, as_text, surface
from tests.service.test_access import Browser
from tests.support import databases
from tests.support.designs import outcomes
from tests.support.server import ok, serving, wait_until
from tests.support.stand_in import stand_in
from tests.support.variants import example

HERE = Path(__file__).parent
SECRET_KEY = "the key of the stored test databases"
FINAL = {"field": "form_complete"}
MAPPING = {"patient_id": "record_id", "arm": {"field": "level"}, "toxicity": {"field": "dlt", "final_when": FINAL}}


def add_trial(api, name, design, history):
    """With an import, a correction, overrides, an amendment and a patient who is still pending."""
    trial = api.trial(design | {"dose_unit": None}, trial_id=name, title=f"Made-up data, {name}: 5 µg ≤ dose")
    rows = [f"{n:03},{arm},{toxic},{responded}" for n, (arm, responded, toxic) in enumerate(outcomes(history))]
    ok(trial.upload("\n".join(["patient_id,arm,toxicity,efficacy", *rows])))
    ok(trial.patch("000", efficacy=True, site="Süd", reason="The scan was read again."))
    ok(trial.override("suspend"))
    ok(trial.post("/amendments", {"design": design | {"dose_unit": "µg"}, "reason": "The unit is added."}), 201)
    ok(trial.override("resume"))
    ok(trial.enroll("pending", started_at="2026-01-05T09:30:00.25Z"))
    return trial


def add_reviewed_trial(api):
    """With each step of the procedures, and an expansion."""
    procedures = {"review": "every_cohort", "sentinel": {"hours": 24}, "sites": {"North": "open"}}
    trial = api.trial(example("boin"), trial_id="reviewed", procedures=procedures)
    ok(trial.approve())
    ok(trial.reserve("gone", site="North"))
    ok(trial.enroll("gone", site="North"))
    ok(trial.cancel("gone"))
    for name in "ABC":
        ok(trial.enroll(name, site="North", started_at="2026-01-05T09:30:00Z"))
        ok(trial.patch(name, toxicity=False, efficacy_evaluable=name != "C", reason="No scan."))
    ok(trial.halt())
    ok(trial.override("resume"))
    ok(trial.override("select_dose", arm=1))
    ok(trial.override("expand", arms=[1], patients=4))
    return trial


def add_stratified_trial(api):
    trial = api.trial(example("bqd", balance={"strata": {"stage": ["III", "IV"]}}), trial_id="stratified")
    ok(trial.enroll("A", strata={"stage": "IV"}))
    ok(trial.unblind("A"))
    ok(trial.override("end_trial"))
    ok(trial.override("lock"))
    return trial


def add_draft(api):
    browser = Browser(api)
    reply = api.client.post(
        "/workbench/drafts", data={"csrf": browser.csrf, "kind": "efftox"}, headers={"Cookie": browser.cookie}
    )
    return reply.headers["location"]


def fill(api, other):
    """Returns what a later release must still say."""
    trials = [add_trial(api, kind, example(kind), each.about.example_history) for kind, each in ENGINES.items()]
    trials.append(add_trial(api, "late toxicity", example("boin", toxicity_window_days=60), "1NNN"))
    trials.append(add_trial(api, "backfill", example("boin", backfill={}, extra_doses=[15]), "1NNE"))
    trials += [add_reviewed_trial(api), add_stratified_trial(api)]
    ended = api.trial(example("bqd", endpoint={"type": "continuous"}), trial_id="ended")
    ok(ended.put("A", arm=1, toxicity=False, efficacy=-1.25))
    ok(ended.override("end_trial"))

    record = {"record_id": "A", "level": "1", "dlt": "0", "form_complete": "2"}
    project = {"project_id": 1, "missing_data_codes": ""}
    other.respond = lambda body: (200, json.dumps(project if "content=project" in str(body) else [record]))
    linked = api.trial(example("boin"), trial_id="linked")
    ok(linked.set("mapping", MAPPING))
    hook = ok(linked.post("/webhooks", {"url": f"http://{other.host}/hook"}))
    ok(linked.set("redcap", {"url": f"http://{other.host}/api/", "project_id": 1, "token": "made-up"}))
    wait_until(lambda: any(path == "/hook" for path, _, _ in other.requests))

    about = ENGINES["maxed"].about
    jobs = {
        "/v1/simulations": {"design": about.example, "scenarios": [about.example_scenario], "trials": 100},
        "/v1/calibrations": {"design": about.example, **about.example_calibration, "trials": 1000},
        "/v1/studies": {
            "designs": [{"name": "A", "design": about.example, "vary": {"max_patients": [30, 54]}}],
            "scenarios": [about.example_scenario],
            "trials": 100,
        },
    }
    paths = [f"{route}/{ok(api.post(route, body))['id']}" for route, body in jobs.items()]
    wait_until(lambda: all(ok(api.get(path))["status"] == "done" for path in paths))
    trials.append(api.trial(about.example, trial_id="studied", study_id=paths[-1].rpartition("/")[2]))
    ok(api.post("/v1/people", {"email": "monitor@example.org", "role": "monitor", "sites": ["North"], "blinded": True}))
    draft = add_draft(api)
    coordinator, gone = (
        api.as_role("coordinator", ["bqd"]),
        ok(api.post("/v1/tokens", {"name": "gone", "role": "admin"})),
    )
    api.request("DELETE", f"/v1/tokens/{gone['id']}")
    api.client.post("/sign-in", data={"token": coordinator.token})

    paths += ["/v1/tokens", "/v1/people", "/v1/tokens/audit", f"{linked.path}/mapping", f"{ended.path}/seed"]
    return {
        "replies": {path: ok(api.get(path)) for path in paths},
        "exports": {trial.id: ok(trial.get("/export")) for trial in [*trials, ended, linked]},
        "pages": {draft: "0.2, 0.4, 0.6, 0.8, 0.9"},
        "secrets": {"coordinator": coordinator.token, "revoked": gone["token"], "webhook": hook["secret"]},
    }


def dump(url):
    if url.startswith("sqlite"):
        with closing(sqlite3.connect(url.removeprefix("sqlite:///"))) as connection:
            return "\n".join(connection.iterdump())
    command = ["pg_dump", "--no-owner", "--no-privileges", "--inserts", "--encoding=UTF8", "--dbname", url]
    sql = subprocess.run(command, capture_output=True, check=True).stdout.decode()
    return re.sub(r"(?m)^(\\|--).*\n", "", sql)  # comments, and commands that only psql knows


if __name__ == "__main__":
    (HERE / __version__).mkdir()  # a release's own is never written again
    (SURFACES / f"{__version__}.json").write_text(as_text(surface()))
    for backend in ("sqlite", "postgresql"):
        with tempfile.TemporaryDirectory() as folder, databases.temporary(backend, Path(folder)) as url:
            settings = {"secret_key": SECRET_KEY, "simulation_processes": 1}
            with stand_in() as other, serving(url, outbound_hosts=other.host, **settings) as api:
                expected = fill(api, other)
            for suffix, text in (("sql", dump(url)), ("json", json.dumps(expected))):
                (HERE / __version__ / f"{backend}.{suffix}.gz").write_bytes(gzip.compress(text.encode(), mtime=0))
