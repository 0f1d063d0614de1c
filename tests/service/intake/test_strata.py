"""Strata in files and in exports."""

import pytest

from tests.support.server import ok, refused
from tests.support.variants import example

pytestmark = pytest.mark.only_on("sqlite")

DESIGN = example("maxed", balance={"strata": {"dose": ["III", "IV"], "age": ["unknown", "-65", "1"]}})
STRATA = [{"dose": "IV", "age": "unknown"}, {"dose": "III", "age": "-65"}, {"dose": "III", "age": "1"}]


def send(trial, text):
    return trial.api.request("POST", f"{trial.path}/imports", content=text)


def list_strata(trial):
    return [each.get("strata") for each in trial.every("/patients")]


@pytest.mark.parametrize("form", ["csv", "json"])
def test_an_export_imports_again_with_its_strata(api, form):
    trial, copy = api.trial(DESIGN), api.trial(DESIGN)
    for number, strata in enumerate(STRATA):
        ok(trial.enroll(f"P{number}", strata=strata), 201)
    ok(trial.put("Q", arm=1, efficacy=True))
    exported = trial.get(f"/export?format={form}").content
    assert ok(send(copy, exported))["added"] == 4
    assert list_strata(copy) == [*STRATA, None]
    assert ok(send(trial, exported))["unchanged"] == 4


def test_a_column_with_a_factors_name_is_read_if_it_holds_levels(api):
    trial = api.trial(example("maxed", balance={"strata": {"stage": ["III", "IV"], "age": ["young", "old"]}}))
    head = "Subject,Arm,Response,Stage,Age\n"
    ok(send(trial, f"{head}A,1,yes,IV,61"))
    ok(send(trial, f"{head}B,1,yes,iv,Old"))
    assert list_strata(trial) == [None, {"stage": "IV", "age": "old"}]
    assert "row 3, column Stage" in refused(send(trial, f"{head}C,1,no,IV,old\nD,1,no,V,old"), 422)
    assert "strata.age: this is required" in refused(send(trial, f"{head}C,1,no,IV,old\nD,1,no,IV,"), 422)
    refused(send(trial, f"{head}B,1,yes,III,old"), 422, "reason_required")
    assert "no such factor" in refused(trial.set("mapping", {"strata": {"sex": {"field": "Sex"}}}), 422)
