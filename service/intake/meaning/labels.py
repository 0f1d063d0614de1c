"""Finding an arm by its label. A protocol's own level numbers are never taken for the arms' numbers."""

import re

from decision_engines import Design
from decision_engines.trial.design import fold_label
from service.intake.headers import UNIT
from service.intake.sheet import Cell, folded

LEVEL_WORD = r"dose ?level|dosisstufe|dose|level|lvl|dl|l|stufe|niveau|palier|nivel|livello"
_NUMBER = r"(?:[-−–+] ?)?\d+(?:\.\d+)?"
_NO_UNIT = rf"(?![.,]?\d| ?(?:{UNIT.pattern}|%))"
_OWN_LEVEL = re.compile(
    rf"(?P<word>(?:{LEVEL_WORD})[ .:#_]*)?(?P<level>{_NUMBER}[a-c]?|[ivx]{{1,4}}){_NO_UNIT}(?(word)(?!\w)|(?:$|:| \())"
)
_PLAIN_NUMBER = re.compile(rf"(?<![\d.,])({_NUMBER}){_NO_UNIT}")
_AMOUNT = re.compile(rf"(\d+(?:\.\d+)?) ?{UNIT.pattern}")


def find_by_name(cell: Cell, design: Design) -> int | None:
    """A name, as in "Level -1 (arm 1)", leaves no doubt."""
    text = _fold(cell)
    return next((arm for arm in design.arms if _fold(design.name(arm)) == text), None) if "(arm" in text else None


def find_by_label(cell: Cell, design: Design) -> int | None:
    """Only where the labels are more than amounts, which have a reading of their own."""
    text, are_amounts = _fold(cell), design.has_amounts and not design.dose_labels
    arms = [arm for arm in design.arms if not (arm and are_amounts)]
    return next((arm for arm in arms if _fold(design.dose(arm).label) == text), None)


def find_by_level(level: str, design: Design) -> int | None:
    """Return the arm whose label begins with this level, or None if the labels have no levels of their own."""
    own = {arm: _OWN_LEVEL.match(folded(label)) for arm, label in enumerate(design.dose_labels, 1)}
    sought = _fold(level).removeprefix("+")
    arms = [arm for arm, found in own.items() if found and _fold(found["level"]).removeprefix("+") == sought]
    if len(arms) == 1:
        return arms[0]
    with_it = [arm for arm in own if sought in map(_fold, _PLAIN_NUMBER.findall(folded(design.dose(arm).label)))]
    if any(own.values()) or (with_it and sought not in map(str, with_it)):
        raise ValueError("this trial's levels are named, and it is not plain which this is; give the whole label.")
    return None


def list_rivals(arm: int, design: Design) -> list[int]:
    """Return the other arms whose labels show this arm's amount, if its own does not. It may be a weekly total."""
    shown = {
        other: set(map(float, _AMOUNT.findall(folded(label)))) for other, label in enumerate(design.dose_labels, 1)
    }
    with_it = [other for other, amounts in shown.items() if design.dose(arm).amount in amounts]
    return [] if arm in with_it else with_it


def _fold(cell: Cell) -> str:
    return fold_label(folded(cell))
