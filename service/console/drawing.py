"""Where the parts of a plot fall on the page. The `plot` macro writes them as SVG."""

import math
from dataclasses import dataclass

from decision_engines.engine.plots import Axis, Line, Plot

_LABEL_HEIGHT = 12
_LETTER_WIDTH = 8
_BAR_WIDTH = 0.7


@dataclass(frozen=True)
class Canvas:
    plot: Plot
    width: int = 440
    height: int = 270
    bottom: int = 226

    @property
    def left(self) -> int:
        """Leaves room for the axis's name, and for the longest dose beside it."""
        return max(66, 26 + _LETTER_WIDTH * max((len(text) for _, text in self.ticks(self.plot.y)), default=0))

    @property
    def top(self) -> int:
        """Leaves room for the layers' key."""
        return 32 if self.plot.layers else 16

    @property
    def right(self) -> int:
        """Leaves room for the lines' names."""
        return self.width - 12 - _LETTER_WIDTH * max((len(line.label) for line in self.plot.lines), default=0)

    def x(self, value: float) -> float:
        return _scale(value, self.plot.x, self.left, self.right)

    def y(self, value: float) -> float:
        return _scale(value, self.plot.y, self.bottom, self.top)

    def path(self, line: Line) -> str:
        return " ".join(f"{self.x(x)},{self.y(y)}" for x, y in zip(line.xs, line.ys, strict=True))

    @property
    def labels_at(self) -> float:
        """Just past the end of the longest named line."""
        return 8 + max((self.x(each.xs[-1]) for each in self.plot.lines if each.label), default=0)

    def line_labels(self) -> list[tuple[float, str]]:
        """Each line is named at its end, so that no colour has to be matched. Names that would overlap move up."""
        labels, limit = [], math.inf
        for y, label in sorted(
            ((self.y(each.ys[-1]), each.label) for each in self.plot.lines if each.label), reverse=True
        ):
            limit = min(y, limit - _LABEL_HEIGHT)
            labels.append((limit, label))
        # Those pushed off the top come back down, with any that they would then overlap.
        return [(max(y, _LABEL_HEIGHT * place), label) for place, (y, label) in enumerate(reversed(labels), 1)]

    def blocks(self) -> list[tuple[int, float, float, float, float]]:
        """Each piece of the stacked bars: its layer, left, top, width and height."""
        blocks, reached, width = [], dict[float, float](), round(self.x(_BAR_WIDTH) - self.x(0), 1)
        for index, layer in enumerate(self.plot.layers):
            for x, height in zip(layer.xs, layer.heights, strict=True):
                base = reached.get(x, 0)
                reached[x] = base + height
                top = self.y(reached[x])
                blocks.append((index, self.x(x - _BAR_WIDTH / 2), top, width, round(self.y(base) - top, 1)))
        return blocks

    def fitted(self, text: str, room: float) -> dict[str, object]:
        """The attributes that squeeze an axis's name, if it is too long for its room."""
        return (
            {"textLength": room, "lengthAdjust": "spacingAndGlyphs"} if _LETTER_WIDTH * len(text) > 1.1 * room else {}
        )

    def key(self) -> list[tuple[int, str]]:
        """Each layer's name, and where it starts."""
        entries, x = [], self.left
        for layer in self.plot.layers:
            entries.append((x, layer.label))
            x += 28 + _LETTER_WIDTH * len(layer.label)
        return entries

    def ticks(self, axis: Axis) -> list[tuple[float, str]]:
        if axis.ticks is not None:
            return list(axis.ticks)
        rough = (axis.high - axis.low) / 5
        power = 10.0 ** math.floor(math.log10(rough))
        step = next(power * each for each in (1, 2, 5, 10) if power * each >= rough)
        values = (step * each for each in range(math.ceil(axis.low / step), math.floor(axis.high / step + 1e-9) + 1))
        return [(value, f"{value:.0%}" if axis.is_share else f"{value:.6g}") for value in values]


def _scale(value: float, axis: Axis, start: float, end: float) -> float:
    return round(start + (value - axis.low) / (axis.high - axis.low) * (end - start), 1)
