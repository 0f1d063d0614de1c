"""What a program may rely on in a release: routes, pages, commands, settings and Python names.

Each entry is a JSON Schema, whatever it describes, so that one comparison serves them all. Entries under `takes` are
what a caller sends, and those under `gives` what it gets. Run as a script, this prints the surface of whichever
checkout is on PYTHONPATH, so it imports nothing from the tests.
"""

import dataclasses
import inspect
import json
import re
from collections.abc import Mapping
from pathlib import Path

from fastapi.routing import iter_route_contexts
from pydantic import BaseModel, TypeAdapter
from typer.main import get_command

import decision_engines
from service.api.app import create_app
from service.cli.app import app as command_line
from service.settings import Settings

SURFACES = Path(__file__).parent / "surfaces"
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
        if not getattr(route, "include_in_schema", False):
            for method in route.methods or ["GET"]:
                yield "gives", f"page {method} {re.sub(r'{[^}]*}', '{}', route.path)}", {}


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
    yield "takes", "service.api.app:create_app()", parameters(create_app)
    for name in decision_engines.__all__:
        yield from public(f"decision_engines.{name}", getattr(decision_engines, name))
    for kind, engine in decision_engines.ENGINES.items():
        about, name = engine.about, f"ENGINES[{kind}].about"
        yield "gives", name, _attributes(about)
        yield "takes", f"{name}.document()", parameters(about.document)
        yield "gives", f"{name}.columns", {"enum": list(about.columns)}
        yield "gives", f"{name}.error_rates", {"enum": list(about.error_rates)}
        for word, tool in about.tools.items():
            yield "gives", f"{name}.tools[{word}]", _attributes(tool)


def _attributes(value):
    """Those that hold something."""
    held = {name: getattr(value, name) for name in dir(value) if not name.startswith("_")}
    return _object((name, _shape(each), False) for name, each in held.items() if each is not None)


def _shape(value):
    for kind, types in (("string", str), ("object", Mapping), ("array", tuple | list)):
        if isinstance(value, types):
            return {"type": kind}
    return {}


def public(name, value):
    """The entries for one public name."""
    if callable(value):
        yield "takes", f"{name}()", parameters(value)
    if not inspect.isclass(value):
        yield "gives", name, {}
        return
    own = [each for each in value.__mro__ if each.__module__.partition(".")[0] == value.__module__.partition(".")[0]]
    members = {member for each in own for member in vars(each)}
    if issubclass(value, BaseModel):
        members = members - set(dir(BaseModel)) | value.model_fields.keys()
    elif dataclasses.is_dataclass(value):
        members |= {field.name for field in dataclasses.fields(value)}
    elif issubclass(value, Exception):  # only an instance shows its attributes
        members |= vars(value(*parameters(value).get("required", []))).keys()
    attributes = []
    for member in sorted(each for each in members if not each.startswith("_")):
        found = inspect.getattr_static(value, member, None)
        if isinstance(found, classmethod | staticmethod):
            yield "takes", f"{name}.{member}()", parameters(getattr(value, member))
        elif callable(found):
            yield "takes", f"{name}.{member}()", parameters(found, skip=1)
        else:
            attributes.append((member, {}, False))
    yield "gives", name, _object(attributes)
    for base in value.__mro__:
        if base is BaseModel or (issubclass(base, Exception) and base not in own):
            yield "gives", f"{name} is a {base.__name__}", {}


def parameters(function, skip=0):
    fields = []
    for position, each in enumerate(list(inspect.signature(function).parameters.values())[skip:]):
        if stars := {each.VAR_POSITIONAL: "*", each.VAR_KEYWORD: "**"}.get(each.kind):
            fields.append((stars, {}, False))
            continue
        schema = {} if each.kind is each.KEYWORD_ONLY else {"position": position}
        if each.kind is each.POSITIONAL_ONLY:
            schema["positionalOnly"] = True
        if isinstance(each.default, str | int | float | None) or each.default == ():  # others have no stable text
            schema["default"] = json.loads(json.dumps(each.default))
        fields.append((each.name, schema, each.default is each.empty))
    return _object(fields)


if __name__ == "__main__":
    print(as_text(surface()), end="")
