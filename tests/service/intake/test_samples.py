"""Small invented logs and exports, each with one feature of real ones."""

import json
from pathlib import Path

import pytest

from tests.support.server import ok, refused

FOLDER = Path(__file__).parent / "samples"
CASES = json.loads((FOLDER / "cases.json").read_text(encoding="utf-8"))


@pytest.mark.only_on("sqlite")
@pytest.mark.parametrize("case", CASES, ids=lambda case: case["file"])
def test_a_sample_comes_out_as_listed(api, clock, case):
    clock.day = 290
    trial = api.trial(case["design"])
    if "mapping" in case:
        ok(trial.set("mapping", case["mapping"]))
    for name in case.get("enrolled_first", ()):
        ok(trial.enroll(name))
    reply = trial.upload((FOLDER / case["file"]).read_bytes())
    assert reply.json()["reading"]["columns"]
    if case["patients"] is None or (not reply.is_success and "refused" in case.get("or", ())):
        refused(reply, 422)
    else:
        ok(reply)
        expected = [{"evaluable": True} | each for each in case["patients"]]
        stored = zip(trial.every("/patients"), expected, strict=True)
        assert [{name: found[name] for name in wanted} for found, wanted in stored] == expected
