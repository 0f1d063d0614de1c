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


@pytest.mark.parametrize(
    "expected",
    [
        {"conclusoin": None},
        {"conclusion.selected_arm": None},
        {"next_dose.arm": None},
        {"arms.*.closed": [None]},
        {"arms.*.closed": ["*"]},
        {"arms.1.arm": None},
        {"shares": {"2": 0.0}},
    ],
    ids=str,
)
def test_a_key_that_the_reply_lacks_is_a_disagreement(expected):
    reply = {"conclusion": None, "arms": [{"arm": 1}], "shares": {"1": 1.0}}
    present = {"conclusion": None, "arms.*.arm": [1], "shares": {"1": 1.0}}
    assert disagreements(reply, {"expect": present | expected, "tolerance": 0}).keys() == expected.keys()
