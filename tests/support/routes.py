"""Every operation in the OpenAPI document, as a request made from its own examples."""

from dataclasses import dataclass
from urllib.parse import quote


@dataclass
class Operation:
    method: str
    path: str
    parameters: dict
    bodies: list
    queries: list
    files: list

    def address(self, **values):
        known = self.parameters | values
        return self.path.format_map({name: quote(str(value)) for name, value in known.items()})


def _examples(part):
    return [example["value"] for example in part.get("examples", {}).values()]


def operations(api):
    for path, methods in api.get("/openapi.json").json()["paths"].items():
        for method, operation in methods.items():
            parameters = operation.get("parameters", [])
            request = operation.get("requestBody", {})
            content = request.get("content", {}) | request.get("x-other-content", {})
            body = content.get("application/json")
            assert body is None or _examples(body), f"{method} {path} has no example"
            yield Operation(
                method.upper(),
                path,
                {each["name"]: [*_examples(each), "unknown"][0] for each in parameters if each["in"] == "path"},
                _examples(body) if body else [None],
                [{}, *({each["name"]: value} for each in parameters for value in _choices(each["schema"]))],
                _examples(content.get("text/csv", {})),
            )


def _choices(schema):
    return [True] if schema.get("type") == "boolean" else schema.get("enum", [])
