"""Leaving a field out of a request never erases it. An explicit null with a reason does."""

import pytest

from tests.support.server import ok, refused
from tests.support.variants import example

RECORD = {
    "arm": 1,
    "toxicity": True,
    "efficacy": True,
    "evaluable": False,
    "efficacy_evaluable": False,
    "site": "North",
    "started_at": "2026-01-05T09:00:00Z",
    "followed_until": "2026-01-09T09:00:00Z",
}
PROCEDURES = {
    "review": "every_cohort",
    "sentinel": {"patients": 2, "hours": 24, "gap_hours": 1, "needs_approval": True},
    "observation_days": 21,
    "reservation_days": 7,
    "sites": {"North": "open"},
}


def set_procedures(trial, **changes):
    return ok(trial.set("procedures", {"procedures": changes, "reason": "The charter changed."}))["procedures"]


def test_a_put_of_a_patient_keeps_every_field_that_it_leaves_out(api):
    trial = api.trial(example("boin12"))
    ok(trial.put("A", **RECORD))
    moved = ok(trial.put("A", site="South", reason="Transferred."))
    assert {field: moved[field] for field in RECORD} == RECORD | {"site": "South"}
    refused(trial.put("A", toxicity=None), 422, "reason_required")
    assert ok(trial.put("A", toxicity=None, reason="The wrong patient."))["toxicity"] is None


def test_a_put_of_procedures_keeps_every_field_that_it_leaves_out(api):
    trial = api.trial(example("boin"), procedures=PROCEDURES)
    sites, sentinel = {"South": "open"}, PROCEDURES["sentinel"] | {"hours": 48}
    assert set_procedures(trial, sites=sites) == PROCEDURES | {"sites": sites}
    assert set_procedures(trial, sentinel={"hours": 48}) == PROCEDURES | {"sites": sites, "sentinel": sentinel}
    cleared = set_procedures(trial, **dict.fromkeys(PROCEDURES))
    assert cleared == dict.fromkeys(PROCEDURES) | {"review": "never", "reservation_days": 14}
    change = {"procedures": {"sentinel": {"patients": 2}}, "reason": "A sentinel needs its hours."}
    assert "procedures.sentinel.hours" in refused(trial.set("procedures", change), 422)
    assert trial.verification["valid"]


def test_a_put_of_a_mapping_keeps_every_setting_that_it_leaves_out(api):
    trial, final = api.trial(example("boin")), {"field": "closed", "values": ["yes"]}
    toxicity = {"field": "grade", "true_from": 3, "repeats": "any", "final_when": final}
    first = ok(trial.set("mapping", {"toxicity": toxicity, "missing_codes": ["-9"]}))
    assert ok(trial.set("mapping", {"patient_id": "pt"})) == first | {"patient_id": "pt"}
    again = {"toxicity": {"field": "grade", "final_when": {"field": "closed"}}}
    assert ok(trial.set("mapping", again))["toxicity"] == first["toxicity"]
    # A yes of 1 is under the threshold of 3, so that must not pass to another column unasked.
    assert refused(trial.set("mapping", {"toxicity": {"field": "dlt"}}), 422).startswith("toxicity.true_from: it was")
    moved = ok(trial.set("mapping", {"toxicity": {"field": "dlt", "true_from": None}}))["toxicity"]
    assert moved == first["toxicity"] | {"field": "dlt", "true_from": None}
    cleared = ok(trial.set("mapping", {"toxicity": {"field": "dlt", "final_when": None}, "missing_codes": None}))
    assert (cleared["toxicity"]["final_when"], cleared["missing_codes"]) == (None, [])
    assert trial.verification["valid"]


@pytest.mark.parametrize(
    "schema",
    ["PatientFields", "PatientChanges", "ProcedureChanges", "SentinelChanges", "MappingChanges", "SourceChanges"],
)
@pytest.mark.only_on("sqlite")
def test_a_generated_client_has_no_default_to_send_unasked(api, schema):
    fields = ok(api.get("/openapi.json"))["components"]["schemas"][schema]["properties"]
    assert fields
    assert [name for name, field in fields.items() if "default" in field] == []
