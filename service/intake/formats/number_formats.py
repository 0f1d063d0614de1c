"""What a spreadsheet shows for a number, given the cell's format. Nothing is ever rounded."""

import math
import operator
import re
from dataclasses import dataclass
from datetime import datetime, timedelta
from decimal import Decimal
from functools import lru_cache

from service.intake.sheet import Cell, as_text

_LONGEST_CODE = 255
_TOKEN = re.compile(r'"[^"]*"|\[[^\]]*\]|[\\_*].|general|e[+-]|.', re.IGNORECASE | re.DOTALL)
_CONDITION = re.compile(r"\[(<=|>=|<>|<|>|=) ?(-?\d+(?:\.\d+)?)\]")
_COMPARISONS = {
    "<": operator.lt,
    "<=": operator.le,
    "=": operator.eq,
    "<>": operator.ne,
    ">=": operator.ge,
    ">": operator.gt,
}
_DIGITS = ("0", "#", "?", "general", "@")
_DATE_PARTS = frozenset("dmyhs")
# Excel stores these by number alone. Those from 27 on are East Asian and Thai dates.
BUILT_IN = {
    2: "0.00",
    9: "0%",
    10: "0.00%",
    11: "0.00E+00",
    48: "##0.0E+0",
    46: "[h]:mm:ss",
    **dict.fromkeys([*range(14, 23), *range(27, 37), 45, 47, *range(50, 59), *range(71, 79), 81], "d"),
}


@dataclass(frozen=True, slots=True)
class Dressed:
    """A number that its format shows as more: 007, P-12 or 10 mg; or, with no text, does not show at all."""

    number: float
    text: str
    has_exponent: bool = False


def shown(number: float, code: str, *, from_1904: bool = False) -> Cell | Dressed:
    if code == "General" or len(code) > _LONGEST_CODE or not math.isfinite(number):
        return number
    tokens = _section(number, _sections(code))
    marks = {each.lower() for each in tokens}
    if any(re.fullmatch(r"\[(h+|m+|s+)\]", each) for each in marks):
        return _duration(number)
    if marks & _DATE_PARTS and not marks & {"#", "general"}:
        return _moment(number, from_1904)
    if "%" in marks:
        return percentage(number)
    if marks.isdisjoint(_DIGITS):
        text = _literal(tokens).strip()
        # An accountant's dash is a zero, and not a value that is missing.
        return text if any(map(str.isalnum, text)) else number if text else Dressed(number, "")
    return _dressed(number, tokens)


def hides_text(number_format: str) -> bool:
    """Says whether a format's fourth section, which is for text, is empty, as in ;;;."""
    return len(number_format) <= _LONGEST_CODE and _sections(number_format)[3:] == [[]]


def percentage(number: float) -> str:
    """To the 15 digits that a spreadsheet keeps."""
    return f"{(Decimal(f'{number:.15g}') * 100).normalize():f}%"


@lru_cache(maxsize=256)
def _sections(code: str) -> list[list[str]]:
    sections: list[list[str]] = [[]]
    for token in _TOKEN.findall(code or "General"):
        if token == ";":
            sections.append([])
        else:
            sections[-1].append(token)
    return sections


def _section(number: float, sections: list[list[str]]) -> list[str]:
    """They are for positive numbers, negative ones and zero, unless they state conditions of their own."""
    sections = [each for each in sections[:3] if "@" not in each] or [["general"]]
    conditions = [next(filter(None, map(_CONDITION.fullmatch, each)), None) for each in sections]
    if not any(conditions):
        index = 1 if number < 0 else 2 if number == 0 else 0
        return sections[index if index < len(sections) else 0]
    for section, condition in zip(sections, conditions, strict=True):
        if condition is None or _COMPARISONS[condition[1]](number, float(condition[2])):
            return section
    return ["general"]


def _literal(tokens: list[str]) -> str:
    """Without the tokens that only set a colour, a locale or padding."""
    return "".join(each.strip('"').removeprefix("\\") for each in tokens if each[0] not in "[_*")


def _dressed(number: float, tokens: list[str]) -> float | Dressed:
    places = [index for index, each in enumerate(tokens) if each.lower() in _DIGITS]
    start, end = places[0], places[-1] + 1
    body, before, after = tokens[start:end], _literal(tokens[:start]), _literal(tokens[end:])
    if {"e+", "e-"} & {token.lower() for token in body}:
        return Dressed(number, f"{number:E}", has_exponent=True)
    if "/" in body or after.startswith(","):
        return number  # a fraction or thousands: the same amount, written another way
    whole = body[: body.index(".")] if "." in body else body
    has_words = any(map(str.isalnum, before + after))
    digits, point, fraction = as_text(abs(number)).partition(".")
    if not digits.isdigit() or (number < 0 and not has_words):
        return number
    if point and not has_words:  # the id 1.10 is not the id 1.1
        fraction = fraction.ljust(body[len(whole) :].count("0"), "0")
    text = _filled(whole, digits) + point + fraction
    if has_words:
        sign = "-" if number < 0 and "-" not in before else ""
        text = f"{before}{sign}{text}{after}".strip()
    return number if text == as_text(number) else Dressed(number, text)


def _filled(tokens: list[str], digits: str) -> str:
    """From the right, as in 00-000. Digits that have no place of their own go in front."""
    text = ""
    for token in reversed(tokens):
        if token.lower() in _DIGITS:
            text, digits = (digits[-1:] or "0" * (token == "0")) + text, digits[:-1]
        elif token != ",":
            text = _literal([token]) + text
    return (digits + text).strip()


def _duration(days: float) -> Cell:
    try:
        return str(timedelta(days=days))
    except OverflowError:
        return days


def _moment(days: float, from_1904: bool) -> Cell:
    """A number that no date has stays a number."""
    # Excel counts a 29 February 1900 that never was.
    start = datetime.fromisoformat("1904-01-01" if from_1904 else "1899-12-30" if days >= 60 else "1899-12-31")
    try:
        moment = start + timedelta(milliseconds=round(days * 86_400_000))
    except OverflowError:
        return days
    return days if days < 0 else str(moment.time()) if days < 1 else moment
