"""Past each stated limit there is a clear refusal, from a server that has little memory to spare."""

import sys

import pytest

from tests.support.oversized import BOIN, OVERSIZED, cap_memory, send
from tests.support.server import ok, refused, serving_process

pytestmark = pytest.mark.slow


@pytest.mark.skipif(sys.platform != "linux", reason="The cap on memory needs Linux.")
@pytest.mark.long
def test_each_limit_under_a_cap_on_memory(tmp_path):
    with serving_process(f"sqlite:///{tmp_path}/trials.db", tmp_path, simulation_processes=0) as api:
        trial = api.trial(BOIN, "1N")
        before = ok(trial.get("/export"))
        cap_memory(api.process)
        for name, (_, _, status, words) in OVERSIZED.items():
            reply = send(trial, name)()
            assert (name, reply.status_code) == (name, status)
            assert words in refused(reply, status), name

        job = {"design": BOIN, "scenarios": [{"toxicity": [0.1] * 5}]}
        jobs = [ok(api.post("/v1/simulations", job), 202) for _ in range(100)]
        assert "100 jobs" in refused(api.post("/v1/simulations", job), 429, "queue_full")
        ok(api.request("DELETE", f"/v1/simulations/{jobs[0]['id']}"))
        ok(api.post("/v1/simulations", job), 202)
        assert ok(trial.get("/export")) == before
