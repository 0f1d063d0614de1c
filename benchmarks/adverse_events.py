"""The time to record one adverse event over HTTP, in a trial that has 500 patients, 5,000 events and 20 rules."""

import random
import tempfile
from contextlib import closing
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path

from benchmarks.timing import milliseconds, report
from decision_engines.trial.adverse_events import AdverseEvent
from models.database import Database
from service.access.roles import Actor, Right
from service.conduct.events import EventsImported
from service.conduct.transactions import changing
from tests.support import databases
from tests.support.server import ok, serving_process
from tests.support.variants import example

PATIENTS, EVENTS, START = 500, 5000, datetime(2026, 3, 1, tzinfo=UTC)
TERMS = [f"Term {number}" for number in range(200)]
RULES = [
    {
        "name": f"Rule {number}",
        "events": {"min_grade": 1 + number % 5, "terms": TERMS[number::4] if number % 2 else None, "within_days": 90},
        "scope": ("trial", "dose")[number // 10],
        "same_term": number % 3 == 0,
        "at_least": 2000,
    }
    for number in range(20)
]


def fill(api):
    rng = random.Random(1)
    trial = api.trial(example("boin", max_patients=5000), procedures={"stopping_rules": RULES})
    rows = (
        f"P{number},{min(number // 3 + 1, 3)},{number % 3 == 2 < number // 2},2026-03-01\n"
        for number in range(PATIENTS)
    )
    ok(trial.upload("patient_id,arm,toxicity,started_at\n" + "".join(rows)))
    events = [
        AdverseEvent(
            f"P{number % PATIENTS}",
            str(number),
            rng.choice(TERMS),
            rng.choices([1, 2, 3, 4], [50, 30, 15, 5])[0],
            onset=START + timedelta(days=rng.randrange(120)),
        )
        for number in range(EVENTS)
    ]
    with (
        closing(Database(api.database_url)) as database,
        changing(database, Actor("benchmark", "statistician"), trial.id, Right.RECORD) as locked,
    ):
        locked.make(EventsImported(events, {"source": "file"}))
    return trial


if __name__ == "__main__":
    for backend in ("sqlite", "postgresql"):
        with (
            tempfile.TemporaryDirectory() as folder,
            databases.temporary(backend, Path(folder), durable=True) as url,
            serving_process(url, Path(folder)) as api,
        ):
            trial = fill(api)
            calls = (partial(trial.event, f"P{number}", "new", term=TERMS[number], grade=3) for number in range(100))
            times = milliseconds(lambda call=call: ok(call(), 201) for call in calls)
            report(f"{backend}: record an event", times, limit=50)
