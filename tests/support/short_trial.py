"""A few requests that store each kind of value that a database's settings could bend."""

from concurrent.futures import ThreadPoolExecutor

from tests.support.server import ok
from tests.support.variants import example

TITLE, SITE = "TNF-α ≤ 5 µg, 東京 \\n", "Αθήνα"
EFFICACY = 0.1 + 0.2  # it takes all 17 digits
STARTED_AT = "2026-02-03T23:30:00.250000Z"  # as valid with the day and the month swapped


def run_a_short_trial(api):
    trial = api.trial(example("bqd", endpoint={"type": "continuous"}), title=TITLE)
    ok(trial.put("Ω-1", arm=1, toxicity=False, efficacy=EFFICACY, site=SITE, started_at=STARTED_AT), 201)
    limited = trial.seen_by(api.as_role("coordinator", [trial.id], expires_at="2099-02-03T00:00:00Z"))

    def read_back(_):
        patient = ok(limited.get("/patients/Ω-1"))
        return ok(limited.get())["title"], patient["site"], patient["efficacy"], patient["started_at"]

    racing = api.trial(example("boin"))
    with ThreadPoolExecutor(6) as pool:
        assert set(pool.map(read_back, range(18))) == {(TITLE, SITE, EFFICACY, STARTED_AT)}
        statuses = sorted(reply.status_code for reply in pool.map(racing.enroll, "ABCDEF"))
    assert statuses == [201] * 3 + [409] * 3
    assert [trial.verification["valid"], racing.verification["valid"]] == [True, True]
