"""Real servers on the loopback address, and a client with shorthand for a trial."""

import os
import socket
import ssl
import subprocess
import sys
import threading
import time
import uuid
from contextlib import closing, contextmanager
from functools import cache
from urllib.parse import quote

import httpx
import uvicorn

from models.database import Database
from service.access import tokens
from service.api.app import create_app
from service.cli.serve import KEEP_ALIVE_SECONDS
from service.jobs.background import in_background
from service.settings import Settings
from tests.support import databases
from tests.support.designs import PROSTATE, outcomes

ADMIN_TOKEN = "a-token-for-the-test-suite"
COMMAND = [sys.executable, "-m", "service.cli"]


def ok(reply, status=None):
    assert reply.status_code == status if status else reply.is_success, f"{reply.status_code} {reply.text}"
    return reply.json()


def refused(reply, status, code=None):
    """The problem's detail."""
    assert reply.status_code == status, reply.text
    assert reply.headers["content-type"] == "application/problem+json"
    assert code in (None, reply.json()["code"]), reply.text
    return reply.json()["detail"]


class Api:
    def __init__(self, client, token, database_url):
        self.client, self.token, self.database_url = client, token, database_url

    def request(self, method, path, json=None, headers=None, **options):
        signed = {"Authorization": f"Bearer {self.token}"} if self.token else {}
        return self.client.request(method, path, json=json, headers=signed | (headers or {}), **options)

    def get(self, path, **params):
        return self.request("GET", path, params=params or None)

    def post(self, path, json):
        return self.request("POST", path, json)

    def every(self, path):
        page = ok(self.get(path))
        items = page["items"]
        while page["next"]:
            page = ok(self.get(path, cursor=page["next"]))
            items += page["items"]
        return items

    def using(self, token):
        return Api(self.client, token, self.database_url)

    def as_role(self, role, trials=None, **limits):
        request = {"name": f"a {role}", "role": role, "trials": trials} | limits
        return self.using(ok(self.post("/v1/tokens", request))["token"])

    def existing(self, trial_id):
        return Trial(self, trial_id)

    def trial(self, design=PROSTATE, history="", **fields):
        body = {"trial_id": uuid.uuid4().hex, "title": "A test trial", "design": design} | fields
        trial = Trial(self, ok(self.post("/v1/trials", body), 201)["trial_id"])
        trial.record_history(history)
        return trial


class Trial:
    def __init__(self, api, trial_id):
        self.api, self.id, self.path = api, trial_id, f"/v1/trials/{quote(trial_id)}"
        self.recorded = 0

    def seen_by(self, api):
        return Trial(api, self.id)

    def as_role(self, role, **limits):
        return self.seen_by(self.api.as_role(role, **limits))

    def get(self, path="", **params):
        return self.api.get(self.path + path, **params)

    def post(self, path, json):
        return self.api.post(self.path + path, json)

    def every(self, path):
        return self.api.every(self.path + path)

    def enroll(self, patient_id, **fields):
        return self.post("/enrollments", {"patient_id": patient_id} | fields)

    def put(self, patient, /, headers=None, **fields):
        return self.api.request("PUT", f"{self.path}/patients/{quote(patient)}", fields, headers)

    def patch(self, patient, /, headers=None, **fields):
        return self.api.request("PATCH", f"{self.path}/patients/{quote(patient)}", fields, headers)

    def event(self, patient, event_id="1", /, method="PUT", headers=None, **fields):
        return self.api.request(method, f"{self.path}/patients/{quote(patient)}/events/{event_id}", fields, headers)

    def upload(self, content, **params):
        return self.api.request("POST", f"{self.path}/imports", content=content, params=params)

    def set(self, resource, body):
        return self.api.request("PUT", f"{self.path}/{resource}", body)

    def override(self, action, **fields):
        return self.post("/overrides", {"action": action, "reason": "The committee agreed."} | fields)

    def approve(self, **fields):
        """Of the current decision, unless another is named."""
        number = fields.get("decision_number") or self.decision["number"]
        return self.post("/approvals", {"decision_number": number, "reference": f"Minutes {number}"} | fields)

    def reserve(self, patient_id, **fields):
        return self.post("/reservations", {"patient_id": patient_id} | fields)

    def cancel(self, patient, reason="Screen failure."):
        return self.post(f"/patients/{quote(patient)}/cancellation", {"reason": reason})

    def halt(self, reason="A serious event."):
        return self.post("/halts", {"reason": reason})

    def unblind(self, patient, reason="Anaphylaxis."):
        return self.post(f"/patients/{quote(patient)}/unblinding", {"reason": reason})

    def record_history(self, history):
        for arm, efficacy, toxicity in outcomes(history):
            self.recorded += 1
            ok(self.put(f"P{self.recorded}", arm=arm, efficacy=efficacy, toxicity=toxicity), 201)

    @property
    def decision(self):
        return ok(self.get("/decision"))

    @property
    def verification(self):
        return ok(self.get("/audit/verification"))


def wait_until(ready, alive=lambda: True):
    deadline = time.monotonic() + 90
    while not ready():
        assert alive(), "the server ended before it was ready"
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.02)


def _client_at(port):
    """It speaks plain HTTP, so it is given an empty store in place of the certificates that httpx would load."""
    no_certificates = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    return httpx.Client(base_url=f"http://127.0.0.1:{port}", timeout=120, trust_env=False, verify=no_certificates)


@cache
def _first_app(path_prefix):
    return create_app(Settings(database_url="sqlite:///unused.db", path_prefix=path_prefix))


def _app_for(settings):
    """A new app with an earlier one's routes, which hold no state and take FastAPI a second to prepare."""
    app, first = create_app(settings), _first_app(settings.path_prefix)
    app.router.routes, app.openapi = first.router.routes, first.openapi
    databases.spare_the_disk(app.state.database)
    return app


@contextmanager
def serving(database_url, **settings):
    """The service in a thread of this process. It runs no jobs unless given simulation_processes."""
    with closing(Database(database_url)) as database:
        databases.spare_the_disk(database)
        databases.bring_up_to_date(database)
        tokens.ensure_first(database, ADMIN_TOKEN)
    settings = Settings(**{"database_url": database_url, "simulation_processes": 0} | settings)
    app = _app_for(settings)
    quiet = {"log_config": None, "access_log": False}
    server = uvicorn.Server(uvicorn.Config(app, "127.0.0.1", 0, timeout_keep_alive=KEEP_ALIVE_SECONDS, **quiet))
    thread = threading.Thread(target=server.run)
    thread.start()
    try:
        wait_until(lambda: server.started, thread.is_alive)
        port = server.servers[0].sockets[0].getsockname()[1]
        with (
            _client_at(port) as client,
            in_background(settings),
        ):
            api = Api(client, ADMIN_TOKEN, database_url)
            api.app = app
            yield api
    finally:
        server.should_exit = True
        thread.join()


def free_port():
    """Left in TIME_WAIT, so that Linux gives it to no other test's server while this one's starts."""
    with socket.create_server(("127.0.0.1", 0)) as probe, socket.create_connection(probe.getsockname()):
        probe.accept()[0].close()
        return probe.getsockname()[1]


@contextmanager
def serving_process(database_url, output, *options, token=ADMIN_TOKEN, **settings):
    """`trialhelm serve`, with what it prints in output/stdout and output/stderr."""
    port, settings = free_port(), settings | {"database_url": database_url, "admin_token": token or ""}
    environment = os.environ | {f"TRIALHELM_{name.upper()}": str(value) for name, value in settings.items()}
    with (
        (output / "stdout").open("w") as stdout,
        (output / "stderr").open("w") as stderr,
        _client_at(port) as client,
        subprocess.Popen(
            [*COMMAND, "serve", "--port", str(port), *options], env=environment, stdout=stdout, stderr=stderr
        ) as process,
    ):

        def answers():
            try:
                return client.get("/readyz").is_success
            except httpx.TransportError:
                return False

        try:
            wait_until(answers, lambda: process.poll() is None)
            api = Api(client, token, database_url)
            api.process = process
            yield api
        finally:
            process.terminate()
