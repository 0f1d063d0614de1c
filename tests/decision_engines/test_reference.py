"""Every design against published and independently computed decisions. Each case names its source."""

import pytest

from decision_engines import FollowedPatient
from tests.support.cases import cases, disagreements
from tests.support.designs import REFERENCE, decide

CASES = list(cases(*sorted(path.stem for path in REFERENCE.glob("*.json"))))


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["id"])
def test_decision_agrees(case):
    request = case["request"]
    data = request.get("history") or [FollowedPatient(**patient) for patient in request.get("patients", ())]
    assert disagreements(decide(request["design"], data), case) == {}
