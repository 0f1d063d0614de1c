"""`efficacy_evaluable`, `followed_until` and `evaluable`, through the API and through files."""

from tests.support.server import ok, refused
from tests.support.variants import example

FIELDS = ("evaluable", "efficacy_evaluable", "followed_until")


def test_patch_and_put_have_no_default_for_a_generated_client_to_send(api):
    document = ok(api.get("/openapi.json"))

    def defaults(method):
        body = document["paths"]["/v1/trials/{trial}/patients/{patient}"][method]["requestBody"]
        name = body["content"]["application/json"]["schema"]["$ref"].rpartition("/")[2]
        fields = document["components"]["schemas"][name]["properties"]
        assert set(FIELDS) <= set(fields)
        return [name for name, field in fields.items() if field.keys() & {"default", "x-default"}]

    assert (defaults("patch"), defaults("put")) == ([], [])


def test_a_client_that_does_not_know_the_fields_leaves_them_alone(api):
    trial = api.trial()
    ok(trial.put("A", arm=1, efficacy_evaluable=False, followed_until="2026-02-01"))
    patient = ok(trial.put("A", toxicity=True))
    assert [patient[name] for name in FIELDS] == [True, False, "2026-02-01T00:00:00Z"]
    refused(trial.patch("A", efficacy_evaluable=True), 422, "reason_required")
    assert "before started_at" in refused(trial.patch("A", started_at="2026-03-01"), 422)
    assert trial.verification["valid"]


def test_an_export_imports_to_the_same_decision(api):
    design = example("efftox", extra_doses=[1.5])
    trial, copy = api.trial(design, "1NNN 6NE"), api.trial(design)
    ok(
        trial.put(
            "A", arm=6, toxicity=False, efficacy_evaluable=False, started_at="2026-01-01", followed_until="2026-02-01"
        )
    )
    result = ok(copy.upload(trial.get("/export", format="csv").content))
    assert (result["warnings"], result["decision"]["arms"]) == ([], trial.decision["arms"])
    assert [ok(copy.get("/patients/A"))[name] for name in FIELDS] == [True, False, "2026-02-01T00:00:00Z"]
