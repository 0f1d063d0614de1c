"""The ways to write a database's URL, and its password."""

import shutil
import subprocess
from urllib.parse import quote

import pytest
from hypothesis import given
from hypothesis import strategies as st
from sqlalchemy import make_url

from models import urls
from models.errors import StorageError
from tests.support import databases
from tests.support.command import run, verified
from tests.support.server import free_port


@pytest.mark.parametrize(
    "form",
    [
        "{login}@{host}:{port}/{name}?options=-c%20search_path%3Dpublic%20-c%20work_mem%3D8MB",
        "{login}@{host}:{port}/{name}?options=-c+search_path=public&application_name=it's+me%40work",
        "{login}@127.0.0.1:{closed},{host}:{port}/{name}?target_session_attrs=read-write",
        "{login}@/{name}?host=127.0.0.1:{closed}&host={host}:{port}",
        "{login}@/{name}?host=127.0.0.1,{host}&port={closed},{port}",
    ],
)
@pytest.mark.slow
def test_a_backup_takes_any_url_that_the_service_does(postgres_url, tmp_path, form):
    parts = make_url(postgres_url)
    login = f"{quote(parts.username)}:{quote(parts.password or 'unused@secret', safe='')}"
    place = {"host": parts.host, "port": parts.port or 5432, "name": parts.database, "closed": free_port()}
    url = "postgresql://" + form.format(login=login, **place)
    assert run("token", "create", "--name", "A", "--role", "admin", url=url).exit_code == 0
    result = run("backup", tmp_path / "dump", url=url)
    assert (result.exit_code, parts.host in result.output, "secret" in result.output) == (0, True, False), result.output
    with databases.restored("postgresql", tmp_path, tmp_path / "dump") as restored:
        assert verified(restored) == verified(url)


def test_pg_dump_gets_no_password_on_its_command_line(postgres_url, tmp_path, monkeypatch):
    parts, commands, real = make_url(postgres_url), [], subprocess.run
    password = parts.password or "unused-secret"
    url = parts._replace(password=None).update_query_dict({"password": password}).render_as_string()
    monkeypatch.setattr(subprocess, "run", lambda command, **rest: commands.append(command) or real(command, **rest))
    assert [run(*each, url=url).exit_code for each in (["migrate"], ["backup", tmp_path / "dump"])] == [0, 0]
    assert (commands[-1][0], "password=" in str(commands)) == (shutil.which("pg_dump"), False)


@pytest.mark.parametrize(
    ("url", "cause"),
    [
        ("postgresql://user:hunter@zebra@127.0.0.1:{port}/trials", "%40"),
        ("postgres://user:hunter@zebra/zebra@127.0.0.1:{port}/trials", "%40"),
        ("postgresql://user:hunter@zebra?zebra=zebra@127.0.0.1:{port}/trials", "%40"),
        ("postgresql+psycopg://user:@hunter:zebra@127.0.0.1:{port},127.0.0.1:{port}/trials", "%40"),
        ("postgresql://user@127.0.0.1:{port}/trials?password=hunter@zebra", "%40"),
        # Each reads as a valid URL. Its host, which is part of the password, is the loopback address.
        ("postgresql://user:hunter@127.0.0.1:{port}?sslmode=zebra@127.0.0.1/trials", "%40"),
        ("postgresql://user:hunter@127.0.0.1:{port}/zebra?application_name=zebra@127.0.0.1/trials", "%40"),
        ("postgresql://127.0.0.1:{port}/trials?password=hunter&zebra=zebra", "%26"),
        ("sqlite://user:hunter@zebra@127.0.0.1/trials", "plain path"),
        ("mysql://user:hunter@zebra@127.0.0.1/trials", "not supported"),
        ("user:hunter@zebra@127.0.0.1/trials", "cannot be read"),
        ("postgresql://user:hunter%40zebra@127.0.0.1:{port}/trials", "Connection refused"),
        ("postgresql://user:hunter%40zebra@/trials?host=127.0.0.1,127.0.0.1&port={port}", "hosts and ports"),
    ],
)
def test_no_command_prints_any_part_of_a_password(url, cause, tmp_path):
    url, source = url.format(port=free_port()), f"sqlite:///{tmp_path / 'trials.db'}"
    (tmp_path / "log.csv").write_text("patient_id\n")
    assert run("migrate", url=source).exit_code == 0
    commands = ["migrate", "migrate --check", "verify", "demo", "worker", "token list", f"serve --port {free_port()}"]
    commands = [*map(str.split, commands), ["backup", tmp_path / "dump"], ["import", "T", tmp_path / "log.csv"]]
    for result in (*(run(*each, url=url) for each in commands), run("copy-database", url, url=source)):
        assert (result.exit_code, cause in result.stderr) == (1, True), result.output
        assert ("hunter" in result.output, "zebra" in result.output) == (False, False)


@given(
    st.lists(st.sampled_from([*"@:/?&=,#[]% ", "zebra", "@zebra", "?sslmode=", "&host=", "?dbname="]), max_size=8).map(
        "".join
    ),
    st.sampled_from(
        ["user:{}@host/trials", "a@b:{}@one:1,two:2/trials?sslmode=require", "host:1/trials?password=zebra{}@zebra"]
    ),
)
def test_a_password_is_read_whole_or_refused(password, form):
    try:
        url = urls.parse("postgresql://" + form.format(password))
    except StorageError as error:
        shown = str(error)
    else:
        shown = urls.without_secrets(url)
        assert (url.password or "", url.database) == (password, "trials")
    assert "zebra" not in shown


@pytest.mark.parametrize(
    ("url", "location"),
    [
        ("user@unit:secret@host/trials", "user%40unit:***@host/trials"),
        ("host/trials?password=secret@x&sslcert=/home/a@b/c.pem", "host/trials"),
        ("user@[::1]:5433,two/trials", "user@/trials?host=::1,two&port=5433,"),
    ],
)
def test_an_at_sign_that_can_mean_only_one_thing_is_taken(url, location):
    assert urls.without_secrets(urls.parse(f"postgresql://{url}")) == f"postgresql://{location}"


@pytest.mark.parametrize(
    "command",
    ["{}", "migrate {}", "serve --database={}", "serve --port {}", "backup {}", "copy-database {0} {0}", "import T {}"],
)
@pytest.mark.parametrize("address", ["user:hunter@zebra@127.0.0.1/trials", "127.0.0.1/trials?password=hunter"])
def test_an_address_in_the_wrong_place_is_not_quoted(command, address):
    result = run(*command.format(f"postgresql://{address}").split(), url="unusable")
    assert (result.exit_code, "may hold a password" in result.stderr) == (1, True), result.output
    assert ("hunter" in result.output, "zebra" in result.output) == (False, False)


def test_a_schedulers_address_with_a_password_is_refused_and_not_quoted(monkeypatch):
    monkeypatch.setenv("TRIALHELM_DASK_SCHEDULER", "tcp://user:hunter@127.0.0.1:1")
    result = run("worker", url="unusable")
    assert result.output.startswith("Error: TRIALHELM_DASK_SCHEDULER:")
    assert "hunter" not in result.output


def test_pg_dump_gets_no_password_of_a_key_on_its_command_line(postgres_url, tmp_path, monkeypatch):
    commands, real = [], subprocess.run
    url = make_url(postgres_url).update_query_dict({"sslpassword": "hunter"}).render_as_string(hide_password=False)
    monkeypatch.setattr(subprocess, "run", lambda command, **rest: commands.append(command) or real(command, **rest))
    assert [run(*command, url=url).exit_code for command in (["migrate"], ["backup", tmp_path / "dump"])] == [0, 0]
    assert (commands[-1][0], "hunter" in str(commands)) == (shutil.which("pg_dump"), False)
