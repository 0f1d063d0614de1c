"""What proxies, monitors and spreadsheets expect of HTTP and CSV."""

import csv
import io
import socket

import pytest

from service.common.csv_output import as_csv
from tests.support.routes import operations
from tests.support.server import ok, refused

pytestmark = pytest.mark.only_on("sqlite")


def test_if_none_match_adds_a_patient_and_never_changes_one(api):
    trial, only_new = api.trial(), {"If-None-Match": "*"}
    ok(trial.put("A", only_new, arm=1), 201)
    refused(trial.put("A", only_new, arm=1, toxicity=True), 412, "stale_version")
    refused(trial.put("A", {"If-None-Match": '"1"'}, arm=1, toxicity=True), 422)
    assert "If-None-Match" in refused(trial.patch("A", only_new, toxicity=True), 422)
    assert "If-None-Match" in refused(api.request("PUT", f"{trial.path}/mapping", {}, only_new), 422)
    assert ok(trial.get("/patients/A"))["toxicity"] is None


@pytest.mark.parametrize("tag", ['"1-gzip"', 'W/"1-gzip"', '"1-br"', '"1"-gzip', '"9", "1-zstd"'])
def test_an_etag_that_a_proxy_has_marked_still_guards_an_edit(api, tag):
    trial = api.trial(history="1N")
    ok(trial.patch("P1", {"If-Match": tag}, site="North"))
    refused(trial.patch("P1", {"If-Match": tag}, site="South", reason="Moved."), 412, "stale_version")


def test_head_is_get_without_the_body(api):
    trial = api.trial(history="1N")
    for path in ("/readyz", "/sign-in", "/static/console.css", f"{trial.path}/patients/P1", f"{trial.path}/decision"):
        got, head = (api.request(method, path) for method in ("GET", "HEAD"))
        assert head.status_code == got.status_code == 200
        assert all(head.headers.get(name) == got.headers.get(name) for name in ("content-length", "etag"))
    assert api.using(None).request("HEAD", trial.path).status_code == 401
    assert api.request("HEAD", f"{trial.path}/halts").status_code == 405
    with socket.create_connection(("127.0.0.1", api.client.base_url.port)) as connection:
        connection.sendall(b"HEAD /readyz HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\n\r\n")
        assert connection.makefile("rb").read().endswith(b"\r\n\r\n")


def test_allow_lists_every_method_of_an_address(api):
    expected = {"/sign-in": {"GET", "POST"}, "/static/console.css": {"GET"}}
    for operation in operations(api):
        expected.setdefault(operation.address(), set()).add(operation.method)
    for address, methods in expected.items():
        if "/patients/" in address:  # a patient's id may hold a slash
            methods |= {"GET", "PUT", "PATCH"}
        reply = api.request("OPTIONS", address)
        assert reply.status_code == 405
        allowed = set(reply.headers["allow"].split(", "))
        if not address.startswith(("/v1/designs/", "/v1/tokens/audit")):  # which an id could also be
            assert allowed - {"HEAD"} == methods, address
        assert (allowed >= methods, "HEAD" in allowed) == (True, "GET" in allowed), address


def test_a_cell_with_a_semicolon_is_quoted(api):
    trial = api.trial()
    ok(trial.put("A", arm=1, site="North;=1+1"))
    assert ',"North;=1+1",' in trial.get("/export", format="csv").text
    row = ["a;b", "a\tb", "a,b", 'a "b"', "a\nb", "a\rb", "a b", ""]
    assert as_csv([row]) == '"a;b","a\tb","a,b","a ""b""","a\nb","a\rb",a b,\r\n'
    assert list(csv.reader(io.StringIO(as_csv([row]), newline=""))) == [row]


def test_the_document_declares_the_headers_that_are_sent(api):
    paths, trial = ok(api.get("/openapi.json"))["paths"], api.trial(history="1N")
    patient, key = "/v1/trials/{trial}/patients/{patient}", {"Idempotency-Key": trial.id}
    halts = [api.request("POST", f"{trial.path}/halts", {"reason": "An event."}, key) for _ in range(2)]
    replies = [
        (patient, "200", trial.get("/patients/P1")),
        (patient, "201", trial.put("B", arm=1)),
        (patient, "200", trial.patch("B", toxicity=False)),
        (patient, "4XX", trial.seen_by(api.using(None)).get("/patients/P1")),
        ("/v1/trials/{trial}/export", "200", trial.get("/export")),
        ("/v1/trials/{trial}/halts", "201", halts[1]),
    ]
    of_any_server = {"date", "server", "content-length", "content-type", "cache-control", "x-content-type-options"}
    for path, status, reply in replies:
        declared = paths[path][reply.request.method.lower()]["responses"][status]["headers"]
        sent = set(reply.headers) - of_any_server
        assert len(sent) == 2
        assert sent <= {name.lower() for name in declared}
    trigger = paths["/v1/trials/{trial}/redcap/trigger"]["post"]["requestBody"]["content"]
    assert trigger["application/x-www-form-urlencoded"]["schema"]["properties"].keys() == {"project_id"}
