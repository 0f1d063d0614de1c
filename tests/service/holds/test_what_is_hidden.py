"""Holds and dosing errors show a blinded reader no arm or amount, and a site no other site's patient."""

import json
import re
from datetime import timedelta

import pytest

from tests.service.test_blinding import leaks
from tests.support.clinic import BOIN, cautions, correct, treat
from tests.support.designs import column
from tests.support.server import ok, refused, wait_until
from tests.support.variants import example

BQD = example("bqd", dose_unit="unobtainium")
READINGS = ("", "/decision", "/decisions", "/patients", "/enrollments", "/approvals", "/audit", "/export")


def read_everything(trial):
    return [ok(trial.get(path)) for path in READINGS]


def on_arm(trial, arm):
    return [patient["patient_id"] for patient in trial.every("/patients") if patient["arm"] == arm]


def import_patients(trial, *rows):
    """Each row is an arm, a number of patients and whether they all had a toxicity."""
    lines = [f"{arm}-{number},{arm},{toxicity},no" for arm, count, toxicity in rows for number in range(count)]
    ok(trial.upload("\n".join(["patient_id,arm,toxicity,efficacy", *lines])))


def listen(trial, outside):
    """Gives a function that returns the messages that the trial's webhook has had."""
    outside.respond = lambda body: (200, "")
    ok(trial.post("/webhooks", {"url": f"http://{outside.host}/{trial.id}"}), 201)

    def list_messages():
        wait_until(lambda: not trial.every("/webhooks")[0]["deliveries"]["pending"])
        return [json.loads(body)["data"] for path, _, body in outside.requests if path == f"/{trial.id}"]

    return list_messages


class TestABlindedTrialWithAToxicArm:
    @pytest.fixture
    def trial(self, start):
        """Five patients are enrolled, one on each arm, and nine of nine others at the top dose had a toxicity."""
        trial = start(".....", BQD)
        (trial.undosed,) = on_arm(trial, 4)
        return trial

    def make_toxic(self, trial):
        import_patients(trial, *((arm, 9, False) for arm in range(4)), (4, 10, True))

    def test_nobody_gets_that_dose_and_the_trial_goes_on(self, trial):
        self.make_toxic(trial)
        coordinator = trial.as_role("coordinator")
        replies = [ok(coordinator.enroll(f"N{number}"), 201) for number in range(12)]
        assert ([reply["cautions"] for reply in replies], leaks(replies)) == ([[]] * 12, [])
        assert (len(on_arm(trial, 4)), column(trial.decision, "held")) == (11, [False] * 4 + [True])
        assert "toxicity_since_look" in [caution["code"] for caution in ok(trial.enroll("unblinded"))["cautions"]]

    def test_its_undosed_patient_is_flagged_to_the_pharmacy_and_to_unblinded_readers_alone(self, trial, outside):
        list_messages = listen(trial, outside)
        self.make_toxic(trial)
        assert ok(trial.as_role("pharmacist").get(f"/patients/{trial.undosed}"))["do_not_dose"]
        assert trial.as_role("reviewer").decision["do_not_dose"] == [trial.undosed]
        coordinator = trial.as_role("coordinator")
        for reader in (coordinator, trial.as_role("investigator"), trial.as_role("monitor", blinded=True)):
            seen = read_everything(reader)
            assert leaks(seen) == []
            assert "o not dose" not in str(seen)
            assert "'do_not_dose': True" not in str(seen)
            assert not any(decision["do_not_dose"] for decision in reader.every("/decisions"))
            assert (reader.decision["held_by"], reader.decision["warnings"]) == ([], [])
        assert not ok(coordinator.enroll(trial.undosed), 200)["do_not_dose"]
        assert not ok(coordinator.patch(trial.undosed, site="North"))["do_not_dose"]
        rows = coordinator.get("/export", format="csv").text.splitlines()
        assert len({row.partition(",")[2].count("true") for row in rows if row.startswith("P")}) == 1
        assert (trial.undosed in str(list_messages()), leaks(list_messages())) == (False, [])

    def test_an_approval_brings_the_arm_back_and_does_not_say_what_it_was_for(self, trial):
        self.make_toxic(trial)
        decision = ok(trial.as_role("statistician").approve(reference="Minutes on arm 4"), 201)
        assert (decision["do_not_dose"], any(column(decision, "held"))) == ([], False)
        coordinator = trial.as_role("coordinator")
        assert [approval["cautions"] for approval in coordinator.every("/approvals")] == [[]]
        assert leaks(read_everything(coordinator)) == []

    def test_a_cancelled_patients_return_does_not_tell_whether_their_arm_is_held(self, trial):
        self.make_toxic(trial)
        coordinator, statuses = trial.as_role("coordinator"), set()
        for name in (trial.undosed, on_arm(trial, 0)[0]):
            ok(coordinator.cancel(name), 201)
            statuses.add(coordinator.patch(name, evaluable=True, reason="The count has recovered.").status_code)
        assert (statuses, trial.decision["do_not_dose"]) == ({200}, [trial.undosed])


class TestADosingErrorInABlindedTrial:
    @pytest.fixture
    def trial(self, start):
        trial = start(".....", BQD)
        (trial.wronged,) = on_arm(trial, 4)
        return trial

    def test_no_reading_shows_the_amount_or_either_arm(self, trial, outside):
        list_messages = listen(trial, outside)
        assert "wrong_dose_given" in cautions(correct(trial, trial.wronged, given_amount=2.625)["decision"])
        coordinator = trial.as_role("coordinator")
        seen = [*read_everything(coordinator), ok(coordinator.patch(trial.wronged, toxicity=False)), list_messages()]
        assert (leaks(seen), "wrong_dose_given" in str(seen)) == ([], False)
        heading, *rows = coordinator.get("/export", format="csv").text.splitlines()
        assert ("arm" in heading, "2.625" in str(rows)) == (False, False)

    def test_a_blinded_caller_can_neither_set_nor_erase_the_amount(self, trial):
        coordinator = trial.as_role("coordinator")
        correct(trial, trial.wronged, given_amount=2.625)
        guesses = (coordinator.patch(trial.wronged, given_amount=amount, reason="A guess.") for amount in (2.625, 4))
        assert len({refused(reply, 403, "blinded") for reply in guesses}) == 1
        correct(coordinator, trial.wronged, given_amount=None)
        assert ok(trial.get(f"/patients/{trial.wronged}"))["given_amount"] == 2.625

    def test_a_refusal_is_the_same_whoever_had_another_amount(self, trial):
        coordinator = trial.as_role("coordinator")
        correct(trial, trial.wronged, given_amount=2.625)
        replies = (coordinator.patch(name, incomplete_dose=True) for name in (trial.wronged, on_arm(trial, 0)[0]))
        assert len({refused(reply, 422, "reason_required") for reply in replies}) == 1

    def test_a_refusal_names_no_arm_even_to_an_unblinded_caller_since_it_is_not_audited(self, trial):
        correct(trial, trial.wronged, given_amount=2.625)
        detail = refused(trial.patch(trial.wronged, arm=1, reason="A guess."), 422)
        assert ("2.625" in detail, "unobtainium" in detail) == (False, False)


def test_a_held_trial_that_is_blinded_says_only_that_it_is_held(start, outside):
    trial = start("NNN", BOIN | {"dose_unit": "unobtainium"}, blinded=True)
    list_messages, coordinator = listen(trial, outside), trial.as_role("coordinator")
    decision = treat(trial, "TT.").seen_by(coordinator.api).decision
    assert (decision["held_for"], decision["held_by"], decision["do_not_dose"]) == ("review", [], ["P6"])
    refusals = [refused(caller.enroll("P7"), 409) for caller in (trial, coordinator)]
    assert leaks([*read_everything(coordinator), *refusals, *list_messages()]) == []
    assert (list_messages()[-1]["events"], list_messages()[-1]["do_not_dose"]) == (["review_due"], ["P6"])


def a_wrong_dose(trial, name, clock):
    correct(trial, name, given_amount=25)


def an_excluded_toxicity(trial, name, clock):
    correct(trial, name, toxicity=True, evaluable=False)


def a_toxicity_without_efficacy(trial, name, clock):
    correct(trial, name, toxicity=True, efficacy_evaluable=False)


def a_start_before_the_enrollment(trial, name, clock):
    correct(trial, name, started_at="2026-02-01")


def a_dose_during_a_halt(trial, name, clock):
    ok(trial.halt(), 201)
    clock.day += 1
    correct(trial, name, started_at=(clock() - timedelta(hours=1)).isoformat())
    ok(trial.override("resume"))


def a_sentinels_toxicity(trial, name, clock):
    correct(trial, name, started_at=clock().isoformat(), toxicity=True)
    ok(trial.set("procedures", {"procedures": {"sentinel": {"hours": 0}}, "reason": "The charter is signed."}))


def a_patient_above_the_advice(trial, name, clock):
    ok(trial.put(f"{name}0", arm=3, site="South", toxicity=False, efficacy=False), 201)


@pytest.mark.parametrize("name", ["South-77", "7777"])
@pytest.mark.parametrize(
    ("happen", "code"),
    [
        (a_wrong_dose, "wrong_dose_given"),
        (an_excluded_toxicity, "toxicity_excluded"),
        (a_toxicity_without_efficacy, "efficacy_excluded"),
        (a_start_before_the_enrollment, "start_before_enrollment"),
        (a_dose_during_a_halt, "dosed_while_withdrawn"),
        (a_sentinels_toxicity, "sentinel_toxicity"),
        (a_patient_above_the_advice, "dosed_above_advice"),
    ],
)
@pytest.mark.only_on("sqlite")
@pytest.mark.slow
def test_a_site_hears_of_the_caution_and_not_of_the_other_sites_patient(start, clock, name, happen, code):
    trial = start(design=example("boin12"))
    north = trial.as_role("coordinator", sites=["North"])
    ok(trial.enroll(name, site="South"), 201)
    happen(trial, name, clock)
    assert code in [warning["code"] for warning in north.decision["warnings"]]
    assert name in str(trial.decision["warnings"])
    replies = [north.enroll("N1").json()]
    if trial.decision["held_by"]:
        ok(trial.approve(reference=f"Minutes on {name}"), 201)
        replies.append(north.enroll("N1").json())
    everything = [*replies, *read_everything(north), north.get("/pathways").json()]
    assert not re.search(rf"(?<![\w.]){name}", json.dumps(everything))
