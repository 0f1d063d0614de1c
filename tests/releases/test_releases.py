"""Every release's stored databases open whole, verify, and go on."""

import gzip
import json
import sqlite3
from contextlib import closing

import psycopg
import pytest
from sqlalchemy import select

from models.database import Database
from models.tables import RedcapRow, WebhookRow
from service import __version__
from tests.releases.record import HERE, SECRET_KEY
from tests.service.test_access import Browser
from tests.support.command import verified
from tests.support.server import ok, refused, serving

RELEASES = sorted(each.parent.name for each in HERE.glob("*/sqlite.sql.gz"))


def stored(release, name):
    return gzip.decompress((HERE / release / name).read_bytes()).decode()


def load(url, sql):
    if url.startswith("sqlite"):
        with closing(sqlite3.connect(url.removeprefix("sqlite:///"))) as connection:
            connection.executescript(sql)
    else:
        with psycopg.connect(url, client_encoding="utf8") as connection:
            connection.execute(sql)


def check_kept(then, now, place):
    """A later release may add fields, and the trail and the decisions may have grown."""
    if isinstance(then, dict):
        for name in then.keys() - {"last_used_at"}:  # which reading it changes
            check_kept(then[name], now[name], f"{place}.{name}")
    elif isinstance(then, list):
        assert len(now) == len(then) or (len(now) > len(then) and place.endswith((".audit", ".decisions"))), place
        for index, value in enumerate(then):
            check_kept(value, now[index], f"{place}.{index}")
    else:
        assert now == then, place


def test_this_version_has_its_databases():
    assert __version__ in RELEASES, "Run: python -m tests.releases.record"


@pytest.mark.parametrize("release", RELEASES)
def test_a_released_database_opens_whole_and_goes_on(release, backend, database_url):
    load(database_url, stored(release, f"{backend}.sql.gz"))
    expected = json.loads(stored(release, f"{backend}.json.gz"))
    with serving(database_url, secret_key=SECRET_KEY) as api:
        for path, reply in expected["replies"].items():
            check_kept(reply, ok(api.get(path)), path)
        for path, text in expected.get("pages", {}).items():
            assert text in api.client.get(path, headers={"Cookie": Browser(api).cookie}).text
        ok(api.using(expected["secrets"]["coordinator"]).get("/v1/trials/bqd/decision"))
        refused(api.using(expected["secrets"]["revoked"]).get("/v1/trials"), 401)
        with closing(Database(database_url)) as database, database.read() as session:
            sealed = [session.scalar(select(each)) for each in (WebhookRow.sealed_secret, RedcapRow.sealed_token)]
        assert list(map(api.app.state.outbound.unseal, sealed)) == [expected["secrets"]["webhook"], "made-up"]

        for trial_id, export in expected["exports"].items():
            trial = api.existing(trial_id)
            now = ok(trial.get("/export"))
            # The rest of an export is as of today: its version, and what time and syncing have brought.
            for part in ("designs", "patients", "assignments", "decisions", "audit"):
                check_kept(export[part], now[part], f"{trial_id}.{part}")
            if any(each["patient_id"] == "pending" for each in export["assignments"]):
                ok(trial.patch("pending", toxicity=False, efficacy=True))
                assert ok(trial.enroll("next"), 201)["randomization_number"] == 2
        assert verified(database_url).count("ok  ") == 1 + len(expected["exports"])
