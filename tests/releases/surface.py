"""What a program may rely on in a release, which is what the users' pages show: routes, commands, settings and names.

Each entry is a JSON Schema, whatever it describes, so that one comparison serves them all. Entries under `takes` are
what a caller sends, and those under `gives` what it gets. Run as a script, this prints the surface of whichever
checkout is on PYTHONPATH, so it imports nothing from the tests.
"""

import json
from pathlib import Path

from fastapi.routing import iter_route_contexts
from pydantic import TypeAdapter
from typer.main import get_command

import decision_engines
from service.api.app import create_app
from service.cli.app import app as command_line
from service.settings import Settings

SURFACES = Path(__file__).parent / "surfaces"
# The addresses outside the API that the pages tell people to open or to register.
_PAGES = ("/", "/docs", "/openapi.json", "/sign-on/callback")
_PYTHON_NAMES = ("ENGINES", "Patient", "SimulationRequest", "evaluate", "parse_design", "replay", "simulate")
_PROSE = {"title", "description", "examples", "discriminator", "writeOnly", "x-extensible-enum"}


def surface():
    app = create_app(Settings(database_url="postgresql://127.0.0.1/never_opened"))
    document = app.openapi()
    found = {"takes": {}, "gives": {}, "schemas": document["components"]["schemas"]}
    for entries in (_routes(document), _pages(app), _commands(get_command(command_line)), _settings(), _python()):
        for side, name, schema in entries:
            found[side][name] = schema
    return {part: {name: _bare(each[name]) for name in sorted(each)} for part, each in found.items()}


def as_text(found):
    """JSON with one entry a line."""

    def lines(entries):
        return ",\n".join(f"{json.dumps(name)}:{json.dumps(each, separators=(',', ':'))}" for name, each in entries)

    return "{" + ",\n".join(f'"{part}":{{\n{lines(each.items())}\n}}' for part, each in found.items()) + "}\n"


def _bare(schema):
    """Without its prose, and with each reference cut down to a name."""
    if isinstance(schema, list):
        return [_bare(each) for each in schema]
    if not isinstance(schema, dict):
        return schema
    bare = {}
    for key, value in schema.items():
        if key == "properties":
            bare[key] = {name: _bare(each) for name, each in value.items()}
        elif key == "$ref":
            bare[key] = value.rpartition("/")[2]
        elif key == "x-default":  # as the document writes a request's defaults
            bare["default"] = value
        elif key not in _PROSE:
            bare[key] = value if key in ("default", "const", "enum") else _bare(value)
    return bare


def _object(fields):
    """From (name, schema, is required) for each field."""
    fields = list(fields)
    parts = {
        "properties": {name: schema for name, schema, _ in fields},
        "required": [name for name, _, required in fields if required],
    }
    return {key: value for key, value in parts.items() if value}


def _routes(document):
    for path, operations in document["paths"].items():
        for method, operation in operations.items():
            route, body = f"{method.upper()} {path}", operation.get("requestBody", {})
            schema = _object(
                (f"{each['in']} {each['name']}", each["schema"], each.get("required"))
                for each in operation.get("parameters", [])
            )
            # Ceasing to ask for a body or a token loses nothing, so they count only as requirements.
            needs = {"body": body.get("required"), "token": operation.get("security")}
            schema["required"] = [*schema.get("required", []), *filter(needs.get, needs)]
            yield "takes", route, schema
            for media, content in (body.get("content", {}) | body.get("x-other-content", {})).items():
                yield "takes", f"{route} body {media}", content.get("schema", {})
            for status, reply in operation["responses"].items():
                for media, content in (reply.get("content") or {"empty": {}}).items():
                    yield "gives", f"{route} reply {status} {media}", content.get("schema", {})


def _pages(app):
    for route in iter_route_contexts(app.routes):
        if route.path in _PAGES and "GET" in route.methods:
            yield "gives", f"page GET {route.path}", {}


def _commands(command, name="trialhelm"):
    fields, position = [], 0
    for each in command.params:
        schema = TypeAdapter(each.type_descriptor.annotation).json_schema()
        facts = {"minimum": getattr(each, "min", None), "maximum": getattr(each, "max", None)}
        schema |= {key: value for key, value in facts.items() if value is not None}
        if not each.required:
            schema["default"] = each.default
        if each.param_type_name == "argument":  # its name is never typed
            position += 1
            fields.append((f"argument {position}", schema, each.required))
        else:
            flags = [*each.opts, *each.secondary_opts]
            fields += [(flag, schema, each.required and flag == max(flags, key=len)) for flag in flags]
    yield "takes", name, _object(fields)
    for word, inner in getattr(command, "commands", {}).items():
        yield from _commands(inner, f"{name} {word}")


def _settings():
    schema, prefix = Settings.model_json_schema(), Settings.model_config["env_prefix"]
    required = schema.get("required", [])
    fields = ((f"{prefix}{name}".upper(), each, name in required) for name, each in schema["properties"].items())
    yield "takes", "settings", _object(fields)


def _python():
    for name in _PYTHON_NAMES:
        if hasattr(decision_engines, name):
            yield "gives", f"decision_engines.{name}", {}


if __name__ == "__main__":
    print(as_text(surface()), end="")
