"""Whole logs as trial units keep them. An ordinary one is read with no caution, and one with a trap is stopped."""

import tomllib
from datetime import UTC, datetime
from pathlib import Path

import pytest

from decision_engines import InvalidInputError
from tests.service.intake.test_meaning import BOIN, EFFTOX, TIMED, read_for_trial
from tests.support.variants import example

LOGS = tomllib.loads((Path(__file__).parent / "samples" / "unit_logs.toml").read_text(encoding="utf-8"))
TRIALS = {
    "boin": (BOIN, {}),
    "window": (TIMED, {}),
    "backfill": (BOIN | {"backfill": {}}, {}),
    "sentinel": (BOIN, {"sentinel": {"hours": 48}}),
    "observation": (BOIN, {"observation_days": 21}),
    "three": ({"kind": "three_plus_three", "doses": [10, 20, 40], "dose_unit": "mg"}, {}),
    "crm": (example("crm"), {}),
    "efftox": (EFFTOX, {}),
    "continuous": (example("bqd", endpoint={"type": "continuous"}), {}),
}
WORDS = {"Y": True, "yes": True, "N": False, "no": False, "-": None}


def parse_patient(text):
    patient_id, arm, toxicity, *others = text.split()
    patient = {"patient_id": patient_id, "arm": int(arm), "toxicity": WORDS[toxicity], "evaluable": True}
    for name, value in (other.split("=") for other in others):
        is_a_day = name == "started_at"
        patient[name] = datetime.fromisoformat(value).replace(tzinfo=UTC) if is_a_day else WORDS.get(value, value)
    return patient


def import_log(case):
    """Return the patients, and the words that would stop them from being stored."""
    design, procedures = TRIALS[case["trial"]]
    try:
        found = read_for_trial(case["log"], design, procedures)
    except InvalidInputError as error:
        return [], str(error)
    return found.patients, " ".join(warning.message for warning in found.warnings if warning.severity == "caution")


@pytest.mark.parametrize("name", [name for name, case in LOGS.items() if "patients" in case])
def test_an_ordinary_log_is_read(name):
    patients, objection = import_log(LOGS[name])
    assert objection == ""
    expected = list(map(parse_patient, LOGS[name]["patients"].split(";")))
    pairs = zip(patients, expected, strict=True)
    assert [{field: getattr(patient, field) for field in wanted} for patient, wanted in pairs] == expected


@pytest.mark.parametrize("name", [name for name, case in LOGS.items() if "refusal" in case])
def test_a_log_with_a_trap_is_stopped(name):
    assert LOGS[name]["refusal"] in import_log(LOGS[name])[1]
