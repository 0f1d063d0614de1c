"""The OpenAPI document's webhooks, held to the messages that are really sent."""

import json
from datetime import UTC, datetime, timedelta

import jsonschema_rs
import pytest

from tests.support.server import ok, serving, wait_until
from tests.support.stand_in import stand_in
from tests.support.variants import example


@pytest.mark.only_on("sqlite")
def test_every_message_fits_its_schema_and_every_field_is_sent(database_url):
    with stand_in() as receiver, serving(database_url, outbound_hosts=receiver.host, secret_key="k" * 32) as api:
        document = ok(api.get("/openapi.json"))
        reviewed = api.trial(example("boin"), procedures={"review": "every_cohort", "sentinel": {"hours": 48}})
        stopped, blinded = api.trial(example("boin"), "1TT"), api.trial(example("bqd"))
        rule = {"name": "Any DLT", "events": "toxicity", "at_least": 1}
        watched = api.trial(example("boin"), procedures={"stopping_rules": [rule]})
        trials = (reviewed, stopped, blinded, watched)
        for trial in trials:
            ok(trial.post("/webhooks", {"url": f"http://{receiver.host}/hook"}))
        ok(reviewed.approve())
        ok(reviewed.reserve("A"))
        ok(reviewed.enroll("A", started_at=datetime.now(UTC).isoformat()))
        ok(stopped.approve())
        ok(stopped.enroll("A", started_at=(datetime.now(UTC) + timedelta(days=2)).isoformat()))
        ok(stopped.override("end_trial"))
        ok(blinded.enroll("A"))
        ok(blinded.unblind("A"))
        watched.record_history("1T")
        wait_until(lambda: not any(each.every("/webhooks")[0]["deliveries"]["pending"] for each in trials))

    sent = {}
    for _, headers, body in receiver.requests:
        message = json.loads(body)
        operation = document["webhooks"][message["type"]]["post"]
        schema = operation["requestBody"]["content"]["application/json"]["schema"]
        jsonschema_rs.validate(schema | {"components": document["components"]}, message, validate_formats=True)
        assert all(headers.get(each["name"]) for each in operation["parameters"])
        sent.setdefault(message["type"], set()).update(message["data"])
    schemas = document["components"]["schemas"]
    assert sent.keys() == document["webhooks"].keys()
    assert sent["decision.changed"] == schemas["DecisionNews"]["properties"].keys()
    assert sent["patient.unblinded"] == schemas["UnblindingNews"]["properties"].keys()
