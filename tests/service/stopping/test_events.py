"""Adverse events and stopping rules through the API: storage, reasons, access, blinding and webhooks."""

import json
from datetime import timedelta

import pytest
from sqlalchemy import update

from models.database import Database
from models.tables import EventRow
from tests.service.holds.test_what_is_hidden import BQD, listen, read_everything
from tests.service.test_blinding import leaks
from tests.support.clinic import BOIN, cautions, treat
from tests.support.server import ok, refused

DEATH = {"name": "Related death", "events": {"min_grade": 5}, "at_least": 1}
CLOSE = {"name": "Severe", "events": {"min_grade": 4}, "scope": "dose", "at_least": 1, "then": "close_dose"}
AUC = {"name": "Exposure", "measure": "AUC", "above": 5000, "scope": "dose", "then": "no_escalation"}


class TestRecording:
    def test_an_event_is_read_back_listed_exported_and_audited(self, start):
        trial = start("N")
        made = ok(trial.event("P1", "a/1", term="Sepsis", grade=5, onset="2026-03-01"), 201)
        expected = {"patient_id": "P1", "event_id": "a/1", "term": "Sepsis", "grade": 5, "related": None}
        expected |= {"serious": True, "onset": "2026-03-01T00:00:00Z", "withdrawn": False}
        assert (made.pop("decision"), made) == (trial.decision, expected | {"version": 1})
        lists = [trial.every("/events"), trial.every("/patients/P1/events"), ok(trial.get("/export"))["events"]]
        assert (ok(trial.get("/patients/P1/events/a/1")), lists) == (made, [[made]] * 3)
        assert (trial.every("/audit")[-1]["new"], ok(trial.get("/patients/P1"))["toxicity"]) == (expected, False)

    def test_a_boundary_moves_when_a_planned_start_passes(self, start, clock):
        rows = [{"patients": 1, "at_least": 1}, {"patients": 3, "at_least": 2}]
        trial = start("N", stopping_rules=[{"name": "DLTs", "events": "toxicity", "boundary": rows}])
        ok(trial.enroll("P2", started_at=(clock() + timedelta(days=1)).isoformat()), 201)
        assert trial.decision["stopping_rules"][0]["limit"] == 1
        clock.day += 2
        assert trial.decision["stopping_rules"][0]["limit"] == 2

    def test_a_repeat_changes_nothing(self, start):
        trial = start("N")
        assert ok(trial.event("P1", term="Rash", grade=5), 201) == ok(
            trial.event("P1", term="Rash", grade=5, serious=False), 200
        )

    def test_a_field_that_is_left_out_stays_and_a_change_needs_a_reason(self, start):
        trial = start("N")
        ok(trial.event("P1", term="Rash", grade=None, serious=True), 201)
        assert ok(trial.event("P1", grade=4), 200)["serious"] is True
        assert "grade from 4 to 2" in refused(trial.event("P1", grade=2), 422, "reason_required")
        refused(trial.event("P1", withdrawn=True), 422, "reason_required")
        refused(trial.event("P1", headers={"If-Match": '"1"'}, grade=2, reason="Misread."), 412, "stale_version")
        assert ok(trial.event("P1", method="PATCH", grade=2, reason="Misread."))["version"] == 3

    @pytest.mark.parametrize(
        ("patient", "fields", "status", "words"),
        [
            ("P9", {"term": "Rash", "grade": 2}, 404, "P9"),
            ("P1", {"term": "Rash", "grade": 6}, 422, "1 to 5"),
            ("P1", {"term": "Rash", "grade": True}, 422, "1 to 5"),
            ("P1", {"term": "Rash"}, 422, "grade"),
            ("P1", {"term": " ", "grade": 2}, 422, "blank"),
            ("P1", {"term": "Rash", "grade": 2, "onset": "03/04/2026"}, 422, "onset"),
            ("P1", {"method": "PATCH", "term": "Rash", "grade": 2}, 404, "no event"),
        ],
    )
    def test_bad_input_stores_nothing(self, start, patient, fields, status, words):
        trial = start("N")
        before = trial.decision
        assert words in refused(trial.event(patient, **fields), status)
        assert (trial.decision, trial.every("/events")) == (before, [])

    def test_a_faulty_rule_stores_nothing(self, api, start):
        trial, never = start(stopping_rules=[DEATH]), DEATH | {"at_least": 99}
        for rules, words in (([DEATH, DEATH], "two rules"), ([never], "never fire")):
            assert words in refused(
                trial.set("procedures", {"procedures": {"stopping_rules": rules}, "reason": "New."}), 422
            )
        ok(trial.set("procedures", {"procedures": {"review": "on_caution"}, "reason": "New."}))
        assert [rule["name"] for rule in trial.decision["stopping_rules"]] == ["Related death"]
        request = {"trial_id": "never", "title": "T", "design": BOIN, "procedures": {"stopping_rules": [never]}}
        refused(api.post("/v1/trials", request), 422)
        refused(api.get("/v1/trials/never"), 404)

    def test_a_locked_trial_takes_none(self, start):
        trial = start("N")
        ok(trial.override("end_trial")), ok(trial.override("lock"))
        refused(trial.event("P1", term="Rash", grade=2), 409, "trial_locked")

    def test_a_measure_that_is_left_out_stays(self, start):
        trial = start("N", stopping_rules=[AUC, AUC | {"name": "Peak", "measure": "Cmax"}])
        ok(trial.patch("P1", measures={"AUC": 10}))
        assert ok(trial.put("P1", measures={"Cmax": 2}))["measures"] == {"AUC": 10, "Cmax": 2}
        refused(trial.patch("P1", measures={"AUC": None}), 422, "reason_required")
        assert ok(trial.patch("P1", measures={"AUC": None}, reason="Another patient's."))["measures"] == {"Cmax": 2}
        ok(trial.upload("patient_id,arm,toxicity,site\nP1,1,no,North"))
        assert trial.every("/decisions")[-1]["patients"][0]["measures"] == {"Cmax": 2}


def test_verification_finds_an_event_that_was_edited(api):
    trial = treat(api.trial(BOIN), "N")
    ok(trial.event("P1", term="Rash", grade=4))
    database = Database(api.database_url)
    with database.write() as session:
        session.execute(update(EventRow).filter_by(trial_id=trial.id).values(grade=1))
    database.close()
    assert "adverse events" in trial.verification["problem"]


class TestLifting:
    def test_a_resume_cannot_lift_a_rule_that_was_never_seen(self, start):
        trial = start("..", stopping_rules=[DEATH])
        seen = ok(trial.halt("A fridge failed."))["number"]
        ok(trial.event("P1", term="Sepsis", grade=5))
        refused(trial.override("resume"), 409, "stale_decision")
        refused(trial.override("resume", decision_number=seen), 409, "stale_decision")
        assert ok(trial.override("resume", decision_number=trial.decision["number"]))["status"] == "enrolling"

    def test_only_a_statistician_lifts_a_rule_by_name(self, start):
        trial = start("NNN N", stopping_rules=[CLOSE])
        ok(trial.event("P4", term="Sepsis", grade=4))
        refused(trial.as_role("reviewer").override("lift_rule", rule="Severe"), 403)
        assert ok(trial.as_role("statistician").override("lift_rule", rule="Severe"))["arms"][1]["closed_for"] is None


def test_a_webhook_says_which_rule_fired(start, outside):
    trial = start("..", stopping_rules=[DEATH])
    list_messages = listen(trial, outside)
    ok(trial.event("P1", term="Sepsis", grade=5))
    (message,) = list_messages()
    assert (message["events"], message["stopping_rules"]) == (["halted", "stopping_rule_fired"], ["Related death"])


def test_another_site_learns_of_no_patient_and_no_term(start):
    rules = [DEATH | {"same_term": True}, CLOSE | {"events": {"terms": ["CRS"]}}]
    trial = start(stopping_rules=rules)
    ok(trial.enroll("N-1", site="North")), ok(trial.enroll("S-7", site="South")), ok(trial.patch("S-7", toxicity=False))
    ok(trial.event("S-7", term="Mrs X fell", grade=5)), ok(trial.event("S-7", "2", term="Mrs X bled", grade=None))
    ok(trial.event("N-1", term="CRS", grade=1))
    assert {"event_term_unknown", "event_not_graded", "severe_event_without_toxicity"} <= set(cautions(trial.decision))
    north = trial.as_role("coordinator", sites=["North"])
    seen = json.dumps([*read_everything(north), north.every("/events")]) + north.get("/report").text
    assert ("S-7" in seen, "Mrs X" in seen, "mrsx" in seen, "N-1" in seen, "Related death" in seen) == (False,) * 3 + (
        True,
    ) * 2
    for reply in (north.get("/patients/S-7/events/1"), north.get("/patients/S-7/events"), north.event("S-7", grade=5)):
        assert "S-7" not in refused(reply, 404, "patient_not_found")
    refused(trial.as_role("pharmacist").get("/events"), 403)


class TestBlinding:
    def run_on(self, arm, start, outside, act):
        """Give all that a blinded coordinator and a receiver see when the patient is on that arm."""
        trial = start(design=BQD, stopping_rules=[DEATH, CLOSE, AUC])
        ok(trial.put("P1", arm=arm, started_at="2026-02-01"), 201)
        list_messages, blinded = listen(trial, outside), trial.as_role("coordinator")
        replies = [reply.json() for reply in act(trial, blinded)]
        audit = [
            {name: entry[name] for name in ("action", "subject", "old", "new")} for entry in blinded.every("/audit")
        ]
        seen = [replies, blinded.decision, blinded.every("/patients"), blinded.every("/events"), audit, list_messages()]
        about, *readings, export = read_everything(blinded)
        assert about.pop("procedures") == export["trial"].pop("procedures")  # the protocol is no secret
        assert leaks([about, readings, export]) == []
        return json.loads(json.dumps(seen).replace(trial.id, ""))

    @pytest.mark.parametrize(
        "act",
        [
            lambda _, blinded: [blinded.event("P1", term="Sepsis", grade=4)],
            lambda _, blinded: [blinded.event("P1", term="Sepsis", grade=None)],
            lambda _, blinded: [blinded.event("P1", term="Sepsis", grade=5)],
            lambda _, blinded: [blinded.patch("P1", measures={"AUC": 7777})],
        ],
    )
    def test_placebo_and_the_drug_look_the_same(self, start, outside, act):
        on_placebo, on_drug = (self.run_on(arm, start, outside, act) for arm in (0, 3))
        assert (on_placebo, "7777" in json.dumps(on_drug)) == (on_drug, False)

    def test_nothing_shows_whose_measure_the_laboratory_recorded(self, start):
        trial = start("..", BQD, stopping_rules=[AUC])
        blinded = trial.as_role("coordinator")
        before = blinded.every("/patients"), blinded.every("/audit")
        assert ok(trial.patch("P1", measures={"AUC": 12}))["measures"] == {"AUC": 12}
        assert (blinded.every("/patients"), blinded.every("/audit")) == before
        assert blinded.every("/decisions")[-1]["patients"] == before[0]
        assert "AUC" not in blinded.get("/export", format="csv").text

    @pytest.mark.parametrize("on_record", [None, 12, 13])
    def test_the_reply_is_the_same_whatever_measure_is_on_record(self, start, on_record):
        trial = start(".", BQD, stopping_rules=[AUC])
        ok(trial.patch("P1", measures=on_record and {"AUC": on_record}))
        blinded, number = trial.as_role("coordinator"), trial.decision["number"]
        preview = ok(blinded.upload("patient_id,AUC\nP1,12", dry_run=True))
        assert (preview["changed"], "reason_required" in json.dumps(preview)) == (1, False)
        reply = ok(blinded.patch("P1", measures={"AUC": 12}))
        assert (reply["decision"]["number"], reply["version"], reply["measures"]) == (number + 1, 1, None)
        ok(blinded.put("P1", measures=None, reason="The record as it was read."))
        assert ok(trial.get("/patients/P1"))["measures"] == {"AUC": 12}

    def test_erasing_a_measure_does_not_show_whether_there_was_one(self, start):
        trial = start("..", BQD, stopping_rules=[AUC])
        ok(trial.patch("P1", measures={"AUC": 12}))
        blinded = trial.as_role("coordinator")
        assert len({refused(blinded.patch(name, measures={"AUC": None}), 403) for name in ("P1", "P2")}) == 1


def test_the_chance_that_a_rule_fires(api):
    request = {"rule": {"events": "toxicity", "at_least": 2}, "patients": 10, "rates": [0.1, 1]}
    low, certain = ok(api.post("/v1/stopping-rules/characteristics", request))["results"]
    assert (round(low["prob_fires"], 4), certain) == (0.2639, {"rate": 1, "prob_fires": 1, "mean_patients": 2})
    assert "measure" in refused(api.post("/v1/stopping-rules/characteristics", request | {"rule": AUC}), 422)
