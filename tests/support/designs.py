"""Designs and shorthand that many tests use."""

import json
from pathlib import Path

from decision_engines import Patient, evaluate, parse_design

REFERENCE = Path(__file__).parents[1] / "reference"


def reference(name):
    return json.loads((REFERENCE / f"{name}.json").read_text(encoding="utf-8"))


MATCHPOINT = reference("efftox")["designs"]["matchpoint"]
UNRESTRICTED = reference("efftox")["designs"]["prostate_unrestricted"]
PROSTATE = {name: value for name, value in UNRESTRICTED.items() if name != "toxicity_slope"}


def outcomes(history):
    """(arm, efficacy, toxicity) for each patient, read without the parser under test."""
    return [(int(group[0]), letter in "EB", letter in "TB") for group in history.split() for letter in group[1:]]


def patients(*records):
    """From histories, and from (arm, efficacy, toxicity) tuples. No cohort is given."""
    rows = [row for record in records for row in (outcomes(record) if isinstance(record, str) else [record])]
    return [
        Patient(patient_id=f"P{number}", arm=arm, efficacy=efficacy, toxicity=toxicity)
        for number, (arm, efficacy, toxicity) in enumerate(rows, 1)
    ]


def decide(design, data="", **changes):
    """A decision as plain values, as a caller would get it."""
    return evaluate(parse_design(design | changes), data).model_dump(mode="json")


def next_arm(decision):
    return decision["next_dose"] and decision["next_dose"]["arm"]


def codes(items):
    return [item["code"] for item in items]


def column(decision, name):
    return [arm[name] if name in arm else arm["estimates"].get(name) for arm in decision["arms"]]


def as_evaluated(stored):
    """A stored decision, less what only a stored one has."""
    extra = ("number", "decided_at", "design_version", "software_version", "blinded", "sync", "patients")
    return {name: value for name, value in stored.items() if name not in extra}
