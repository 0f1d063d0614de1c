"""Reference cases: a request, and the values expected at dotted paths of its reply."""

import pytest

from tests.support.designs import reference


def cases(*names):
    for name in names:
        document = reference(name)
        for case in document["cases"]:
            request = case["request"] | {"design": document["designs"][case["request"]["design"]]}
            yield case | {"request": request}


def follow(value, steps):
    for index, step in enumerate(steps):
        if value is None:
            break
        if step == "*":
            return [follow(item, steps[index + 1 :]) for item in value]
        value = value[int(step)] if isinstance(value, list) else value.get(step)
    return value


def _matches(found, expected, tolerance):
    match expected:
        case "*":
            return True
        case float():
            return found == pytest.approx(expected, abs=tolerance)
        case list():
            return len(found) == len(expected) and all(map(_matches, found, expected, [tolerance] * len(found)))
        case dict():
            return all(_matches(found.get(name, 0), share, tolerance) for name, share in expected.items())
    return found == expected


def disagreements(reply, case):
    """Each path at which the reply differs, with what was found and what was expected."""
    differing = {}
    for path, expected in case["expect"].items():
        steps = path.split(".")
        found = follow(reply, steps)
        if not _matches(found, expected, case.get("tolerances", {}).get(steps[-1], case["tolerance"])):
            differing[path] = (found, expected)
    return differing
