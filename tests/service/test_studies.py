"""Studies over HTTP and from the command, with their reports."""

import csv
import hashlib
import io
import json
import re

import pytest
from sqlalchemy import select

from decision_engines import ENGINES, StudyRequest, parse_design, study
from decision_engines.designs.registry import display_for
from decision_engines.simulation.suggestions import suggested
from models.database import Database
from models.tables import JobRow
from service.console import study_report
from tests.support.command import run
from tests.support.server import ok, refused, serving, wait_until
from tests.support.variants import example

NAME = '=<b>"BOIN"'
STUDY = {
    "designs": [
        {"name": NAME, "design": example("boin"), "vary": {"max_patients": [6, 60]}},
        {"name": "CRM", "design": example("crm", skeleton={"halfwidth": 0.05, "prior_mtd": 3}, max_patients=9)},
    ],
    "scenarios": [{"name": "<i>Middle", "toxicity": [0.02, 0.1, 0.3, 0.55, 0.7], "best_arms": [3]}],
    "trials": 500,
    "seed": 4321,
    "goal": {"correct_selection": 0.6},
}


def here():
    return study(StudyRequest(**STUDY)).model_dump(mode="json")


@pytest.mark.slow
def test_a_study_runs_as_a_job_and_stands_behind_a_trial(database_url):
    with serving(database_url, simulation_processes=1) as api:
        job_id = ok(api.post("/v1/studies", STUDY), 202)["id"]
        job = f"/v1/studies/{job_id}"
        wait_until(lambda: ok(api.get(job))["status"] not in ("queued", "running"))
        assert {name: ok(api.get(job))[name] for name in ("variants", "results")} == here()
        assert ([each["id"] for each in api.every("/v1/studies")], api.every("/v1/simulations")) == ([job_id], [])

        page = api.get(f"{job}/report").text
        assert "Seed 4321" in page
        assert "reaches correct selection of 60% in &lt;i&gt;Middle is max patients = 60" in page
        assert not re.search(r"<b>|<i>|<script|<link|src=|href=", page)
        rows = list(csv.DictReader(io.StringIO(api.get(f"{job}/csv").text)))
        marked = [row for row in rows if (row["figure"], row["least_to_reach_goal"]) == ("correct_selection", "true")]
        assert [(row["design"], row["max_patients"], float(row["value"])) for row in marked] == [
            (f"'{NAME}", "60", here()["results"][1]["correct_selection"])
        ]

        trial = api.trial(example("boin", max_patients=60), "1NNN", study_id=job_id)
        assert (ok(trial.get())["study_id"], trial.verification["valid"]) == (job_id, True)
        database = Database(database_url)
        with database.read() as session:
            row = session.scalar(select(JobRow))
            digest = hashlib.sha256(f"{row.request}\n{row.result}".encode()).hexdigest()
        database.close()
        assert trial.every("/audit")[0]["new"]["study_sha256"] == digest
        assert ok(api.trial(STUDY["designs"][1]["design"], study_id=job_id).get())["study_id"] == job_id

        other = {"trial_id": "T", "title": "T", "design": example("boin"), "study_id": job_id}
        assert "did not run this design" in refused(api.post("/v1/trials", other), 422)
        stranger = api.as_role("statistician", trials=["T"])
        assert "no finished study" in refused(stranger.post("/v1/trials", other), 422)
        refused(stranger.get(f"{job}/report"), 404, "job_not_found")
        refused(api.get("/v1/trials/T"), 404)


@pytest.mark.only_on("sqlite")
def test_an_unfinished_study_has_no_report(api):
    job = f"/v1/studies/{ok(api.post('/v1/studies', STUDY), 202)['id']}"
    assert ok(api.request("DELETE", job))["results"] is None
    for part in ("report", "csv"):
        assert "canceled" in refused(api.get(f"{job}/{part}"), 409, "study_not_done")


def test_the_command(tmp_path):
    file, report = tmp_path / "study.json", tmp_path / "report.html"
    file.write_text(json.dumps(STUDY), encoding="utf-8-sig")
    assert json.loads(run("study", file, "--format", "json", "--processes", 1).stdout) == here()
    printed = run("study", file, "--report", report, "--processes", 1).stdout
    assert f"{NAME}, max patients = 60 ★" in printed
    assert "The rules of CRM" in report.read_text(encoding="utf-8")
    assert run("study", file, "--format", "csv", "--processes", 1).stdout.startswith(
        "design,max_patients,scenario,figure"
    )
    assert "not the study's file" in run("study", file, "--report", file).output


@pytest.mark.parametrize("kind", ENGINES)
def test_every_design_has_a_report_with_its_rules_and_a_table_or_pathways(kind):
    design = parse_design(ENGINES[kind].about.example)
    request = StudyRequest(designs=[{"name": "A", "design": design}], scenarios=suggested(design)[-2:], trials=20)
    page = study_report.page(request, study(request), "9.9")
    rules = page.partition("The rules of A")[2].partition("</ol>")[0]
    assert rules.count("<li>") >= len(display_for(design).sentences()) >= 3
    assert ("after the first cohort" in page) == (kind not in ("maxed", "bqd"))
    # Correct selection, and selection by dose in each scenario.
    assert page.count("<svg") >= 3
    assert ("Treated above best</h2>" in page) == any(each.best_arms for each in request.scenarios)
