"""Calls out, from a network with its own certificate authority and a proxy."""

import base64
import html
import json
import os
import socket
import subprocess
import threading
from contextlib import closing, nullcontext, suppress
from datetime import UTC, datetime, timedelta
from email.utils import format_datetime

import httpx
import pytest
import trustme

from decision_engines import InvalidInputError
from models.database import Database
from service.common import outbound
from service.common.network import route_to
from service.common.outbound import Outbound, OutboundError
from service.intake.redcap import client
from service.settings import Settings
from tests.support.provider import settings_for
from tests.support.proxies import forward_proxy
from tests.support.server import ok, serving, wait_until
from tests.support.stand_in import stand_in

HOST = "edc.hospital.test"
AUTHORITY = trustme.CA()


@pytest.fixture(autouse=True)
def network(monkeypatch):
    """None of this machine's variables, and a DNS that knows one name, so that no query leaves the machine."""
    for name in list(os.environ):
        if name.lower().endswith("_proxy") or name.startswith("SSL_CERT_"):
            monkeypatch.delenv(name)
    real = socket.getaddrinfo

    def resolve(host, *others, **options):
        if os.fsdecode(host) not in (HOST, "127.0.0.1"):
            raise socket.gaierror(socket.EAI_NONAME, "Name or service not known")
        return real("127.0.0.1", *others, **options)

    monkeypatch.setattr(socket, "getaddrinfo", resolve)


@pytest.fixture
def trusted(tmp_path, monkeypatch):
    AUTHORITY.cert_pem.write_to_path(tmp_path / "authority.pem")
    monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "authority.pem"))


@pytest.fixture
def server():
    with stand_in(AUTHORITY.issue_cert(HOST, "127.0.0.1")) as started:
        started.url = f"https://{HOST}:{started.port}/"
        yield started


@pytest.fixture
def closed_port():
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield held.getsockname()[1]


@pytest.fixture
def allowing(tmp_path):
    with closing(Database(f"sqlite:///{tmp_path}/unused.db")) as database:
        yield lambda hosts: Outbound(Settings(outbound_hosts=hosts), database)


@pytest.fixture
def call(allowing):
    """The reply's status, or why there was none."""

    def post(url):
        try:
            return allowing(url.split("/")[2]).post(url, content="{}").status
        except OutboundError as error:
            return str(error)

    return post


def test_a_private_authority_is_named_until_it_is_trusted(call, server, tmp_path, monkeypatch):
    assert "an authority that this server does not trust; add" in call(server.url)
    AUTHORITY.cert_pem.write_to_path(tmp_path / "authority.pem")
    monkeypatch.setenv("SSL_CERT_DIR", str(tmp_path))
    assert "openssl rehash" in call(server.url)
    assert server.requests == []
    subprocess.run(["openssl", "rehash", tmp_path], check=True)
    assert call(server.url) == 200
    monkeypatch.setenv("SSL_CERT_DIR", "")  # as Compose passes on one that is not set
    monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "authority.pem"))
    assert call(server.url) == call(f"https://{server.host}/") == 200


def test_a_mounted_folder_whose_links_lead_out_of_it_is_named(call, server, tmp_path, monkeypatch):
    (tmp_path / "0123abcd.0").symlink_to(tmp_path / "on the host" / "authority.crt")
    monkeypatch.setenv("SSL_CERT_DIR", str(tmp_path))
    assert "links to files that are not there" in call(server.url)


def test_the_systems_own_store_is_trusted(call, server, tmp_path, monkeypatch):
    """A test cannot write to the store, so truststore is shown another place where the system keeps it."""
    linux = pytest.importorskip("truststore._openssl")
    AUTHORITY.cert_pem.write_to_path(tmp_path / "system.pem")
    nowhere = linux.ssl.get_default_verify_paths()._replace(cafile=None, capath=None)
    monkeypatch.setattr(linux.ssl, "get_default_verify_paths", lambda: nowhere)
    monkeypatch.setattr(linux, "_CA_FILE_CANDIDATES", [str(tmp_path / "system.pem")])
    assert call(server.url) == 200


@pytest.mark.parametrize(
    ("name", "dates", "cause"),
    [
        (HOST, {"not_after": datetime(2020, 1, 1, tzinfo=UTC)}, "its certificate has expired"),
        (HOST, {"not_before": datetime(2999, 1, 1, tzinfo=UTC)}, "its certificate is not valid yet"),
        ("other.hospital.test", {}, "its certificate is for another host name"),
    ],
)
@pytest.mark.usefixtures("trusted")
def test_a_bad_certificate_is_named(call, name, dates, cause):
    with stand_in(AUTHORITY.issue_cert(name, **dates)) as server:
        assert cause in call(f"https://{HOST}:{server.port}/")
    assert server.requests == []


@pytest.mark.usefixtures("trusted")
def test_a_host_that_cannot_be_reached_is_explained(call, closed_port):
    assert call("https://misspelt.test/") == "The call to misspelt.test failed: DNS has no address for it."
    assert "it refused the connection" in call(f"https://{HOST}:{closed_port}/")
    with stand_in() as plain:
        assert "check that the port serves HTTPS" in call(f"https://{plain.host}/")


def test_a_reply_that_trickles_is_given_up(call, monkeypatch):
    monkeypatch.setattr(outbound, "TIMEOUT_S", 0.5)
    ended = threading.Event()

    def trickle():
        with listener.accept()[0] as connection, suppress(ConnectionError):
            connection.sendall(b"HTTP/1.1 200 OK\r\nX: ")
            while not ended.wait(0.05):
                connection.sendall(b"x")

    with socket.create_server(("127.0.0.1", 0)) as listener:
        sender = threading.Thread(target=trickle)
        sender.start()
        try:
            assert "did not answer within 0.5 seconds" in call(f"http://127.0.0.1:{listener.getsockname()[1]}/")
        finally:
            ended.set()
            sender.join()


@pytest.mark.usefixtures("trusted")
def test_calls_go_through_the_proxy_and_its_faults_are_named(call, server, closed_port, monkeypatch):
    with forward_proxy(server.port) as proxy:
        monkeypatch.setenv("HTTPS_PROXY", f"http://unit:s3cret@{proxy.host}")
        assert call(f"https://{HOST}:443/") == call(f"https://{server.host}/") == 200
        assert proxy.asked == [(f"{HOST}:443", f"Basic {base64.b64encode(b'unit:s3cret').decode()}")]
        for proxy.status, cause in ((407, "asks for a user name and password"), (403, "would not connect to it (403)")):
            assert f"the proxy in HTTPS_PROXY {cause}" in call(server.url)
    monkeypatch.setenv("HTTPS_PROXY", f"127.0.0.1:{closed_port}")
    assert "the proxy in HTTPS_PROXY refused the connection" in call(server.url)
    monkeypatch.delenv("HTTPS_PROXY")
    monkeypatch.setenv("all_proxy", "http://misspelt.test:3128")
    assert "DNS has no address for the proxy in ALL_PROXY" in call(server.url)


@pytest.mark.parametrize(
    ("exempt", "host", "is_direct"),
    [
        (f"fd00::/8, 10.0.0.0/8, {HOST}", HOST, True),
        (".Hospital.test", HOST, True),
        ("hospital.test:443", HOST, True),
        ("*", HOST, True),
        ("pital.test,hospital.test:1,,", HOST, False),
        ("127.0.0.0/8", "127.0.0.2", True),
        ("10.0.0.0/8", "127.0.0.2", False),
    ],
)
def test_no_proxy_exempts_hosts_domains_and_networks(exempt, host, is_direct, monkeypatch):
    monkeypatch.setenv("HTTPS_PROXY", "http://proxy.test")
    monkeypatch.setenv("NO_PROXY", exempt)
    assert (route_to(httpx.URL(f"https://{host}/")) == "") == is_direct


@pytest.mark.usefixtures("trusted")
def test_an_exempt_host_is_called_directly(call, server, closed_port, monkeypatch):
    monkeypatch.setenv("HTTPS_PROXY", f"127.0.0.1:{closed_port}")
    monkeypatch.setenv("NO_PROXY", "fd00::/8,hospital.test")
    assert call(server.url) == 200


@pytest.mark.parametrize(
    ("variable", "value", "cause"),
    [
        ("SSL_CERT_FILE", "missing.pem", "cannot be read (No such file or directory)"),
        ("SSL_CERT_FILE", __file__, "holds no certificate"),
        ("SSL_CERT_DIR", "missing", "is not a folder of certificates"),
        ("HTTPS_PROXY", "htp://unit:s3cret@proxy.test", "is not an address"),
        ("HTTPS_PROXY", "http://unit:s3cret@proxy.test:port", "is not an address"),
        ("HTTPS_PROXY", "http://unit:s3cret@proxy.test:99999", "is not an address"),
        ("HTTPS_PROXY", "http://", "is not an address"),
    ],
)
def test_a_bad_variable_is_named_and_spares_plain_calls_on_this_machine(
    call, server, variable, value, cause, monkeypatch
):
    monkeypatch.setenv(variable, value)
    error = call(server.url)
    assert (f"{variable} {cause}" in error, "s3cret" in error) == (True, False), error
    with stand_in() as plain:
        assert call(f"http://{plain.host}/") == 200


@pytest.mark.slow
def test_webhooks_redcap_and_sign_on_each_show_the_cause_and_then_work(server, tmp_path, monkeypatch):
    issuer = f"https://{server.host}"  # by number, since the server's event loop would ask the real DNS
    about = {"issuer": issuer, "authorization_endpoint": f"{issuer}/authorize", "project_id": 42}
    server.respond = lambda body: (200, json.dumps(about))
    settings = settings_for(issuer) | {"outbound_hosts": f"{HOST}:{server.port}"}
    monkeypatch.setattr(client, "RETRY_DELAYS_S", ())
    with serving(f"sqlite:///{tmp_path}/trials.db", **settings) as api:
        trial = api.trial()
        ok(trial.set("mapping", {"patient_id": "id", "toxicity": {"field": "dlt", "final_when": {"field": "done"}}}))
        ok(trial.post("/webhooks", {"url": server.url}), 201)

        def link():
            return ok(trial.set("redcap", {"url": server.url, "project_id": 42, "token": "t"}))["last_error"]

        for patient, file, cause in (("A", "", "does not trust"), ("B", "missing.pem", "SSL_CERT_FILE cannot be read")):
            monkeypatch.setenv("SSL_CERT_FILE", file)
            ok(trial.enroll(patient))
            wait_until(lambda cause=cause: cause in (trial.every("/webhooks")[0]["last_error"] or ""))
            assert cause in link()
            assert cause in html.unescape(api.client.get("/sign-on").text)
        AUTHORITY.cert_pem.write_to_path(tmp_path / "authority.pem")
        monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "authority.pem"))
        ok(trial.enroll("C"))
        wait_until(lambda: trial.every("/webhooks")[0]["deliveries"]["delivered"])
        assert "could not be checked" not in (link() or "")
        assert api.client.get("/sign-on").headers["location"].startswith(f"{issuer}/authorize?")


@pytest.mark.parametrize(
    ("listed", "url", "is_allowed"),
    [
        ("edc.test:443", "https://edc.test/", True),
        ("edc.test:443", "https://edc.test:443/", True),
        ("EDC.test", "https://edc.test:443/", True),
        ("localhost:80", "http://localhost/", True),
        ("[::1]:443", "https://[::1]/", True),
        ("edc.test:443", "https://edc.test:8443/", False),
        ("edc.test", "https://edc.test:8443/", False),
        ("edc.test:80", "https://edc.test/", False),
        ("localhost:443", "http://localhost/", False),
        ("edc.test:99999", "https://edc.test:99999/", False),
    ],
)
def test_the_list_may_give_a_default_port_or_leave_it_out(allowing, listed, url, is_allowed):
    with nullcontext() if is_allowed else pytest.raises(InvalidInputError):
        allowing(listed).check(url)


def test_retry_after_is_seconds_or_a_date_and_nothing_else(allowing):
    def read(value):
        server.respond = lambda body: (503, "", ("Retry-After", value))
        return allowing(server.host).post(f"http://{server.host}/", content="{}").retry_after_s

    soon = datetime.now(UTC) + timedelta(hours=2)
    with stand_in() as server:
        assert read("120") == 120
        for date in (format_datetime(soon, usegmt=True), soon.ctime()):
            assert 3600 < read(date) <= 7200
        for other in ("", "-5", "1.5", "soon", "9" * 5000, "Sun, 06 Nov 1994 08:49:37 GMT", "1 Jan 99999999999 1:1"):
            assert read(other) == 0
