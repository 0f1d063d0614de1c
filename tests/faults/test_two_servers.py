"""Two server processes on one database: races, an outage, and a backup under load."""

import shutil
import threading
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest

from tests.faults.writers import under_load, wait_for_more
from tests.support import databases
from tests.support.command import run, verified
from tests.support.server import ok, refused, serving, serving_process
from tests.support.variants import example

pytestmark = pytest.mark.slow

CLIENTS = 32


@pytest.fixture(scope="module")
def servers(backend, tmp_path_factory):
    """Two server processes on one database."""
    with ExitStack() as stack:
        url = stack.enter_context(databases.temporary(backend, tmp_path_factory.mktemp("data"), durable=True))
        yield [stack.enter_context(serving_process(url, tmp_path_factory.mktemp("output"))) for _ in range(2)]


def race(servers, trial, act):
    """Client n calls `act(trial, n)` through server n % 2, and all start together."""
    start = threading.Barrier(CLIENTS)

    def client(number):
        start.wait()
        return act(trial.seen_by(servers[number % 2]), number)

    with ThreadPoolExecutor(CLIENTS) as pool:
        return list(pool.map(client, range(CLIENTS)))


def check_one_chain(trial, entries):
    trail = trial.every("/audit")
    assert [each["sequence"] for each in trail] == list(range(1, entries + 1))
    assert [each["previous_hash"] for each in trail] == ["0" * 64, *(each["hash"] for each in trail[:-1])]
    verified(trial.api.database_url, trial.id)


@pytest.mark.parametrize(
    ("design", "history", "slots_by_round"),
    [
        (example("efftox", max_patients=8), "1N", [2, 3, 2]),
        (example("maxed", min_patients=6, max_patients=6), "1E 2E", [4]),
    ],
    ids=["cohorts", "randomized"],
)
def test_32_clients_race_for_the_last_slots(servers, design, history, slots_by_round):
    trial = servers[0].trial(design, history)
    for stage, slots in enumerate(slots_by_round):
        # Each patient is sent to both servers at once.
        replies = race(servers, trial, lambda mine, number, stage=stage: mine.enroll(f"{stage}-{number // 2}"))
        assert Counter(reply.status_code for reply in replies) == {201: slots, 200: slots, 409: CLIENTS - 2 * slots}
        for first, second in zip(replies[::2], replies[1::2], strict=True):
            if first.is_success:
                assert first.json() == second.json()
                ok(trial.patch(first.json()["patient_id"], toxicity=False, efficacy=True))
    enrolled = sum(slots_by_round)
    assert [each["randomization_number"] for each in trial.every("/enrollments")] == list(range(1, enrolled + 1))
    assert len(trial.every("/patients")) == design["max_patients"]
    check_one_chain(trial, 1 + trial.recorded + 2 * enrolled)


def test_of_32_guarded_edits_one_wins(servers):
    trial = servers[0].trial(example("boin"), "1N")
    replies = race(servers, trial, lambda mine, number: mine.patch("P1", {"If-Match": '"1"'}, site=str(number)))
    assert Counter(reply.status_code for reply in replies) == {200: 1, 412: CLIENTS - 1}
    check_one_chain(trial, 3)


def test_an_approval_that_races_a_correction_never_opens_the_wrong_dose(servers):
    """The committee sees 1 of 3 at the second dose, and approves staying. Without that toxicity BOIN would go up."""
    for turn in range(4):
        trial = servers[0].trial(example("boin"), "1NNN 2NNT", procedures={"review": "every_cohort"})
        seen = trial.decision["number"]

        def act(mine, number, turn=turn, seen=seen):
            if number == 9 * turn:
                return mine.patch("P6", toxicity=False, reason="Not related.")
            return mine.approve(decision_number=seen) if number % 4 < 2 else mine.enroll(f"E{number}")

        assert {reply.status_code for reply in race(servers, trial, act)} <= {200, 201, 409}
        assert {each["arm"] for each in trial.every("/enrollments")} <= {2}
        assert (trial.decision["status"], trial.decision["slots"]) == ("waiting", 0)
        actions = [each["action"] for each in trial.every("/audit")]
        assert (actions[-1], actions.count("cohort_approved") <= 1) == ("patient_changed", True)
        verified(trial.api.database_url, trial.id)


def test_no_enrollment_commits_after_the_event_that_fires_a_halt(servers):
    rule = {"name": "Related death", "events": {"min_grade": 5}, "at_least": 1}
    for turn in range(4):
        trial = servers[0].trial(example("maxed", max_patients=200), "1E", procedures={"stopping_rules": [rule]})

        def act(mine, number, turn=turn):
            if number == 9 * turn:
                return [mine.event("P1", term="Sepsis", grade=5)]
            return [mine.enroll(f"E{number}-{each}") for each in range(2)]

        replies = [reply for each in race(servers, trial, act) for reply in each]
        enrolled = {each["patient_id"] for each in trial.every("/enrollments")}
        assert Counter(reply.status_code for reply in replies) == +Counter(
            {201: len(enrolled) + 1, 409: 62 - len(enrolled)}
        )
        assert trial.every("/audit")[-1]["action"] == "event_recorded"
        assert (trial.decision["status"], set(trial.decision["do_not_dose"])) == ("suspended", enrolled)
        verified(trial.api.database_url, trial.id)


def test_reservations_that_race_enrollments_never_overfill_a_cohort(servers):
    for _ in range(3):
        trial = servers[0].trial(example("boin", max_patients=6), "1NNN")
        replies = race(servers, trial, lambda mine, n: (mine.reserve if n % 4 < 2 else mine.enroll)(f"E{n}"))
        assert Counter(reply.status_code for reply in replies) == {201: 3, 409: CLIENTS - 3}
        holders = {reply.json()["patient_id"] for reply in replies if reply.is_success}
        race(servers, trial, lambda mine, number: mine.enroll(f"E{number}"))
        assert {each["patient_id"] for each in trial.every("/enrollments")} == holders
        verified(trial.api.database_url, trial.id)


def test_one_server_never_repeats_a_decision_or_a_token_that_the_other_has_outdated(servers):
    one, other = servers
    trial = one.trial(example("boin"))
    issued = ok(one.post("/v1/tokens", {"name": "EDC", "role": "coordinator"}))
    reader = trial.seen_by(other.using(issued["token"]))
    for number in range(6):
        written = ok(trial.put(f"P{number}", arm=1, toxicity=False))["decision"]
        assert [reader.decision, reader.decision] == [written, written]
    one.request("DELETE", f"/v1/tokens/{issued['id']}")
    refused(reader.get("/decision"), 401)


def test_the_database_goes_away_and_comes_back(servers):
    trial = servers[0].trial(example("boin"), "1NN")
    before = [trial.seen_by(api).decision for api in servers * 2]
    with under_load(servers[0]) as writers:
        with databases.taken_away(servers[0].database_url):
            for api in servers:
                mine = trial.seen_by(api)
                for reply in (api.get("/readyz"), mine.get("/decision"), mine.enroll("A"), mine.upload("id")):
                    refused(reply, 503, "database_unavailable")
                    assert reply.headers["retry-after"] == "5"
                page = api.get("/")
                assert (page.status_code, page.headers["retry-after"], "<h1>" in page.text) == (503, "5", True)
                ok(api.get("/healthz"))
        for api in servers:
            ok(api.get("/readyz"))
        assert [trial.seen_by(api).decision for api in servers * 2] == before
        ok(trial.seen_by(servers[1]).enroll("A"), 201)
        wait_for_more(writers)
    for writer in writers:
        writer.check(servers[1])
        verified(servers[0].database_url, writer.trial.id)


def test_a_backup_taken_under_load_restores_to_a_service_that_verifies(backend, servers, tmp_path):
    if backend == "postgresql" and not shutil.which("pg_dump"):
        pytest.skip("pg_dump is not installed.")
    with under_load(servers[0]) as writers:
        before = {writer: len(writer.replies) for writer in writers}
        assert run("backup", tmp_path / "copy", url=servers[0].database_url).exit_code == 0
        wait_for_more(writers)
    with databases.restored(backend, tmp_path, tmp_path / "copy") as url, serving(url) as api:
        for writer in writers:
            writer.check(api, at_least=before[writer])
        ok(writers[0].trial.seen_by(api).enroll("after the restore"), 201)
        verified(url)
