"""`trialhelm copy-database`."""

import json
from contextlib import closing
from datetime import UTC, datetime

import pytest
from sqlalchemy import select

from decision_engines import ENGINES
from migrations import migrate
from models import copying, postgresql
from models.database import Database
from models.tables import (
    Base,
    DeliveryRow,
    DraftRow,
    PatientRow,
    RedcapRow,
    SignOnRow,
    UnblindingNoteRow,
    UnsentFormRow,
    WebhookRow,
)
from service.cli import shared
from service.conduct import trials
from service.jobs import drafts
from tests.releases.record import SECRET_KEY
from tests.releases.test_releases import RELEASES, check_kept, load, stored
from tests.support import databases
from tests.support.command import run, verified
from tests.support.databases import execute, tables_of
from tests.support.pooler import pooled
from tests.support.server import ok, refused, serving, wait_until
from tests.support.short_trial import run_a_short_trial
from tests.support.stand_in import stand_in
from tests.support.tampering import tamper
from tests.support.variants import example


@pytest.fixture
def source(database_url):
    with serving(database_url) as api:
        api.trial(example("boin"), "1NNN", trial_id="first")
    return database_url


@pytest.fixture
def sqlite_url(tmp_path):
    return f"sqlite:///{tmp_path / 'trials.db'}"


def rows_of(url):
    with closing(Database(url)) as database, database.read() as session:
        return {table.name: sorted(map(repr, session.execute(table.select()))) for table in Base.metadata.sorted_tables}


def copied(source, target):
    result = run("copy-database", target, url=source)
    assert result.exit_code == 0, result.output
    return result.output


def check_not_copied(source, target, cause):
    before = tables_of(target)
    result = run("copy-database", target, url=source)
    assert (result.exit_code, cause in result.stderr) == (1, True), result.output
    assert tables_of(target) == before


def add_a_draft(url):
    with closing(Database(url)) as database:
        drafts.create(database, shared.operator(), drafts.Content(name="A draft", design=example("boin")))


@pytest.mark.slow
def test_every_row_of_every_table_arrives(sqlite_url, postgres_url):
    load(sqlite_url, stored("0.1.0", "sqlite.sql.gz"))
    with serving(sqlite_url, secret_key=SECRET_KEY) as api:
        run_a_short_trial(api)
        ok(api.trial(example("boin"), "1N").event("P1", term="Übelkeit", grade=2, onset="2026-03-01T09:30:00Z"))
        person = {"email": "monitor@example.org", "role": "coordinator", "sites": ["Süd"]}
        ok(api.request("POST", "/v1/people", person, {"Idempotency-Key": "once"}))
    add_a_draft(sqlite_url)
    with closing(Database(sqlite_url)) as database, database.write() as session:
        who = {"name": "An investigator", "role": "investigator", "reason": "Anaphylaxis.", "at": datetime.now(UTC)}
        patient = session.scalars(select(PatientRow)).first()
        session.add(UnblindingNoteRow(trial_id=patient.trial_id, patient_id=patient.patient_id, arm=patient.arm, **who))
        session.add(
            UnsentFormRow(secret_hash="h", author_id="a", document="{}", expires_at=datetime(2099, 1, 1, tzinfo=UTC))
        )
        session.add(SignOnRow(state="used", expires_at=datetime(2099, 1, 1, tzinfo=UTC)))
    before = rows_of(sqlite_url)
    assert [name for name, rows in before.items() if not rows] == [], "Give each new table a row here."
    copied(sqlite_url, postgres_url)
    assert rows_of(postgres_url) == before == rows_of(sqlite_url)


@pytest.mark.slow
@pytest.mark.parametrize("release", RELEASES)
def test_a_released_database_is_copied_as_it_is_and_goes_on(release, backend, database_url, postgres_url, monkeypatch):
    load(database_url, stored(release, f"{backend}.sql.gz"))
    expected, tables = json.loads(stored(release, f"{backend}.json.gz")), tables_of(database_url)
    monkeypatch.setenv("TRIALHELM_SECRET_KEY", SECRET_KEY)
    assert "Keep TRIALHELM_SECRET_KEY as it is: that key opens 2 of the 2" in copied(database_url, postgres_url)
    assert tables_of(database_url) == tables
    with serving(postgres_url) as api:
        for path, reply in expected["replies"].items():
            check_kept(reply, ok(api.get(path)), path)
        refused(api.using(expected["secrets"]["revoked"]).get("/v1/trials"), 401)
        trial = api.using(expected["secrets"]["coordinator"]).existing("bqd")
        ok(trial.patch("pending", toxicity=False, efficacy=True))
        assert ok(trial.enroll("next"), 201)["randomization_number"] == 2
        ok(api.as_role("statistician").get("/v1/trials"))
        about = ENGINES["boin"].about  # a job takes its number from a sequence
        ok(api.post("/v1/simulations", {"design": about.example, "scenarios": [about.example_scenario]}))
        with closing(Database(postgres_url)) as database, database.read() as session:
            sealed = [session.scalar(select(each)) for each in (WebhookRow.sealed_secret, RedcapRow.sealed_token)]
        assert list(map(api.app.state.outbound.unseal, sealed)) == [expected["secrets"]["webhook"], "made-up"]
    assert verified(postgres_url).count("ok  ") == 1 + len(expected["exports"])


def test_webhooks_go_on_with_the_key_that_it_names(sqlite_url, postgres_url, tmp_path, monkeypatch):
    file = tmp_path / "trials.db.key"

    def record_and_deliver(trial, patient):
        ok(trial.put(patient, arm=1, toxicity=False), 201)
        with closing(Database(trial.api.database_url)) as database:
            wait_until(lambda: set(database.glance(select(DeliveryRow.status))) == {("delivered",)})

    with stand_in() as receiver:
        with serving(sqlite_url, outbound_hosts=receiver.host) as api:
            trial = api.trial(example("boin"))
            ok(trial.post("/webhooks", {"url": f"http://{receiver.host}/hook"}))
            record_and_deliver(trial, "A")
        before = {path: path.read_bytes() for path in tmp_path.iterdir()}
        monkeypatch.setenv("TRIALHELM_SECRET_KEY", "a new key, set too early, that opens nothing")
        output, key, sent = copied(sqlite_url, postgres_url), file.read_text(), len(receiver.requests)
        assert (f"to the contents of {file}" in output, "Keep" in output, key in output) == (True, False, False)
        assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
        with serving(postgres_url, outbound_hosts=receiver.host, secret_key=key) as api:
            record_and_deliver(api.existing(trial.id), "B")
        assert len(receiver.requests) > sent

    file.unlink()
    with databases.temporary("postgresql", tmp_path) as another:
        assert ("No key here opens 1 of the 1" in copied(sqlite_url, another), file.exists()) == (True, False)


def test_the_copy_has_the_same_heads_and_guards_even_through_a_pooler(source, postgres_url, tmp_path):
    databases.set_defaults(postgres_url, databases.UNUSUAL_DEFAULTS)
    with pooled(postgres_url, tmp_path) as url:
        (tmp_path / "anchors").write_text(copied(source, url))
    assert verified(postgres_url) == verified(source)
    assert "2 of 2 anchors" in verified(postgres_url, "--anchors", tmp_path / "anchors")
    with pytest.raises(Exception, match="append-only"):
        execute(postgres_url, "DELETE FROM audit_entries")


def test_the_output_serves_as_anchors_where_no_token_was_ever_made(sqlite_url, postgres_url, tmp_path):
    with closing(Database(sqlite_url)) as database:
        migrate(database)
        trials.create(database, shared.operator(), trials.NewTrial(trial_id="T", title="T", design=example("boin")))
    (tmp_path / "anchors").write_text(copied(sqlite_url, postgres_url))
    assert "1 of 1 anchors" in verified(postgres_url, "--anchors", tmp_path / "anchors")


def test_it_is_the_way_out_of_latin1(postgres_url, tmp_path, monkeypatch):
    with databases.temporary("postgresql", tmp_path, encoding="LATIN1") as old:
        with monkeypatch.context() as patch:
            patch.setattr(postgresql, "require_fit_for_writing", lambda _: None)  # 0.1.0 took such a database
            with serving(old) as api:
                trial = api.trial(example("boin"), "1NNN", title="Süd, 5 µg")
        copied(old, postgres_url)
    with serving(postgres_url) as api:
        ok(api.existing(trial.id).enroll("Ω-1"), 201)
        assert ok(api.existing(trial.id).get())["title"] == "Süd, 5 µg"


@pytest.mark.only_on("sqlite")
def test_only_an_empty_postgresql_in_utf8_will_do(source, postgres_url, tmp_path):
    result = run("copy-database", f"sqlite:///{tmp_path / 'new.db'}", url=source)
    assert ("must be PostgreSQL" in result.stderr, (tmp_path / "new.db").exists()) == (True, False)
    with databases.temporary("postgresql", tmp_path, encoding="LATIN1") as latin:
        check_not_copied(source, latin, "encoding is LATIN1")
    execute(postgres_url, "CREATE TABLE invoices (id int)")
    check_not_copied(source, postgres_url, "not empty: it has the table invoices")
    execute(postgres_url, "DROP TABLE invoices")
    copied(source, postgres_url)
    check_not_copied(source, postgres_url, "not empty")
    check_not_copied(postgres_url, postgres_url, "not empty")


def test_a_server_on_the_file_stops_the_copy_even_while_idle(sqlite_url, postgres_url):
    with serving(sqlite_url) as api:
        trial = api.trial(example("boin"))
        check_not_copied(sqlite_url, postgres_url, "Stop every server")
        ok(trial.enroll("A"), 201)


def test_a_write_during_the_copy_undoes_it(source, postgres_url, monkeypatch):
    real = copying.copy_rows
    monkeypatch.setattr(copying, "copy_rows", lambda *arguments: (real(*arguments), add_a_draft(source)))
    check_not_copied(source, postgres_url, "changed while it was being copied")


@pytest.mark.only_on("sqlite")
def test_a_value_that_arrives_changed_undoes_it(source, postgres_url, monkeypatch):
    def copy_badly(old, new, tables, real=copying.copy_rows):
        real(old, new, tables)
        new.execute(DraftRow.__table__.update().values(name="Another"))

    add_a_draft(source)
    monkeypatch.setattr(copying, "copy_rows", copy_badly)
    check_not_copied(source, postgres_url, "table drafts differs")


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ("UPDATE patients SET toxicity = true", "trial:first does not verify"),
        ("UPDATE trials SET title = 'a' || char(0) || 'b'", "refuses a row of the table trials"),
    ],
)
def test_a_damaged_source_is_not_copied(sqlite_url, postgres_url, change, cause):
    with serving(sqlite_url) as api:
        api.trial(example("boin"), "1NNN", trial_id="first")
    tamper(api, change)
    check_not_copied(sqlite_url, postgres_url, cause)
