"""The trialhelm command."""

import json
import os
import re
import shutil
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from http.client import HTTPConnection
from pathlib import Path

import httpx
import pytest

from decision_engines import ENGINES
from tests.support import databases
from tests.support.command import run
from tests.support.designs import PROSTATE
from tests.support.server import ok, refused, serving, serving_process
from tests.support.variants import example

EXAMPLES = Path(__file__).parents[2] / "examples"


def test_version():
    assert re.fullmatch(r"trialhelm \d+\.\d+\.\d+\n", run("--version").output)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_evaluate_reads_a_design_however_it_was_saved(tmp_path, encoding):
    text = json.dumps(PROSTATE | {"dose_unit": "µg [bold]"}, ensure_ascii=False, indent=1).replace("\n", "\r\n")
    (tmp_path / "design.json").write_bytes(text.encode(encoding))
    output = run("evaluate", tmp_path / "design.json", "1NNN", "2ENN").output
    assert output.startswith("Treat the next 3 patients at 4 µg [bold] (arm 3).")
    assert json.loads(run("evaluate", tmp_path / "design.json", "1NNN", "--json").output)["next_dose"]["arm"] == 2


def test_import_shows_a_held_arm_and_the_undosed(tmp_path):
    url, log = f"sqlite:///{tmp_path / 'trials.db'}", tmp_path / "log.csv"
    rows = [f"A{number},0,no\nB{number},2,yes" for number in range(6)]
    log.write_text("\n".join(["patient_id,arm,toxicity", *rows, "C,2,"]))
    with serving(url) as api:
        trial = api.trial(example("bqd", doses=[1, 2]))
    output = run("import", trial.id, log, url=url).output
    assert "Review tab: toxicity_since_look." in output
    assert re.search(r"Dose +n +Undosed", output)
    assert re.search(r"2 mg +7 +1 +held", output)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b'{"kind": "efftox",}', "line 1, column"),
        (b'{"kind": "efftox", "dose_unit": "\xb5g"}', "save the file as UTF-8"),
        (b'{"max_patients": 30, "max_patients": 39}', "given twice"),
        (json.dumps(PROSTATE | {"dosses": 1}).encode(), "did you mean doses?"),
        (None, "No such file"),
    ],
)
def test_evaluate_names_what_is_wrong(tmp_path, content, message):
    if content:
        (tmp_path / "design.json").write_bytes(content)
    result = run("evaluate", tmp_path / "design.json")
    assert (result.exit_code, message in result.stderr) == (1, True)


@pytest.mark.slow
def test_demo_verify_backup_and_restore(backend, database_url, tmp_path):
    if backend == "postgresql" and not shutil.which("pg_dump"):
        pytest.skip("pg_dump is not installed.")
    first = run("demo", url=database_url).output
    assert [line.split(":")[0] for line in first.splitlines()] == [
        f"DEMO-{name.upper()}" for name in (*ENGINES, "review")
    ]
    assert "held until the committee has reviewed" in first.splitlines()[-1]
    assert run("demo", url=database_url).output == first
    verified = run("verify", url=database_url)
    assert (verified.exit_code, verified.output.count("ok  ")) == (0, 2 + len(ENGINES))

    copy = tmp_path / "copy"
    assert run("backup", copy, url=database_url).exit_code == 0
    assert "never overwrites" in run("backup", copy, url=database_url).stderr
    with databases.restored(backend, tmp_path, copy) as restored:
        assert run("verify", "DEMO-EFFTOX", url=restored).output.split(";")[1] in verified.output


def test_verify_does_not_pass_a_database_that_is_not_there(tmp_path):
    result = run("verify", url=f"sqlite:///{tmp_path / 'mistyped.db'}")
    assert (result.exit_code, "no database" in result.stderr, list(tmp_path.iterdir())) == (1, True, [])


@pytest.mark.parametrize(
    "url", ["mysql://user:hunter2@127.0.0.1/x", "hunter2", "sqlite://", "sqlite:///file:a.db", "sqlite:///a.db?mode=ro"]
)
def test_an_unusable_url_is_explained_without_its_password(url):
    result = run("migrate", url=url)
    assert (result.exit_code, "sqlite:///path" in result.stderr, "hunter2" in result.output) == (1, True, False)


def test_tokens_from_the_command_line(database_url):
    token = run("token", "create", "--name", "Pharmacy", "--role", "pharmacist", url=database_url).output.strip()
    assert "role" in run("token", "create", "--name", "x", "--role", "boss", url=database_url).stderr
    with serving(database_url) as api:
        ok(api.using(token).get("/v1/trials"))
        token_id = re.search(r"(\w{16}) +Pharmacy", run("token", "list", url=database_url).output)[1]
        run("token", "revoke", token_id, url=database_url)
        refused(api.using(token).get("/v1/trials"), 401)


@pytest.mark.slow
def test_serve_shows_the_first_token_once_and_logs_no_secret(tmp_path):
    url = f"sqlite:///{tmp_path / 'new folder' / 'trials.db'}"
    with serving_process(url, tmp_path, token=None) as server:
        printed = (tmp_path / "stdout").read_text()
        api = server.using(re.search(r"TRIALHELM_TOKEN=(\S+)", printed)[1])
        assert str(api.client.base_url).rstrip("/") in printed
        trial = api.trial()
        ok(trial.put("SECRET-PATIENT", {"X-Request-ID": "edc-42"}, arm=1, toxicity=True))
        refused(trial.put("SECRET-PATIENT", arm=1, toxicity="SECRET-VALUE"), 422)
        environment = os.environ | {"TRIALHELM_URL": str(api.client.base_url), "TRIALHELM_TOKEN": api.token}
        script = subprocess.run(
            [sys.executable, EXAMPLES / "run_trial.py"], env=environment, capture_output=True, check=True
        )
        assert b"The trial is complete" in script.stdout
    logged = (tmp_path / "stderr").read_text()
    line = next(line for line in map(json.loads, logged.splitlines()) if line["request_id"] == "edc-42")
    assert (line["route"], line["status"]) == ("/v1/trials/{trial}/patients/{patient}", 201)
    assert not re.search(f"SECRET|toxicity|{api.token}", logged)

    with serving_process(url, tmp_path, token=None) as server:
        assert trial.seen_by(server.using(api.token)).verification["valid"]
    assert "TRIALHELM_TOKEN" not in (tmp_path / "stdout").read_text()


@pytest.mark.only_on("postgresql")
@pytest.mark.slow
def test_several_workers_share_one_lock_and_one_set_of_metrics(database_url, tmp_path):
    with serving_process(database_url, tmp_path, "--workers", "2") as api:
        trial = api.trial()
        with ThreadPoolExecutor(12) as pool:
            statuses = sorted(reply.status_code for reply in pool.map(trial.enroll, map(str, range(12))))
        assert statuses == [201] * 3 + [409] * 9
        assert trial.verification["valid"]
        assert 'enrollments",status="409"} 9.0' in api.get("/metrics").text


@pytest.mark.slow
def test_an_idle_connection_is_still_open_when_a_client_would_last_reuse_it(tmp_path):
    with (
        serving_process(f"sqlite:///{tmp_path / 'trials.db'}", tmp_path) as api,
        closing(HTTPConnection("127.0.0.1", api.client.base_url.port)) as connection,
    ):
        for idle in (0, httpx.Limits().keepalive_expiry + 1):
            time.sleep(idle)
            connection.request("GET", "/healthz")
            with connection.getresponse() as reply:
                reply.read()
                assert reply.status == 200
