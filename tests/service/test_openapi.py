"""The API's own documentation."""

import json
import re
import threading
from pathlib import Path

import pytest

import decision_engines
from tests.support.designs import PROSTATE
from tests.support.routes import operations
from tests.support.server import ok

# These need an ended trial, an undosed patient, something from an earlier reply, or a host that is allowed.
NEEDS_MORE = {
    "seed": {409},
    "cancellation": {409},
    "approvals": {200, 409},
    "{id}": {404},
    "redcap": {404, 422},
    "sync": {404},
    "trigger": {401},
    "webhooks": {200, 422},
}


@pytest.mark.only_on("sqlite")
@pytest.mark.slow
def test_every_example_works_in_the_order_shown(own_api):
    for operation in operations(own_api):
        for body in operation.bodies:
            reply = own_api.request(operation.method, operation.address(), body, content=[*operation.files, None][0])
            expected = NEEDS_MORE.get("{id}" if "{id}" in operation.path else operation.path.rpartition("/")[2])
            assert reply.status_code in expected if expected else reply.is_success, (operation.path, reply.text)


@pytest.mark.only_on("sqlite")
def test_the_committed_document_is_the_one_that_is_served(api):
    committed = json.loads((Path(__file__).parents[2] / "docs" / "openapi.json").read_text(encoding="utf-8"))
    assert ok(api.get("/openapi.json")) == committed, "Check that no client would break, then run: make openapi"


def test_every_reply_is_typed(api):
    for path, methods in ok(api.get("/openapi.json"))["paths"].items():
        for operation in methods.values():
            assert list(operation["responses"]["4XX"]["content"]) == ["application/problem+json"]
            for status, reply in operation["responses"].items():
                assert status == "204" or all(each["schema"] for each in reply["content"].values()), path


def test_the_docs_page_loads_nothing_from_elsewhere(api):
    anonymous = api.using(None)
    page = anonymous.get("/docs").text
    assets = re.findall(r'(?:src|href)="([^"]+)"', page)
    assert len(assets) == 3
    assert "http" not in page
    assert all(anonymous.get(asset).is_success for asset in assets)


def test_a_computation_does_not_hold_up_other_requests(api, monkeypatch):
    started, release, evaluate = threading.Event(), threading.Event(), decision_engines.evaluate
    released = []

    def slow(*arguments):
        started.set()
        released.append(release.wait(60))
        return evaluate(*arguments)

    monkeypatch.setattr(decision_engines, "evaluate", slow)
    caller = threading.Thread(target=api.post, args=("/v1/evaluate", {"design": PROSTATE}))
    caller.start()
    assert started.wait(60)
    ok(api.get("/healthz"))
    ok(api.get("/v1/trials", limit=1))
    release.set()
    caller.join()
    assert released == [True]


@pytest.mark.only_on("sqlite")
def test_a_file_may_be_sent_under_each_type_that_is_listed(api):
    request = ok(api.get("/openapi.json"))["paths"]["/v1/trials/{trial}/imports"]["post"]["requestBody"]
    for media in {*request["content"], *request["x-other-content"]} - {"multipart/form-data"}:
        options = {"content": "patient_id,arm\nA,1\n", "headers": {"Content-Type": media}}
        assert ok(api.request("POST", f"{api.trial().path}/imports", **options))["added"] == 1
