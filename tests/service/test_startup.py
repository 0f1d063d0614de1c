"""A command loads only what it uses, and a server loads it all before its first request."""

import json
import subprocess
import sys
from pathlib import Path

import pytest
from typer.main import get_command

from service.cli.app import app
from service.cli.shared import ExplainingCommand

ROOT = Path(__file__).parents[2]
SERVER = {"alembic", "cryptography", "fastapi", "httpx", "jinja2", "psycopg", "sqlalchemy", "uvicorn"}
SLOW_SCIPY = {"scipy.optimize", "scipy.stats"}
ENGINES = {"decision_engines", "numpy", "scipy"}


def loaded_by(code, *arguments, status=0):
    """The modules that a new interpreter holds when it ends."""
    report = "import atexit, json, sys; atexit.register(lambda: print(json.dumps(list(sys.modules))))"
    command = [sys.executable, "-c", f"{report}\n{code}", *arguments]
    result = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=False)
    assert result.returncode == status, result.stderr
    return set(json.loads(result.stdout.splitlines()[-1]))


@pytest.mark.parametrize(
    ("arguments", "status", "unused"),
    [
        ("--version", 0, SERVER | ENGINES | {"pydantic"}),
        ("--help", 0, SERVER | ENGINES | {"pydantic"}),
        ("token create --help", 0, SERVER | ENGINES),
        ("serve --no-such-flag", 2, SERVER | ENGINES),
        ("evaluate examples/boin.json 1NNN", 0, SERVER | SLOW_SCIPY),
        ("evaluate examples/boin.json 1XXX", 1, SERVER | SLOW_SCIPY),
    ],
)
@pytest.mark.slow
def test_a_command_loads_only_what_it_uses(arguments, status, unused):
    loaded = loaded_by("from service.cli import main; main()", *arguments.split(), status=status)
    assert loaded & unused == set()


@pytest.mark.slow
def test_no_design_loads_more_of_scipy_once_the_app_is_made(tmp_path):
    code = """
from decision_engines import ENGINES, evaluate, parse_design
from service.api.app import create_app
from service.settings import Settings

sign_on = {"oidc_issuer": "https://localhost", "oidc_client_id": "id", "oidc_client_secret": "secret"}
create_app(Settings(database_url=sys.argv[1], **sign_on))
at_start = set(sys.modules)
assert not at_start & {"authlib", "joserfc"}, "they are for the first sign-on to load"
for about in (each.about for each in ENGINES.values()):
    evaluate(parse_design(about.example), about.example_history)
    for tool in about.tools.values():
        tool.run(tool.request.model_validate(tool.example))
late = [name for name in sys.modules.keys() - at_start if name.startswith("scipy")]
assert not late, late
"""
    assert loaded_by(code, f"sqlite:///{tmp_path / 'trials.db'}") >= SLOW_SCIPY


def test_every_command_explains_its_failures():
    waiting = [get_command(app)]
    for command in waiting:
        waiting += getattr(command, "commands", {}).values()
        assert hasattr(command, "commands") or isinstance(command, ExplainingCommand), command.name
