"""A plot as data. A design describes its own plots this way, and whoever shows them draws them."""

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Axis:
    label: str
    low: float = 0
    high: float = 1
    ticks: Sequence[tuple[float, str]] | None = None
    """By default, round numbers."""
    is_share: bool = False


def share_axis(label: str) -> Axis:
    return Axis(label, is_share=True)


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


@dataclass(frozen=True)
class Plot:
    title: str
    caption: str
    x: Axis
    y: Axis
    lines: Sequence[Line] = ()
    marks: Sequence[Mark] = ()
    bars: Sequence[Mark] = ()


@dataclass(frozen=True)
class TextTable:
    title: str
    headings: Sequence[str]
    rows: Sequence[Sequence[str]]
    note: str
