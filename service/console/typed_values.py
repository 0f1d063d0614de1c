"""Numbers and lists as a person types them in a form."""

import json
import re

from decision_engines import InvalidInputError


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
