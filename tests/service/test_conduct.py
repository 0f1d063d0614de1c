"""The rules of conduct, over HTTP."""

import hashlib
import hmac
from concurrent.futures import ThreadPoolExecutor

from service.conduct import decisions
from service.conduct.randomization import draw
from tests.support.designs import PROSTATE, codes, column, next_arm
from tests.support.server import ok, refused


def test_enrollment_fills_a_cohort_then_waits(api):
    trial = api.trial()
    replies = [ok(trial.enroll(name), 201) for name in ("007", "7", "01/003")]
    assert [(each["arm"], each["randomization_number"]) for each in replies] == [(1, 1), (1, 2), (1, 3)]
    assert replies[0]["dose"] == {"arm": 1, "amount": 1, "unit": "mcL/kg", "label": "1 mcL/kg"}
    assert "007, 7 and 01/003" in refused(trial.enroll("4"), 409, "no_open_slot")
    assert ok(trial.enroll("007"), 200) == replies[0]
    for name in trial.decision["waiting_for"]:
        last = ok(trial.patch(name, toxicity=False, efficacy=False))
    assert last["decision"] == trial.decision
    assert trial.decision["summary"] == "Treat the next 3 patients at 2 mcL/kg (arm 2)."


def test_a_recorded_patient_cannot_also_be_assigned(api):
    refused(api.trial(history="1N").enroll("P1"), 409, "already_recorded")


def test_the_next_dose_follows_corrected_data(api):
    trial = api.trial(history="1NNN 2ENN")
    assert next_arm(trial.decision) == 3
    for name in ("P4", "P5", "P6"):
        ok(trial.patch(name, toxicity=True, efficacy=name != "P6", reason="Late laboratory report."))
    for name in ("P1", "P2"):
        ok(trial.patch(name, efficacy=True, reason="Scan re-read."))
    expected = ok(api.post("/v1/evaluate", {"design": PROSTATE, "history": "1EEN 2BBT"}))
    assert next_arm(expected) < 3
    assert (trial.decision["status"], next_arm(trial.decision)) == ("enrolling", next_arm(expected))


def test_a_correction_never_silently_reopens_a_stopped_trial(api):
    trial = api.trial(history="1TTT")
    conclusion = trial.decision["conclusion"]
    for name in ("P1", "P2", "P3"):
        ok(trial.patch(name, toxicity=False, reason="Entered in the wrong column."))
    decision = trial.decision
    assert (decision["status"], decision["conclusion"]) == ("stopped", conclusion)
    assert codes(decision["warnings"]) == ["no_longer_supported"]
    refused(trial.enroll("P4"), 409)
    resumed = ok(trial.override("reopen_trial"))
    assert (resumed["status"], next_arm(resumed), resumed["warnings"]) == ("enrolling", 2, [])


def test_facts_are_accepted_after_a_stop_and_it_stands(api):
    trial = api.trial(history="1TTT 1EEE")
    decision = trial.decision
    assert (decision["status"], column(decision, "patients")[0]) == ("stopped", 6)
    assert codes(decision["warnings"]) == ["no_longer_supported", "protocol_deviation"]


def test_a_patient_given_another_dose_than_assigned_is_a_deviation(api):
    trial = api.trial()
    ok(trial.enroll("A"))
    patient = ok(trial.patch("A", arm=2, toxicity=False, reason="Dispensing error."))
    assert codes(patient["decision"]["warnings"]) == ["wrong_dose_given", "protocol_deviation"]
    assert ok(trial.enroll("A"), 200)["arm"] == 1
    assert ok(trial.patch("A", arm=1, reason="The log was misread."))["decision"]["warnings"] == []


def test_changing_a_value_needs_a_reason_and_filling_one_in_does_not(api):
    trial = api.trial()
    ok(trial.put("A", arm=1, toxicity=False, site="Zürich"), 201)
    ok(trial.patch("A", efficacy=True), 200)
    before = ok(trial.get("/export"))
    for change in ({"toxicity": True}, {"toxicity": None}, {"evaluable": False}, {"arm": 2}, {"site": "Bern"}):
        assert next(iter(change)) in refused(trial.patch("A", **change), 422, "reason_required")
    assert "efficacy from true to null" in refused(trial.put("A", arm=1, efficacy=None), 422, "reason_required")
    ok(trial.put("A", arm=1, toxicity=False, efficacy=1), 200)
    assert ok(trial.get("/export")) == before

    ok(trial.patch("A", toxicity=True, reason="Grade 3 on review."))
    entry = trial.every("/audit")[-1]
    assert (entry["old"]["toxicity"], entry["new"]["toxicity"], entry["new"]["site"]) == (False, True, "Zürich")
    assert (entry["actor"], entry["reason"], entry["at"][-1]) == ("first admin", "Grade 3 on review.", "Z")


def test_if_match_guards_an_edit(api):
    trial = api.trial()
    tag = trial.put("A", arm=1).headers["etag"]
    assert trial.get("/patients/A").headers["etag"] == tag
    ok(trial.patch("A", {"If-Match": tag}, toxicity=False))
    refused(trial.patch("A", {"If-Match": tag}, efficacy=True), 412, "stale_version")
    refused(trial.put("B", {"If-Match": "*"}, arm=1), 412)
    assert ok(trial.get("/patients/A"))["efficacy"] is None


def test_a_starting_time_is_kept_in_utc(api):
    trial = api.trial()
    ok(trial.put("A", arm=1, started_at="2026-03-01T09:30:00.25+02:00"))
    ok(trial.patch("A", started_at="2026-03-01T07:30:00.250Z"), 200)
    patient = ok(trial.get("/patients/A"))
    assert (patient["started_at"], patient["version"]) == ("2026-03-01T07:30:00.250000Z", 1)
    assert trial.verification["valid"]


def test_racing_enrollments_never_overfill_a_cohort(api):
    trial = api.trial()
    with ThreadPoolExecutor(16) as pool:
        replies = list(pool.map(trial.enroll, [f"P{number % 8}" for number in range(16)]))
    assert sorted(reply.status_code for reply in replies) == [200] * 3 + [201] * 3 + [409] * 10
    assert trial.verification["assignments"] == 3


def test_past_decisions_keep_their_data_and_versions(api):
    trial = api.trial(history="1NNN")
    then = trial.decision
    ok(trial.patch("P1", toxicity=True, reason="Review."))
    past = ok(trial.get(f"/decisions/{then['number']}"))
    assert past == then | {"patients": past["patients"]}
    assert [patient["toxicity"] for patient in past["patients"]] == [False] * 3
    history = trial.every("/decisions")
    assert [len(each["patients"]) for each in history] == [0, 1, 2, 3, 3]
    assert history[-1]["patients"] == trial.every("/patients")
    refused(trial.get("/decisions/6"), 404)


def test_the_seed_is_secret_until_the_end_and_then_proves_itself(api):
    trial = api.trial(history="1N")
    refused(trial.get("/seed"), 409, "trial_not_ended")
    ok(trial.override("end_trial"))
    (seed,) = ok(trial.get("/seed"))["seeds"]
    assert hashlib.sha256(bytes.fromhex(seed["seed"])).hexdigest() == trial.every("/audit")[0]["new"]["seed_sha256"]
    assert seed["seed"] not in trial.get("/export").text

    ok(trial.override("reopen_trial"))
    refused(trial.get("/seed"), 409)
    ok(trial.enroll("P2"))
    assert trial.every("/audit")[-1]["new"]["seed_generation"] == 2
    assert trial.verification["valid"]


def test_a_draw_follows_the_documented_recipe():
    seed = "ab" * 32
    for number in range(1, 200):
        uniform = int(hmac.new(bytes.fromhex(seed), b"%d" % number, "sha256").hexdigest()[:16], 16) / 2**64
        assert draw(seed, number, {3: 0.5, 0: 0.2, 1: 0.0, 2: 0.3}) == (
            0 if uniform < 0.2 else 2 if uniform < 0.5 else 3
        )


def test_lists_come_in_pages(api):
    trial = api.trial(history="1NNN 2EN")
    first = ok(trial.get("/patients", limit=3))
    second = ok(trial.get("/patients", limit=3, cursor=first["next"]))
    assert [each["patient_id"] for each in first["items"] + second["items"]] == ["P1", "P2", "P3", "P4", "P5"]
    assert second["next"] is None
    assert "cursor" in refused(trial.get("/patients", cursor="nonsense"), 422)


def test_the_csv_export_keeps_users_text_as_text(api):
    trial = api.trial(trial_id='Étude "7"; x')
    ok(trial.put("=1+1", arm=3, toxicity=True, site='-Zürich, "West"'))
    reply = trial.get("/export", format="csv")
    assert reply.headers["content-disposition"] == "attachment; filename*=UTF-8''%C3%89tude%20%227%22%3B%20x.csv"
    assert reply.text.splitlines()[1] == '''\'=1+1,3,4 mcL/kg,true,,true,1,,"'-Zürich, ""West""",,,1,true,,false'''


def test_the_last_cohort_number_is_not_run_past(api):
    trial = api.trial(PROSTATE | {"cohort_size": 1})
    ok(trial.put("A", arm=1, toxicity=False, efficacy=False, cohort=1_000_000))
    assert "give the last cohort a lower one" in refused(trial.enroll("B"), 422, "limit_exceeded")
    assert trial.verification["valid"]


def test_a_page_of_decisions_is_cut_short_where_their_patients_are_many(api, monkeypatch):
    monkeypatch.setattr(decisions, "_PATIENTS_A_PAGE", 9)
    trial = api.trial(history="1NNN 2N")
    assert [each["number"] for each in ok(trial.get("/decisions"))["items"]] == [1, 2]
    assert [len(each["patients"]) for each in trial.every("/decisions")] == [0, 1, 2, 3, 4]
