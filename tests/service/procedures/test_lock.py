"""Once a trial is locked, nothing in it changes."""

from tests.support.first_in_human import DESIGN
from tests.support.server import ok, refused


def test_every_change_is_refused_until_it_is_unlocked(api):
    trial = api.trial(DESIGN, "1NN")
    ok(trial.enroll("A"))
    refused(trial.override("lock"), 409, "trial_not_ended")
    ok(trial.override("end_trial"))
    refused(trial.as_role("reviewer").override("lock"), 403)
    ok(trial.override("lock"))
    before, file = ok(trial.get("/export")), "patient_id,toxicity\nP1,yes"
    for reply in (
        *(trial.patch("P1", toxicity=True), trial.patch("P1", site="West"), trial.put("new", arm=1), trial.cancel("A")),
        *(trial.enroll("B"), trial.reserve("B"), trial.upload(file, reason="Late."), trial.upload(file, dry_run=True)),
        trial.override("resume"),
        trial.post("/amendments", {"design": DESIGN | {"target_toxicity": 0.25}, "reason": "Hindsight."}),
    ):
        refused(reply, 409, "trial_locked")
    ok(trial.patch("P1", toxicity=False))  # a repeat changes nothing
    ok(trial.upload("patient_id,toxicity\nP1,no"))
    assert (ok(trial.get("/export")), before["trial"]["locked"]) == (before, True)
    ok(trial.override("unlock"))
    ok(trial.patch("P1", toxicity=True, reason="Late."))
    assert trial.verification["valid"]
