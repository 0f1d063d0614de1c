"""Reading one cell as an arm, by its number, level, amount or label. What is in doubt raises ValueError."""

import math
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

from decision_engines import Design
from service.intake.headers import UNIT
from service.intake.mapping import DecimalMark
from service.intake.meaning import labels
from service.intake.meaning.answers import ROMAN
from service.intake.meaning.values import readings, whole_number
from service.intake.sheet import MAX_TEXT, Cell, folded

LEVEL_WORD = rf"(?:{labels.LEVEL_WORD}|(?P<arm>arm))"
# A dash before the number is kept as its sign: DL-1 is the level below the first.
_LEVEL = rf"(?P<prefix>{LEVEL_WORD}[ .:#_]*)?(?P<level>[-−–+]? ?\d{{1,3}}(?:\.5|[a-c])?|[ivx]{{1,4}})"
_LEVEL_ALONE = re.compile(_LEVEL)
_WITH_AMOUNT = (
    re.compile(rf"{_LEVEL}(?: ?[(:=] ?| ?[-–—/,] | [-–—]|(?(prefix) |(?!)))(?P<amount>[\d.][^()]*)\)?"),
    re.compile(rf"(?P<amount>[\d.][^()]*[a-z][^()]*?) ?\({_LEVEL}\)"),
)
# The caret is needed: "2 x 100 mg" is two tablets.
POWER = r" ?[x×*·] ?10 ?(?:\^|\*\*) ?([-−+]?\d{1,3})"
# A route, or once a day, leaves the amount as it is. Twice a day may not.
_GIVEN_AS = re.compile(r"(?:,? (?:qd|od|once daily|once a day|daily|po|iv|sc|oral|orally))+$")
DRUG = re.compile(
    rf"\b(?!(?:{LEVEL_WORD}|cohort|cycle|day|week)[-\d])"
    r"(?:[a-z]{2,}-?\d{2,}[a-z]?|[a-z]{3,}(?:ib|mab|cel|tin|cin|xel|ine|ide|clax))\b"
)
"""A drug's code, such as ZK-101, or a name with the ending of a drug's."""
OFF_THE_LIST = (
    "If a patient received another amount, record it as given_amount, "
    "in a column of that name or on their page, and leave their dose blank."
)
_UNIT_SPELLINGS = (
    (r"\bmicro|^[μu](?=[gl]\b)", "mc"),
    (r"\bmilli(?!on)", "m"),
    (r"gram(me)?s?\b", "g"),
    (r"\bsq\.? ?m\b|m ?(\^|\*\*) ?2", "m2"),
    (r"[ .·]m[-−]2$", "/m2"),
    (r" per |(?<=[a-z])[_. ]?(?=kg\b|m2\b)|_", "/"),
    (" ", ""),
    (r"^(?:[x×]?10\^6|millions?)(?:(?:car|t|viable|[-+])*cells)?", "million"),
)


@dataclass(frozen=True)
class Either:
    """The arms that a level could be, once doses have been added or named. Only another column can settle it."""

    arms: frozenset[int]

    def problem(self, design: Design) -> str:
        if design.dose_labels:
            return f"it could be {' or '.join(map(design.name, sorted(self.arms)))}; map the column's values."
        doses = " or ".join(design.dose(arm).label for arm in sorted(self.arms))
        return f"doses were added to this trial, so this level could be {doses}; give the amount, or map its values."

    def describe(self, design: Design) -> str:
        return f"{' or '.join(map(design.name, sorted(self.arms)))}, as its amount says"


def arm_of_label(cell: Cell, design: Design, read_otherwise: Callable[[], int | Either]) -> int | Either | None:
    """Return None if the cell is no label. One that is also another arm's number or amount could be either."""
    if (named := labels.find_by_name(cell, design)) is not None:
        return named
    if (found := labels.find_by_label(cell, design)) is not None and readings(cell):
        with suppress(ValueError):
            other = read_otherwise()
            return found if other == found else Either(frozenset({found, *_list_arms(other)}))
    return found


def _list_arms(found: int | Either) -> frozenset[int]:
    return found.arms if isinstance(found, Either) else frozenset({found})


def _with_rivals(arm: int, design: Design) -> int | Either:
    rivals = labels.list_rivals(arm, design)
    return Either(frozenset({arm, *rivals})) if rivals else arm


def arm(cell: Cell, design: Design, mark: DecimalMark | None, *, is_level: bool) -> int | Either:
    """From a column of arms or levels. A bare number is never an amount."""
    text = folded(cell)
    if text in ("placebo", "control"):
        return _numbered("0", design, is_level=False)
    if (found := _labelled(text, design, mark)) is not None:
        return found
    if re.fullmatch(rf"[\d.,]+(?: ?[^\W\d]{{2}}|{POWER}).*", text):
        return _with_rivals(_of_amount(cell, design, mark), design)
    return _numbered(text, design, is_level=is_level)


def arm_of_dose(cell: Cell, design: Design, mark: DecimalMark | None) -> int | Either:
    """From a column of amounts. A bare number is never a level."""
    text = folded(cell)
    if text in ("placebo", "control") and design.has_placebo:
        return 0
    try:
        return _with_rivals(_of_amount(cell, design, mark), design)
    except ValueError:
        if text.startswith("dose ") and "level" not in text:
            raise  # "Dose 2" may be an amount
        if (found := _labelled(text, design, mark)) is None:
            raise
        return found


def is_a_level(cell: Cell) -> bool:
    found = _LEVEL_ALONE.fullmatch(folded(cell).removesuffix(".0"))
    return found is not None and not found["arm"]


def has_an_amount(cell: Cell) -> bool:
    return bool(re.search(rf"\d ?{UNIT.pattern}", folded(cell)[:MAX_TEXT]))


def find_drug_name(cell: Cell) -> str:
    """Return the name that stands before an amount and its unit, with the space after it, or else nothing."""
    found = re.fullmatch(rf"({DRUG.pattern} )\d[\d.,]*(?:{POWER})? ?[^\W\d].*", folded(cell))
    return found[1] if found else ""


def _labelled(text: str, design: Design, mark: DecimalMark | None) -> int | Either | None:
    """As "DL2", "Level 2 (20 mg)" or "20 mg (DL2)"."""
    if (found := _LEVEL_ALONE.fullmatch(text)) and found["prefix"]:
        return _numbered(found["level"], design, is_level=not found["arm"])
    found = next(filter(None, (pattern.fullmatch(text) for pattern in _WITH_AMOUNT)), None)
    if found is None:
        return None
    by_amount = _of_amount(found["amount"].strip(), design, mark)
    with suppress(ValueError):
        by_level = _numbered(found["level"], design, is_level=not found["arm"])
        if by_amount in _list_arms(by_level):
            return by_amount
    raise ValueError(
        f"its level and its amount disagree: this trial has {design.name(by_amount)}. Give the amount alone."
    )


def _numbered(text: str, design: Design, *, is_level: bool) -> int | Either:
    if is_level and (by_label := labels.find_by_level(text, design)):
        return by_label
    number = -1
    with suppress(ValueError):
        number = ROMAN.get(text) or whole_number(text.replace("–", "-"))
    if is_level and design.extra_arms:
        if number in design.arms:
            # The protocol may have kept its numbers, or counted again from the lowest dose.
            arms = frozenset({number, design.ladder.arms[number - design.arms[0]]})
            return number if len(arms) == 1 else Either(arms)
        if re.fullmatch(r"[-−–] ?\d|0|\d+(\.5|[a-c])", text):
            return Either(frozenset(design.extra_arms))
    if number not in design.arms:
        problem = f"it is no arm. An arm is a dose's number, from {design.arms[0]} to {design.arms[-1]}."
        raise ValueError(f"{problem} {OFF_THE_LIST}" if is_level and readings(text) else problem)
    return number


def _of_amount(cell: Cell, design: Design, mark: DecimalMark | None) -> int:
    if not design.has_amounts:
        raise ValueError(f"it is no dose of this trial: {'; '.join(design.dose(arm).label for arm in design.arms)}.")
    found = readings(drop_unit(cell, design))
    amounts = {found[mark]} if mark in found else set(found.values())
    arms = [
        arm
        for arm in design.arms
        if any(math.isclose(each, design.dose(arm).amount or 0, rel_tol=1e-9) for each in amounts)
    ]
    if len(arms) != 1:
        doses = ", ".join(design.dose(arm).label for arm in arms or design.arms)
        if arms:
            raise ValueError(f"it could be {doses}; set decimal_mark.")
        raise ValueError(f"it is no dose of this trial: {doses}.{f' {OFF_THE_LIST}' if found else ''}")
    return arms[0]


def drop_unit(cell: Cell, design: Design) -> Cell:
    """Return the amount alone. Its unit, if it has one, must be the design's."""
    amount, unit = (cell, "") if isinstance(cell, float) else _amount_and_unit(folded(cell), design)
    check_unit(unit, design)
    return amount


def _amount_and_unit(text: str, design: Design) -> tuple[str, str]:
    """A power of ten is part of the amount, unless it is part of the design's own unit, as in "10^6 cells"."""
    found = re.match(r"[\d.,' ]*(e[+-]?\d+)?", text.removesuffix(f" {folded(design.dose_unit or '')}"))
    if not found or not found[0]:
        return text, ""
    amount, unit = found[0].strip(), text[found.end() :].strip()
    if (power := re.match(POWER, unit)) and not _is_designs_unit(unit, design):
        return f"{amount}e{power[1]}", unit[power.end() :].strip()
    return amount, unit


def _spelt(unit: str) -> str:
    text = folded(unit).removeprefix("in ")
    for pattern, spelling in _UNIT_SPELLINGS:
        text = re.sub(pattern, spelling, text)
    return text


def _is_designs_unit(unit: str, design: Design) -> bool:
    return _spelt(design.dose_unit or "units") in (_spelt(unit), _spelt(_GIVEN_AS.sub("", folded(unit))))


def check_unit(unit: str, design: Design) -> None:
    if unit and not _is_designs_unit(unit, design):
        if design.dose_unit is None:
            raise ValueError(f"the unit {unit} cannot be checked, as the design has no dose_unit; remove it, or amend.")
        raise ValueError(f"the unit is {unit}, but this trial's doses are in {design.dose_unit}. Nothing is converted.")
