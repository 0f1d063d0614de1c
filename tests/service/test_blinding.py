"""A blinded caller learns no arm, per-arm figure or probability, by any route."""

import re
import uuid

import pytest

from decision_engines import ENGINES
from tests.support.databases import on_alternate_databases
from tests.support.routes import operations
from tests.support.server import ok, refused
from tests.support.variants import example

CALCULATORS = ("/v1/evaluate", "/v1/replay", "/v1/pathways", "/v1/designs", "/v1/simulations", "/v1/calibrations")
TELLING_KEY = re.compile(
    r"arm|(?<!do_not_)(?<!incomplete_)dose|amount|held_by|prob|estimate|conclusion|cohort|track|stage|design$|hash|head|seed|closed"
)
TELLING_TEXT = re.compile(r"\barm\b|placebo|\bunobtainium\b|\d%|probabilit|escalation", re.IGNORECASE)


def leaks(value, key=""):
    if value in (None, [], {}):
        return []
    if TELLING_KEY.search(key) or isinstance(value, float) or (isinstance(value, str) and TELLING_TEXT.search(value)):
        return [(key, value)]
    if isinstance(value, dict):
        return [leak for name, item in value.items() for leak in leaks(item, name)]
    return [leak for item in value for leak in leaks(item)] if isinstance(value, list) else []


def walk(admin, api, trial, *, everywhere=False, may_unblind=True):
    """The leaks in every reply of every route. One that names no trial must not vary with the caller's trials.

    The calculators, which are slow and store nothing, are tried only with `everywhere`.
    """
    stranger = admin.as_role("coordinator", trials=["another"])
    found = []
    # A halt comes last, so that the other routes meet the trial as it was.
    for operation in sorted(operations(admin), key=lambda each: each.path.endswith("/halts")):
        if operation.path.endswith("/unblinding") and not may_unblind:
            continue
        if operation.path.startswith(CALCULATORS) and not everywhere:
            continue
        bodies = (
            [*operation.bodies, {"arm": 1}, {"arm": 99}, {"toxicity": "x"}] if operation.bodies != [None] else [None]
        )
        files = [*operation.files, "patient_id,arm,toxicity\nP1,2,\nP3,9,no", "patient_id,dose,site\nP1,1,West"]
        sent = [{"content": file} for file in files] if operation.files else [{"json": body} for body in bodies]
        for payload, query in ((payload, query) for payload in sent for query in operation.queries):
            address = operation.address(trial=trial.id, patient="P1")
            reply = api.request(operation.method, address, params=query, **payload)
            assert reply.status_code < 500
            if "{trial}" not in operation.path:
                other = stranger.request(operation.method, address, params=query, **payload)
                if not reply.is_success or reply.text == other.text:
                    continue
            content = reply.json() if "json" in reply.headers.get("content-type", "") else reply.text
            if isinstance(content, str):
                content = re.sub(r"(?s)<style>.*?</style>|<meta.*?>", "", content)
            if reply.status_code == 422:  # it echoes the caller's own field names
                content = [re.sub(r"\barm\b|the fields are.*", "", content["detail"])]
            elif operation.files and reply.is_success:  # and so does the list of a file's unread columns
                content["warnings"] = [each for each in content["warnings"] if each["code"] != "columns_ignored"]
            if operation.path == "/metrics":
                content = [line for line in content.splitlines() if trial.id in line]
            found += [(operation.path, leak) for leak in leaks(content)]
    return found


def blinded_trial(api, kind):
    about = ENGINES[kind].about
    design = example(kind, **{"dose_unit_a" if "doses_a" in about.example else "dose_unit": "unobtainium"})
    return api.trial(design, about.example_history, blinded=True, trial_id=uuid.uuid4().hex)


def leave_out_doses(kind, found):
    """In an ascending-dose study, a cohort's dose is no secret."""
    if kind != "ascending_dose":
        return found
    proposed = re.compile(r"(?<=not to be given yet: )\d+ patients? at \d+ unobtainium")
    others = [(path, key, value) for path, (key, value) in found if key != "next_dose"]
    return [(path, key) for path, key, value in others if key or leaks(proposed.sub("", value))]


@pytest.mark.parametrize("kind", on_alternate_databases(ENGINES))
@pytest.mark.slow
def test_no_route_unblinds_a_coordinator(api, kind):
    trial = blinded_trial(api, kind)
    coordinator = api.as_role("coordinator", trials=[trial.id])
    ok(trial.patch("P2", arm=1, toxicity=True, reason="Was given 1 unobtainium, arm 1."))
    found = walk(api, coordinator, trial, everywhere=kind == "efftox")
    assert leave_out_doses(kind, found) == []

    # That toxicity ends some designs, which then go on only at a named dose.
    ok(trial.override("reopen_trial", arm=1) if trial.decision["status"] == "stopped" else trial.override("resume"))
    ok(trial.override("suspend", reason="Arm 2 looks toxic, and placebo does not."))
    assert leave_out_doses(kind, walk(api, coordinator, trial)) == []
    ok(trial.override("end_trial", reason="Arm 2 looks toxic."))
    assert leave_out_doses(kind, walk(api, coordinator, trial)) == []


@pytest.mark.parametrize("kind", on_alternate_databases(["efftox", "seamless"]))
@pytest.mark.slow
def test_nor_a_blinded_monitor_or_an_investigator_before_or_after_one_patient_is_unblinded(api, kind):
    trial = blinded_trial(api, kind)
    monitor, investigator = api.as_role("monitor", [trial.id]), api.as_role("investigator", [trial.id])

    def leaks_to_both():
        return walk(api, monitor, trial) + walk(api, investigator, trial, may_unblind=False)

    assert leaks_to_both() == []
    ok(trial.override("resume"))
    given = ok(trial.seen_by(investigator).unblind("P1", "Is it unobtainium?"), 201)
    assert given["arm"] == ok(trial.get("/patients/P1"))["arm"]
    ok(trial.seen_by(investigator).patch("P1", toxicity=True, reason="It was arm 1."))
    assert leaks_to_both() == []
    assert {path.rpartition("/")[2] for path, _ in walk(api, investigator, trial)} == {"unblinding"}


@pytest.mark.parametrize("kind", on_alternate_databases(["boin", "bqd"]))
@pytest.mark.slow
def test_nor_does_any_route_of_a_trial_with_procedures(api, kind):
    trial = blinded_trial(api, kind)
    coordinator = api.as_role("coordinator", trials=[trial.id])
    procedures = {"review": "every_cohort", "sentinel": {"hours": 24, "needs_approval": True}}
    ok(trial.set("procedures", {"procedures": procedures, "reason": "Arm 2 is new."}))
    ok(trial.approve(reference="Minutes on arm 2, 20 unobtainium"))
    ok(trial.reserve("R"))
    assert walk(api, coordinator, trial) == []
    ok(trial.halt("Arm 2 looks toxic."))
    assert walk(api, coordinator, trial) == []


@pytest.mark.only_on("sqlite")
def test_the_walk_finds_what_an_unblinded_caller_is_shown(api):
    trial = blinded_trial(api, "efftox")
    monitor = api.as_role("monitor", trials=[trial.id], blinded=False)
    paths = {path.rpartition("/")[2] for path, _ in walk(api, monitor, trial)}
    assert {"decision", "decisions", "patients", "pathways", "export", "audit"} <= paths


def test_a_coordinator_enrolls_and_records_without_an_arm(api):
    trial = api.trial(blinded=True)
    coordinator = trial.as_role("coordinator")
    assignment = ok(coordinator.enroll("A"), 201)
    assert (assignment["arm"], assignment["dose"], assignment["randomization_number"]) == (None, None, 1)
    assert ok(coordinator.put("A", toxicity=False, efficacy=True))["decision"]["slots"] == 2
    guesses = {refused(coordinator.patch("A", arm=arm), 403, "blinded") for arm in (1, 2, 99)}
    assert len(guesses) == 1
    assert ok(trial.get("/patients/A"))["arm"] == 1


def test_unblinded_reads_are_audited_in_a_blinded_trial_only(api):
    def reads(trial):
        return [(e["role"], e["subject"]) for e in trial.every("/audit") if e["action"] == "unblinded_read"]

    blinded, open_label = api.trial(blinded=True), api.trial()
    for trial in (blinded, open_label):
        ok(trial.as_role("coordinator").get("/decision"))
        ok(trial.as_role("monitor", blinded=False).get("/decision"))
        ok(trial.as_role("pharmacist").get("/enrollments"))
    assert reads(blinded) == [("monitor", "decision"), ("pharmacist", "assignments")]
    assert reads(open_label) == []
    assert blinded.verification["valid"]


def test_a_refusal_shows_no_arm_even_to_a_statistician_since_it_is_not_logged(api):
    trial = api.trial(example("boin"), "1NN", blinded=True)
    ok(trial.enroll("A"))
    assert "changes arm;" in refused(trial.patch("P1", arm=2), 422, "reason_required")
    ok(trial.override("end_trial"))
    assert (
        refused(trial.enroll("B"), 409) == "No slot is open. Do not dose A. The trial has stopped. Enroll nobody else."
    )


def test_a_selection_that_waits_for_one_arm_does_not_tell_who_is_on_it(api):
    trial = api.trial(example("maxed"), blinded=True)
    rows = [f"P{n},{1 + n % 2},{n % 2 == 0 or n < 14}" for n in range(24)]
    ok(trial.upload("\n".join(["patient_id,arm,efficacy", *rows])))
    assert trial.decision["waiting_for"] == [f"P{n}" for n in range(0, 24, 2)]
    blind = trial.as_role("coordinator").decision
    assert (blind["waiting_for"], blind["summary"]) == ([], "Wait for the outcomes of those who are pending.")
