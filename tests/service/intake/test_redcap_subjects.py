"""A REDCap project whose patients go by a field of their own, and settings that a request leaves out."""

import json
from urllib.parse import parse_qsl

import pytest

from tests.service.intake.test_redcap import TOKEN, Project, served, sync  # noqa: F401
from tests.support.server import ok, refused
from tests.support.variants import example

pytestmark = pytest.mark.only_on("sqlite")

FORMS = {
    "baseline": ["record_id", "subject", "level", "assigned", "stage", "age"],
    "outcomes": ["dlt", "closed", "auc"],
    "ae": ["ae_term", "ae_grade", "ae_rel", "ae_start"],
}
MAPPING = {
    "patient_id": "subject",
    "arm": {"field": "level"},
    "toxicity": {"field": "dlt", "final_when": {"field": "closed___1"}},
}


class Longitudinal(Project):
    """It sends only what is asked for, takes a checkbox only by its own name, and writes only by record id."""

    def __init__(self, api, server):
        super().__init__(api, server)
        self.records, self.fields = [], [name for names in FORMS.values() for name in names]

    def add(self, record, subject, dlt="", closed="0", **baseline):
        self.records += [
            {"record_id": record, "redcap_event_name": "day_1_arm_1", "subject": subject, "level": "1"} | baseline,
            {"record_id": record, "redcap_event_name": "day_28_arm_1", "dlt": dlt, "closed___1": closed},
        ]

    def answer(self, body):
        form = dict(parse_qsl(body))
        if form["content"] == "metadata":
            return 200, json.dumps([{"field_name": name, "field_type": "text"} for name in self.fields])
        if form["content"] == "project" or "data" in form:
            return super().answer(body)
        asked = [value for name, value in form.items() if name.startswith("fields[")]
        if unknown := sorted(set(asked) - set(self.fields)):
            return 400, json.dumps({"error": f'These values in "fields" are not valid: {unknown}'})
        columns = ["closed___1" if name == "closed" else name for name in asked]
        if "record_id" in asked:
            columns[1:1] = ["redcap_event_name", "redcap_repeat_instrument", "redcap_repeat_instance"]
        return 200, json.dumps([{name: row.get(name, "") for name in columns} for row in self.records])

    def link(self, design=None, mapping=MAPPING, **settings):
        return super().link(design or example("boin"), mapping=mapping, **settings)


@pytest.fixture
def project(served):  # noqa: F811
    project = Longitudinal(*served)
    yield project
    for trial in project.trials:
        trial.api.request("DELETE", f"{trial.path}/redcap")


def list_toxicities(trial):
    return {each["patient_id"]: each["toxicity"] for each in trial.every("/patients")}


def test_patients_go_by_the_subject_field_and_are_written_back_by_record_id(project):
    trial = project.link(write_back={"field": "assigned", "value": "arm", "event": "day_1_arm_1"})
    for name in ("2", "1", "S-3"):
        ok(trial.enroll(name), 201)
    project.add("1", "2", dlt="1", closed="1")
    project.add("2", "1", dlt="0")
    project.add("3", "S-3", dlt="0", closed="1")
    project.add("4", "", level="")  # still in screening
    project.locked = {"2"}
    (unwritten,) = [each for each in ok(sync(trial))["warnings"] if each["code"] == "write_back_failed"]
    assert list_toxicities(trial) == {"2": True, "1": None, "S-3": False}
    assert [row["record_id"] for row in project.records if row.get("assigned") == "1"] == ["1", "3"]
    assert "assignment of 1." in unwritten["message"]
    assert project.trigger(record="3").status_code == 202
    assert trial.verification["valid"]


@pytest.mark.parametrize(
    ("row", "change", "said"),
    [
        (2, {"subject": "A"}, "records 1 and 2 both have A in subject"),
        (1, {"subject": "Z"}, "record 1 has both A and Z in subject"),
        (2, {"subject": ""}, "subject is blank in records with a dose or an outcome: 2"),
        (2, {"subject": "Q"}, "record 2 was the patient B, and its subject is now Q"),
    ],
)
def test_a_subject_field_that_does_not_tell_patients_apart_fails_the_pull(project, row, change, said):
    project.add("1", "A", dlt="0", closed="1")
    project.add("2", "B", dlt="1", closed="1")
    trial = project.link()
    project.records[row] |= change
    assert said in refused(sync(trial), 502, "sync_failed")
    assert list_toxicities(trial) == {"A": False, "B": True}


def test_a_mapping_that_names_the_wrong_id_is_told_so(project):
    _, reply = project.ask_to_link(example("boin"), MAPPING | {"patient_id": "subjid"})
    assert "no field subjid. Name its record id, record_id" in refused(reply, 422)
    trial = project.link(mapping=MAPPING | {"patient_id": "record_id"})
    ok(trial.enroll("S-1"), 201)
    project.add("1", "S-1", dlt="1", closed="1")
    assert "record_id has 1, and nobody who was enrolled here, such as S-1" in refused(sync(trial), 502)
    ok(trial.set("mapping", {"patient_id": "subject"}))
    ok(sync(trial))
    assert list_toxicities(trial) == {"S-1": True}


def test_a_pull_carries_strata_and_keeps_a_level_that_was_corrected_here(project):
    design = example("maxed", balance={"strata": {"stage": ["III", "IV"], "age": ["young", "old"]}})
    strata = {"stage": {"field": "stage", "values": {"3": "III", "4": "IV"}}, "age": {"field": "age"}}
    project.add("1", "A", stage="3", age="old")
    project.add("2", "B", stage="4")
    trial = project.link(design, MAPPING | {"strata": strata})
    assert [each.get("strata") for each in trial.every("/patients")] == [{"stage": "III", "age": "old"}, None]
    ok(trial.patch("A", strata={"stage": "IV", "age": "old"}, reason="Restaged."))
    project.records[0]["age"] = "young"
    (conflict,) = ok(sync(trial))["conflicts"]
    assert (conflict["field"], conflict["in_source"]) == ("strata", {"stage": "III", "age": "young"})
    assert ok(trial.get("/patients/A"))["strata"] == {"stage": "IV", "age": "young"}


def test_linking_again_keeps_the_settings_that_are_left_out(project):
    write_back = {"field": "assigned", "value": "arm", "event": "day_1_arm_1"}
    trial = project.link(write_back=write_back, sync_every_minutes=2)
    link = {"url": f"http://{project.server.host}/api/", "project_id": 42, "token": TOKEN}
    kept = ok(trial.set("redcap", link | {"write_back": {"field": "assigned", "value": "dose"}}))["settings"]
    assert (kept["write_back"], kept["sync_every_minutes"]) == (write_back | {"value": "dose"}, 2)
    assert ok(trial.set("redcap", link))["settings"] == kept
    cleared = ok(trial.set("redcap", link | {"write_back": None, "sync_every_minutes": None}))["settings"]
    assert (cleared["write_back"], cleared["sync_every_minutes"]) == (None, 15)
