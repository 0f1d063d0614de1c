"""Calculators have a capacity of their own, stop when the client leaves, and refuse too much before they start."""

import json
import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest

import decision_engines
from decision_engines import ENGINES, InvalidInputError, parse_design
from decision_engines.conduct import looks
from decision_engines.conduct.tools.evaluation import run_history
from decision_engines.conduct.tools.pathways import dose_pathways
from decision_engines.numerics import checkpoints
from service.common import calculators
from service.conduct.locked import LockedTrial
from tests.support.server import ok, refused, serving, wait_until
from tests.support.variants import example, largest

BOIN = {"design": example("boin"), "history": "1NNN"}
TOOLS = {(kind, name): tool for kind, each in ENGINES.items() for name, tool in each.about.tools.items()}


@pytest.fixture(scope="module")
def api(tmp_path_factory):
    with serving(f"sqlite:///{tmp_path_factory.mktemp('calculators') / 'trials.db'}") as client:
        client.client.post("/sign-in", data={"token": client.token})
        yield client


@contextmanager
def every_place_taken(api, monkeypatch):
    started, may_end, evaluate = [], threading.Event(), decision_engines.evaluate

    def slowly(*arguments):
        started.append(True)
        may_end.wait()
        return evaluate(*arguments)

    monkeypatch.setattr(decision_engines, "evaluate", slowly)
    with ThreadPoolExecutor(calculators.PLACES) as pool:
        replies = [pool.submit(api.post, "/v1/evaluate", BOIN) for _ in range(calculators.PLACES)]
        try:
            wait_until(lambda: len(started) == calculators.PLACES)
            monkeypatch.setattr(calculators, "WAIT_S", 0)
            yield
        finally:
            may_end.set()
    assert {reply.result().status_code for reply in replies} == {200}


def test_when_they_are_full_each_is_refused_and_the_trial_goes_on(api, monkeypatch):
    trial = api.trial(example("boin"), "1NNN")
    file = "patient_id,arm,toxicity\nP9,2,no\n"
    with every_place_taken(api, monkeypatch):
        for reply in (
            *(api.post(f"/v1/{name}", BOIN) for name in ("evaluate", "replay", "pathways")),
            *(api.post(f"/v1/designs/{kind}/{name}", dict(tool.example)) for (kind, name), tool in TOOLS.items()),
            api.post("/v1/simulations", {"design": BOIN["design"], "scenarios": [{"toxicity": [0.1] * 5}]}),
            trial.get("/pathways"),
            trial.get("/audit/verification"),
            trial.upload(file, dry_run=True),
        ):
            refused(reply, 429, "calculators_busy")
            assert reply.headers["retry-after"] == "5"
        for name in ("pathways", "table", "verification"):
            page = api.get(f"/trials/{trial.id}/{name}")
            assert (page.status_code, page.headers["retry-after"], "are busy" in page.text) == (429, "5", True)

        review = api.get(f"/trials/{trial.id}/review")
        assert (review.status_code, "are busy" in review.text) == (200, True)
        assert [each.status_code for each in (api.get(f"/trials/{trial.id}/report"), trial.get("/report"))] == [200] * 2
        ok(trial.enroll("P4"), 201)
        ok(trial.upload(file))
        assert ok(trial.halt(), 201)["status"] == "suspended"
    ok(trial.get("/pathways"))


def test_a_burst_waits_its_turn_and_a_refusal_frees_its_place(api, monkeypatch):
    monkeypatch.setattr(calculators, "WAIT_S", 60)
    bodies = [BOIN, BOIN | {"history": "9N"}, {"design": None}] * 6
    with ThreadPoolExecutor(len(bodies)) as pool:
        replies = pool.map(lambda body: api.post("/v1/evaluate", body), bodies)
    assert [reply.status_code for reply in replies] == [200, 422, 422] * 6


@pytest.mark.parametrize("method", ["POST", "GET"])
def test_work_stops_when_the_client_leaves(api, monkeypatch, method):
    trial = api.trial(example("boin"), "1NNN")
    path, body = ("/v1/pathways", json.dumps(BOIN)) if method == "POST" else (f"{trial.path}/pathways", "")
    is_working, ended_by = threading.Event(), []

    def work_until_stopped():
        is_working.set()
        try:
            wait_until(checkpoints.checkpoint)  # which is never true
        except Exception as error:
            ended_by.append(type(error))
            raise

    with monkeypatch.context() as patch:
        patch.setattr(looks, "checkpoint", work_until_stopped)
        with socket.create_connection(("127.0.0.1", api.client.base_url.port)) as client:
            headers = f"Authorization: Bearer {api.token}\r\nContent-Type: application/json\r\nHost: localhost"
            client.sendall(
                f"{method} {path} HTTP/1.1\r\n{headers}\r\nContent-Length: {len(body)}\r\n\r\n{body}".encode()
            )
            assert is_working.wait(60)
            assert ended_by == []
        wait_until(lambda: ended_by)
    assert ended_by == [calculators._ClientLeftError]
    with every_place_taken(api, monkeypatch):  # so its own is free again
        pass


def test_they_pause_while_a_halt_is_under_way(api, monkeypatch):
    trial, make = api.trial(example("boin")), LockedTrial.make
    steps, seen_by_the_halt, may_end = [], [], threading.Event()

    def count_steps(*_):
        while not may_end.wait(0.001):
            checkpoints.checkpoint()
            steps.append(True)
        raise InvalidInputError("history", "it has ended.")

    def slowly(*arguments):
        before = len(steps)
        time.sleep(0.2)
        seen_by_the_halt.append(len(steps) - before)
        make(*arguments)

    monkeypatch.setattr(calculators, "LONGEST_PAUSE_S", 60)
    monkeypatch.setattr(decision_engines, "evaluate", count_steps)
    monkeypatch.setattr(LockedTrial, "make", slowly)
    with ThreadPoolExecutor(1) as pool:
        pool.submit(api.post, "/v1/evaluate", BOIN)
        try:
            wait_until(lambda: len(steps) > 100)
            ok(trial.halt(), 201)
            after = len(steps)
            wait_until(lambda: len(steps) > after + 10)
        finally:
            may_end.set()
    assert seen_by_the_halt in ([0], [1])  # a step may have passed its checkpoint already


def stop():
    raise InterruptedError


@pytest.mark.parametrize(
    ("kind", "name", "unseen"),
    [
        ("efftox", "prior", {"doses": [1.5, 2, 4, 6.6, 10]}),
        ("blrm", "prior", {"reference_dose": 123.4}),
        ("blrm", "table", {}),
        ("maxed", "simon", {"alpha": 0.0712}),
    ],
)
def test_a_tool_that_searches_can_be_stopped(kind, name, unseen):
    tool = TOOLS[kind, name]
    request = tool.request.model_validate(dict(tool.example) | unseen)  # no cache has its answer
    with checkpoints.watched_by(stop), pytest.raises(InterruptedError):
        tool.run(request)


def test_too_much_work_is_refused_before_any_look(monkeypatch):
    many_doses, few = parse_design(largest("efftox")), parse_design(example("efftox", max_patients=5000))
    state, _ = run_history(many_doses, ""), run_history(few, "")
    take_look = looks.take_look

    def only_with_no_patients(engine, analysis_set, stored):
        assert not len(analysis_set.data)
        return take_look(engine, analysis_set, stored)

    monkeypatch.setattr(looks, "take_look", only_with_no_patients)
    for calculate, words in (
        (lambda: dose_pathways(state, 2), "over 300 pathways"),
        (lambda: decision_engines.evaluate(many_doses, "1NNN " * 167), "may have 500 patients, and it has 501"),
        (lambda: decision_engines.replay(few, "1NNN " * 334), "takes 1,000 patients, and this has 1,002"),
    ):
        with pytest.raises(InvalidInputError, match=words) as refusal:
            calculate()
        assert refusal.value.code == "limit_exceeded"
