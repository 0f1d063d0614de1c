"""Numbers and lists as a person types them in a form."""

import json
import re

from decision_engines import InvalidInputError
from decision_engines.trial.errors import show


def number(text: str) -> float | str:
    """Other text is passed on, to be refused by name."""
    if re.fullmatch(r"-?[0-9]{1,18}", text):
        return int(text)
    return float(text) if re.fullmatch(r"-?[0-9]*\.?[0-9]+([eE][-+]?[0-9]{1,3})?", text) else text


def entries(text: str) -> list[str]:
    return [each.strip() for each in text.split(",", 1000)]


def numbers(text: str, field: str) -> list[float | str]:
    # 1,2,4 is plainly a list. 12,5 alone, or beside commas that have spaces, may be a decimal.
    tight = re.search(r"[0-9]+,[0-9]+", text)
    if tight and (tight[0] == text or ", " in text):
        problem = f"{tight[0]} could be one number or two; write decimals with a point, and a space after each comma."
        raise InvalidInputError(field, problem)
    return [number(each) for each in entries(text)]


def span(text: str, field: str) -> int | list[int | None]:
    """Read a count, or a range of counts, as in 3, 3-6 or 2+."""
    found = re.fullmatch(r"([0-9]{1,9}) *(?:(?:-|–|to) *([0-9]{1,9})|(\+|or more))?", text)
    if found is None:
        raise InvalidInputError(field, f"got {show(text)}; write a number, a range such as 3-6, or 2+ for 2 or more.")
    least, most, is_open = found.groups()
    return [int(least), int(most) if most else None] if most or is_open else int(least)


def span_as_typed(value: object) -> str:
    if not isinstance(value, list):
        return as_typed(value)
    return f"{value[0]}+" if value[1] is None else f"{value[0]}-{value[1]}"


def as_typed(value: object) -> str:
    """With every digit, so that it reads back as the same value."""
    if isinstance(value, dict):
        return ", ".join(f"{name} {as_typed(each)}" for name, each in value.items() if each is not None)
    if isinstance(value, list):
        has_rows = any(isinstance(each, list | dict) for each in value)
        return ("; " if has_rows else ", ").join(map(as_typed, value))
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return "" if value is None else value if isinstance(value, str) else json.dumps(value)
