"""Requests past each stated limit: some only just, and some by as much as a body can hold."""

import io
import json
import zipfile

import psutil

from tests.support.files import workbook
from tests.support.variants import example

BODY = 10_000_000
BOIN = example("boin", max_patients=5000)


def cap_memory(process, more=300_000_000):
    """From now on, an allocation that takes the process this far past its present size fails."""
    running = psutil.Process(process.pid)
    running.rlimit(psutil.RLIMIT_DATA, [running.memory_info().data + more] * 2)


def _filled(start, each, end=""):
    return start + each * ((BODY - len(start + end)) // len(each)) + end


def _evaluation(design=BOIN, **data):
    return json.dumps({"design": design, **data})


def _patients(count):
    return "patient_id,arm\n" + "".join(f"{n},1\n" for n in range(count))


def _bomb():
    file = io.BytesIO(workbook([["patient_id", "arm"]]))
    with zipfile.ZipFile(file, "a", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("xl/padding.xml", b" " * 60_000_000)
    return file.getvalue()


def _simulation(trials):
    return json.dumps({"design": BOIN, "scenarios": [{"toxicity": [0.1] * 5}], "trials": trials})


IMPORT = "/v1/trials/{trial}/imports"
# For each: where it is sent, how its body is made, the status, and words that the refusal must have.
OVERSIZED = {
    "body": ("/v1/evaluate", lambda: b" " * (BODY + 1), 413, "10,000,000 bytes"),
    "body of no stated length": (IMPORT, lambda: (b" " * 1_000_000 for _ in range(11)), 413, "10,000,000 bytes"),
    "nesting": ("/v1/evaluate", lambda: "[" * 33 + "]" * 33, 422, "over 32 levels"),
    "nesting, far past": ("/v1/evaluate", lambda: "[" * 200_000, 422, "over 32 levels"),
    "nesting in a file": (IMPORT, lambda: '[{"a":' * 17 + "1" + "}]" * 17, 422, "over 32 levels"),
    "lists": ("/v1/evaluate", lambda: _filled("[", "[],", "[]]"), 422, "100,000 values"),
    "lists in a file": (IMPORT, lambda: "[" + "{}," * 1_900_000 + "{}]", 422, "250,000 lists"),
    "values in a file": (IMPORT, lambda: _filled('[{"a":[', "0,", "0]}]"), 422, "2,000,000 values"),
    "unknown fields": ("/v1/evaluate", lambda: json.dumps({f"f{n}": 0 for n in range(99_000)}), 422, "no such field"),
    "doses": ("/v1/evaluate", lambda: _evaluation(BOIN | {"doses": list(range(1, 52))}), 422, "at most 50"),
    "doses, far past": ("/v1/evaluate", lambda: _evaluation(BOIN | {"doses": [0] * 99_000}), 422, "design.doses"),
    "a list with no cap of its own": (
        "/v1/evaluate",
        lambda: _evaluation(example("crm", skeleton=[2] * 99_000)),
        422,
        "design.skeleton",
    ),
    "a fault in every item": (
        "/v1/simulations",
        lambda: json.dumps({"design": BOIN, "scenarios": [{"toxicity": [2] * 990}] * 100}),
        422,
        "scenarios.0.toxicity.0",
    ),
    "patients in a design": ("/v1/evaluate", lambda: _evaluation(BOIN | {"max_patients": 5001}), 422, "5000"),
    "patients in a history": ("/v1/replay", lambda: _evaluation(history="1" + "N" * 5001), 422, "5000 patients"),
    "patients in a list": ("/v1/evaluate", lambda: _evaluation(patients=[{}] * 5001), 422, "over 5,000"),
    "patients in a trial": (IMPORT, lambda: _patients(5000), 422, "at most 5,000"),
    "patients in a file": (IMPORT, lambda: _patients(199_000), 422, "5,000 patients"),
    "pathway depth": ("/v1/pathways?cohorts=5", _evaluation, 422, "1 to 4"),
    "pathways": ("/v1/pathways?cohorts=3", lambda: _evaluation(example("efftox")), 422, "1500 pathways"),
    "patients in a pathway": ("/v1/pathways", lambda: _evaluation(BOIN | {"cohort_size": 1400}), 422, "may cover 100"),
    "simulated trials": ("/v1/simulations", lambda: _simulation(1_000_000), 422, "40,000"),
    "rows": (IMPORT, lambda: _filled("patient_id,arm", "\n"), 422, "200,000 rows"),
    "columns": (IMPORT, lambda: "patient_id,arm" + ",x" * 1_900_000, 422, "20,000 columns"),
    "repeated headers": (IMPORT, lambda: "patient_id,arm" + ",x" * 19_000, 422, "200 columns"),
    "cells": (IMPORT, lambda: _filled("patient_id,arm\n", "x," * 99 + "\n"), 422, "2,000,000 filled cells"),
    "one huge row": (IMPORT, lambda: _filled("patient_id,arm", ",ab"), 422, "20,000 columns"),
    "a long cell": (IMPORT, lambda: f"patient_id,arm,{'(' * 100_000}\nA,{'1' * 100_000}x", 422, "300 characters"),
    "faults": (IMPORT, lambda: "patient_id,arm\n" + "A,x\n" * 199_000, 422, "no arm"),
    "XML elements": (IMPORT, lambda: _filled("<ODM>", "<a/>", "</ODM>"), 422, "300,000 elements"),
    "a workbook that unpacks": (IMPORT, _bomb, 422, "50,000,000 bytes"),
    "a workbook's span": (IMPORT, lambda: workbook([["a"]], at=(1_000_000, 16_000)), 422, "5,000,000 cells"),
}


def send(trial, name):
    """A call that sends it, with the body already made."""
    path, make, *_ = OVERSIZED[name]
    content, headers = make(), {"Content-Type": "application/json"}
    return lambda: trial.api.request("POST", path.format(trial=trial.id), content=content, headers=headers)
