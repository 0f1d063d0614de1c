"""A plot as data. A design describes its own plots this way, and whoever shows them draws them."""

from collections.abc import Sequence
from dataclasses import dataclass

from decision_engines.trial.design import Design
from decision_engines.trial.wording import write_amount

_LONGEST_TICK, _LETTERS_ALONG_AN_AXIS = 14, 46


@dataclass(frozen=True)
class Axis:
    label: str
    low: float = 0
    high: float = 1
    ticks: Sequence[tuple[float, str]] | None = None
    """By default, round numbers."""
    is_share: bool = False
    key: str = ""
    """What the ticks stand for, where that is too long to be written at them."""


def share_axis(label: str) -> Axis:
    return Axis(label, is_share=True)


def dose_axis(design: Design) -> Axis:
    ladder = design.ladder
    name, texts = "Dose, by its arm's number", [str(arm) for arm in design.arms if arm]
    key, longest = "", max(map(len, design.dose_labels), default=0)
    if longest > min(_LONGEST_TICK, _LETTERS_ALONG_AN_AXIS // min(len(design.arms), 10) - 1):
        key = f"Arm {'; arm '.join(f'{arm} is {label}' for arm, label in enumerate(design.dose_labels, 1))}."
    elif design.dose_labels:
        name, texts = "Dose", list(design.dose_labels)
    elif design.has_amounts:
        name = f"Dose ({design.dose_unit})" if design.dose_unit else "Dose"
        texts = [write_amount(amount) for amount in design.amounts]
    if ladder.heights.max() + 1 < design.dose_count:
        key = f"{key} The doses are only partly ordered, so one that is further along need not be higher.".strip()
    ticks = [(float(ladder.level(arm)), texts[arm - 1] if arm else "placebo") for arm in ladder.arms]
    return Axis(name, design.arms[0] - 0.5, design.arms[-1] + 0.5, ticks[:: 1 + len(ticks) // 11], key=key)


@dataclass(frozen=True)
class Line:
    xs: Sequence[float]
    ys: Sequence[float]
    label: str = ""
    is_faint: bool = False


@dataclass(frozen=True)
class Mark:
    x: float
    y: float
    label: str = ""
    interval: tuple[float, float] | None = None
    is_adverse: bool = False
    """Drawn in another shape, as well as another colour."""
    is_pending: bool = False
    """Drawn hollow."""


@dataclass(frozen=True)
class Layer:
    """One part of each of a plot's stacked bars."""

    label: str
    xs: Sequence[float]
    heights: Sequence[float]


@dataclass(frozen=True)
class Plot:
    title: str
    caption: str
    x: Axis
    y: Axis
    lines: Sequence[Line] = ()
    marks: Sequence[Mark] = ()
    bars: Sequence[Mark] = ()
    layers: Sequence[Layer] = ()
    """Up to three, from the bottom: solid, hatched and empty."""


@dataclass(frozen=True)
class TextTable:
    title: str
    headings: Sequence[str]
    rows: Sequence[Sequence[str]]
    note: str
