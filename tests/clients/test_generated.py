"""Clients generated from the served document, with default options and no edits, each run a whole trial."""

import hashlib
import json
import os
import re
import shutil
import sys
from pathlib import Path

import pytest

from tests.support.programs import output_of, require
from tests.support.server import ok

pytestmark = pytest.mark.slow

HERE = Path(__file__).parent
# BOIN goes up a dose a cohort, finds all three toxic at the third, and comes back to the second.
# The last of those three is enrolled on an approval.
EXPECTED = {
    "selected_arm": 2,
    "toxicities": ["P7", "P8", "P9"],
    "exported": [f"P{number}" for number in range(1, 13)],
    "valid": True,
    "refusal": [409, "no_open_slot"],
}


@pytest.fixture
def document(server, tmp_path):
    found = ok(server.get("/openapi.json"))
    (tmp_path / "openapi.json").write_text(json.dumps(found))
    return found


def installed(cache, pins, *commands):
    """A folder in pytest's cache in which the commands have been run, once for each version of the pins."""
    folder = cache.mkdir(f"{pins.parent.name}-{hashlib.sha256(pins.read_bytes()).hexdigest()[:12]}")
    if not (folder / "ready").exists():
        shutil.copy(pins, folder)
        for command in commands:
            output_of(*command, cwd=folder)
        (folder / "ready").touch()
    return folder


def operation_ids(document):
    return {operation["operationId"] for path in document["paths"].values() for operation in path.values()}


def python_programs(cache, pins):
    pip = [sys.executable, "-m", "pip", "--python", "venv"]
    tools = installed(
        cache,
        pins,
        [sys.executable, "-m", "venv", "--clear", "--without-pip", "venv"],
        [*pip, "install", "--no-compile", "--no-deps", "--requirement", "requirements.txt"],
    )
    return tools / "venv/bin"


def test_openapi_generator(server, document, cache, tmp_path):
    require("java")
    programs = python_programs(cache, HERE / "openapi_generator/requirements.txt")
    output_of(programs / "openapi-generator-cli", "generate", "-g", "python", "-i", "openapi.json", cwd=tmp_path)
    address = str(server.client.base_url).rstrip("/")
    trial = [programs / "python", HERE / "openapi_generator/trial.py", address, server.token]
    assert json.loads(output_of(*trial, PYTHONPATH=str(tmp_path))) == EXPECTED


def test_openapi_python_client(server, document, cache, tmp_path):
    programs = python_programs(cache, HERE / "python/requirements.txt")
    generate = [programs / "openapi-python-client", "generate", "--path", "openapi.json"]
    printed = output_of(*generate, cwd=tmp_path, PATH=f"{programs}{os.pathsep}{os.environ['PATH']}")  # it calls ruff
    client = tmp_path / "trialhelm-client"
    assert printed.splitlines() == [f"Generating {client}"]  # and no warning, which is how it tells of anything skipped
    assert {each.stem for each in client.glob("*/api/*/[!_]*.py")} == operation_ids(document)

    trial = [programs / "python", HERE / "python/trial.py", str(server.client.base_url), server.token]
    assert json.loads(output_of(*trial, PYTHONPATH=str(client))) == EXPECTED


def test_openapi_typescript(server, document, cache, tmp_path):
    require("node")
    require("npm")
    pins = HERE / "typescript/package.json"
    tools = installed(cache, pins, ["npm", "install", "--ignore-scripts", "--no-audit", "--no-fund"])
    shutil.copytree(pins.parent, tmp_path, dirs_exist_ok=True)
    (tmp_path / "node_modules").symlink_to(tools / "node_modules")
    programs = tools / "node_modules/.bin"

    printed = output_of(programs / "openapi-typescript", "openapi.json", "-o", "trialhelm.ts", cwd=tmp_path)
    assert len(printed.splitlines()) == 2, printed  # its version and the file's name, and no warning
    types = (tmp_path / "trialhelm.ts").read_text(encoding="utf-8")
    assert operation_ids(document) <= set(re.findall(r'operations\["(\w+)"\]', types))
    assert document["components"]["schemas"].keys() <= set(re.findall(r"(?m)^ {8}(\w+): ", types))

    # Only the libraries' declarations are skipped: the generated types are in a .ts file, so they are checked.
    options = ["--strict", "--skipLibCheck", "--target", "es2022", "--module", "nodenext"]
    output_of(programs / "tsc", *options, "trial.ts", cwd=tmp_path)
    trial = ["node", "trial.js", str(server.client.base_url).rstrip("/"), server.token]
    assert json.loads(output_of(*trial, cwd=tmp_path)) == EXPECTED
