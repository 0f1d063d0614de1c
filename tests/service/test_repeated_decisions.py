"""A decision that is read again is authorized and logged again."""

from service.access.roles import Actor
from tests.support.server import ok, refused
from tests.support.variants import example


def test_a_decision_reads_the_same_until_the_trial_changes(api):
    trial = api.trial(example("boin"))
    first, again = trial.get("/decision"), trial.get("/decision")
    assert again.content == first.content
    varying = {"date": "", "x-request-id": ""}
    assert dict(again.headers) | varying == dict(first.headers) | varying
    refused(trial.get("/decision", unknown=1), 422)

    ok(trial.override("suspend"))
    assert [trial.decision["status"] for _ in range(3)] == ["suspended"] * 3


def test_in_a_blinded_trial_each_role_gets_its_own_view_and_unblinded_reads_are_all_logged(api):
    trial = api.trial(example("boin"), blinded=True)
    coordinator, pharmacist = map(trial.as_role, ("coordinator", "pharmacist"))
    monitor = trial.as_role("monitor", blinded=False)
    for _ in range(2):
        views = [each.decision for each in (coordinator, coordinator, monitor, monitor)]
        assert [len(view["arms"]) for view in views] == [0, 0, 5, 5]
        refused(pharmacist.get("/decision"), 403)
    assert [each["role"] for each in trial.every("/audit") if each["subject"] == "decision"] == ["monitor"] * 4


def test_whatever_refuses_a_first_read_refuses_a_repeated_one(api, monkeypatch):
    """As a token's expiry would: with nothing in the database changed."""
    trial = api.trial(example("boin"))
    assert trial.decision == trial.decision
    monkeypatch.setattr(Actor, "knows", lambda *_: False)
    refused(trial.get("/decision"), 404)
