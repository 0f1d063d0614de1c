"""Reference cases: a request, and the values expected at dotted paths of its reply."""

import pytest

from tests.support.designs import reference


def cases(*names):
    for name in names:
        document = reference(name)
        for case in document["cases"]:
            request = case["request"] | {"design": document["designs"][case["request"]["design"]]}
            yield case | {"request": request}


class _Missing:
    """What a path finds where the reply has no such key. It matches nothing, not even null or a star."""

    def __repr__(self):
        return "<missing>"


MISSING = _Missing()


def follow(value, steps):
    for index, step in enumerate(steps):
        if isinstance(value, list) and step == "*":
            return [follow(item, steps[index + 1 :]) for item in value]
        if isinstance(value, list) and step.isdecimal() and int(step) < len(value):
            value = value[int(step)]
        elif isinstance(value, dict) and step in value:
            value = value[step]
        else:
            return MISSING
    return value


def _matches(found, expected, tolerance):
    if found is MISSING:
        return False
    match expected:
        case "*":
            return True
        case float():
            return found == pytest.approx(expected, abs=tolerance)
        case list():
            is_as_long = isinstance(found, list) and len(found) == len(expected)
            return is_as_long and all(map(_matches, found, expected, [tolerance] * len(found)))
        case dict():
            return all(_matches(follow(found, [name]), share, tolerance) for name, share in expected.items())
    return found == expected


def disagreements(reply, case):
    """Each path at which the reply differs, with what was found and what was expected."""
    differing = {}
    for path, expected in case["expect"].items():
        # The cases say that no dose comes next by giving its arm as null.
        steps = ["next_dose"] if (path, expected) == ("next_dose.arm", None) else path.split(".")
        found = follow(reply, steps)
        if not _matches(found, expected, case.get("tolerances", {}).get(steps[-1], case["tolerance"])):
            differing[path] = (found, expected)
    return differing
