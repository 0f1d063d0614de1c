"""What the engines raise, and how a validation failure is put into words."""

import json
from collections.abc import Iterable, Mapping
from typing import Any


class InvalidInputError(ValueError):
    """Something the caller sent is wrong. The message gives the value and the fix."""

    def __init__(self, field: str, problem: str, code: str = "invalid_input") -> None:
        super().__init__(f"{field}: {problem}")
        self.field = field
        self.problem = problem
        self.code = code

    def within(self, parent: str) -> "InvalidInputError":
        return InvalidInputError(f"{parent}.{self.field}", self.problem, self.code)


class RefusedError(Exception):
    """The request is well formed, but the trial's state does not allow it."""

    def __init__(self, code: str, message: str) -> None:
        super().__init__(message)
        self.code = code


def show(value: object) -> str:
    """A caller's value as they would have typed it, cut short."""
    text = json.dumps(value, default=str, ensure_ascii=False).encode(errors="backslashreplace").decode()
    return text if len(text) <= 60 else f"{text[:57]}..."


def explain(errors: Iterable[Mapping[str, Any]], hidden: Iterable[str] = ()) -> list[InvalidInputError]:
    """Reword Pydantic's errors. `hidden` names union tags, which are no part of a field's path."""
    tags, errors = set(hidden), list(errors)
    # Pydantic counts only a list's valid entries, so it also calls a list of faulty ones too short.
    with_faulty_entries = {error["loc"][:depth] for error in errors for depth in range(len(error["loc"]))}
    return [
        _explain(error, [str(part) for part in error["loc"] if part not in tags])
        for error in errors
        if error["type"] != "too_short" or error["loc"] not in with_faulty_entries
    ]


def as_one(errors: list[InvalidInputError]) -> InvalidInputError:
    first, *others = errors
    return InvalidInputError(first.field, " ".join([first.problem, *map(str, others)]), first.code)


def _explain(error: Mapping[str, Any], path: list[str]) -> InvalidInputError:
    context = error.get("ctx", {})
    cause = context.get("error")
    if isinstance(cause, InvalidInputError):
        return InvalidInputError(".".join([*path, cause.field]), cause.problem, cause.code)
    if isinstance(cause, ValueError):
        problem = str(cause)
    elif error["type"] == "missing":
        problem = "this is required; add it."
    elif error["type"] == "union_tag_not_found":
        path.append(context["discriminator"].strip("'"))
        problem = "this is required; add it."
    elif error["type"] == "union_tag_invalid":
        path.append(context["discriminator"].strip("'"))
        problem = f"got {show(context['tag'])}; use one of {context['expected_tags']}."
    else:
        wanted = error["msg"].replace("Tuple", "List").replace("tuple", "list").replace(" after validation", "")
        is_secret = path[-1:] == ["token"] or (isinstance(error.get("input"), list | dict) and not path)
        problem = f"{wanted}." if is_secret else f"got {show(error.get('input'))}. {wanted}."
    return InvalidInputError(".".join(path) or "body", problem)
