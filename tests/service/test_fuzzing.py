"""Schemathesis over the OpenAPI document: no 500, and no reply off its schema. `make soak` tries many more."""

import os

import pytest
import schemathesis
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from schemathesis import GenerationMode, checks

from tests.support import databases
from tests.support.designs import PROSTATE
from tests.support.server import ok, serving
from tests.support.variants import example

pytestmark = pytest.mark.slow

EXAMPLES = int(os.environ.get("TRIALHELM_TEST_EXAMPLES", "5"))


@pytest.fixture(scope="module")
def served(backend, tmp_path_factory):
    """It may call no other host, so a made-up address is only ever refused."""
    with databases.temporary(backend, tmp_path_factory.mktemp("fuzzing")) as url, serving(url) as api:
        yield api, schemathesis.openapi.from_dict(ok(api.get("/openapi.json")))


@pytest.mark.parametrize("mode", databases.on_alternate_databases([GenerationMode.NEGATIVE, GenerationMode.POSITIVE]))
def test_no_request_gets_a_500_or_a_reply_off_its_schema(served, mode):
    api, schema = served
    wanted = [
        checks.not_a_server_error,
        checks.status_code_conformance,
        checks.content_type_conformance,
        checks.response_schema_conformance,
    ]
    statuses = []
    for operation in (each.ok() for each in schema.get_all_operations()):
        if mode == GenerationMode.NEGATIVE and not (operation.body or operation.query):
            continue
        trials = (
            [api.trial(PROSTATE, "1N").id, api.trial(example("seamless"), "1E").id]
            if "{trial}" in operation.path
            else []
        )

        @settings(max_examples=EXAMPLES, phases=[Phase.generate])
        @given(operation.as_strategy(generation_mode=mode), st.sampled_from([*trials, None]), st.booleans())
        def try_out(case, trial, is_known_patient):
            # A made-up id would get no further than its 404.
            real = {"trial": trial, "patient": "P1" if is_known_patient else None}
            case.path_parameters = {name: real.get(name) or value for name, value in case.path_parameters.items()}
            reply = case.call(base_url=str(api.client.base_url), headers={"Authorization": f"Bearer {api.token}"})
            statuses.append(reply.status_code)
            case.validate_response(reply, checks=wanted)

        try_out()
        for trial in trials:
            assert ok(api.get(f"/v1/trials/{trial}/audit/verification"))["valid"]
    assert {200, 422} <= set(statuses)
