"""A small plot in SVG: two linear axes and a few kinds of mark."""

import math
from collections.abc import Iterable, Sequence
from html import escape

import numpy as np
from numpy.typing import ArrayLike

Range = tuple[float, float]


def round_ticks(span: Range, most: int) -> list[float]:
    """Return at most about `most` round values within `span`."""
    rough = (span[1] - span[0]) / most
    power = 10.0 ** math.floor(math.log10(rough))
    step = next(power * factor for factor in (1, 2, 5, 10) if power * factor >= rough)
    first, last = math.ceil(span[0] / step - 1e-9), math.floor(span[1] / step + 1e-9)
    return [step * index for index in range(first, last + 1)]


class Plot:
    """Collects marks given in data coordinates. Sizes are in pixels at the natural width."""

    _TOP, _RIGHT, _BOTTOM = 8, 24, 20
    _TAG_PX = 11

    def __init__(
        self, title: str, size: tuple[int, int], x: Range, y: Range, *, left: int = 52
    ) -> None:
        self._title = title
        self._width, self._height = size
        self._x, self._y = x, y
        self._left = left
        self._parts: list[str] = []

    def x(self, values: ArrayLike) -> np.ndarray:
        """Return the horizontal positions of these values."""
        return np.interp(np.asarray(values), self._x, (self._left, self._width - self._RIGHT))

    def y(self, values: ArrayLike) -> np.ndarray:
        """Return the vertical positions of these values."""
        return np.interp(np.asarray(values), self._y, (self._height - self._BOTTOM, self._TOP))

    def x_axis(self, unit: str, most: int = 12) -> None:
        """Draw grid lines at round values, labelled in `unit`."""
        bottom = self._height - self._BOTTOM
        ticks = round_ticks(self._x, most)
        for tick in ticks:
            x = self.x(tick)
            self._parts.append(f'<path class="grid" d="M{x:.1f} {self._TOP}V{bottom}"/>')
            label = f"{tick:g} {unit}" if tick == ticks[-1] else f"{tick:g}"
            self._text(float(x), bottom + 14, label, "middle")

    def y_axis(
        self, label: str, ticks: Sequence[tuple[float, str]] | None = None, *, grid: bool = True
    ) -> None:
        """Draw the given (value, text) ticks, or else round values."""
        if ticks is None:
            ticks = [(tick, f"{tick:g}") for tick in round_ticks(self._y, self._height // 25)]
        if grid:
            right = self._width - self._RIGHT
            lines = "".join(f"M{self._left} {self.y(tick):.1f}H{right}" for tick, _ in ticks)
            self._parts.append(f'<path class="grid" d="{lines}"/>')
        for tick, text in ticks:
            self._text(self._left - 5, float(self.y(tick)) + 4, text, "end")
        middle = (self._TOP + self._height - self._BOTTOM) / 2
        self._parts.append(
            f'<text transform="translate(11 {middle}) rotate(-90)" text-anchor="middle">'
            f"{escape(label)}</text>"
        )

    def line(self, x: ArrayLike, y: ArrayLike, colour: str, width: float = 1.5) -> None:
        """Join the points, with a break wherever `y` is NaN."""
        steps, pen = [], "M"
        for left, top in zip(self.x(x).tolist(), self.y(y).tolist(), strict=True):
            if not math.isnan(top):
                steps.append(f"{pen}{left:.1f} {top:.1f}")
            pen = "M" if math.isnan(top) else "L"
        self._stroke("".join(steps), colour, width)

    def tags(self, tags: Iterable[tuple[float, str, str]]) -> None:
        """Write (value, text, colour) tags in the right margin, moved apart as far as needed."""
        placed = sorted((float(self.y(value)), text, colour) for value, text, colour in tags)
        bottom = self._height - self._BOTTOM
        step = min(self._TAG_PX, (bottom - self._TOP) / max(len(placed), 1))
        top = self._TOP - step
        for index, (wanted, text, colour) in enumerate(placed):
            top = min(max(wanted, top + step), bottom - step * (len(placed) - index))
            left = self._width - self._RIGHT
            self._stroke(f"M{left + 2} {top:.1f}h6", colour, 6)
            self._text(left + 9, top + 4, text, "start")

    def ticks(self, x: np.ndarray, y: float, colour: str, width: float) -> None:
        """Draw a short upright stroke at each `x`. Those that coincide are drawn once."""
        top = f"{self.y(y) - 7:.0f}"
        lefts = np.unique(np.round(self.x(x) * 2) / 2).tolist()
        self._stroke("".join(f"M{left:g} {top}v14" for left in lefts), colour, width)

    def rings(self, x: np.ndarray, y: float, colour: str) -> None:
        """Draw a small ring at each `x`."""
        top = f"{self.y(y) - 3:.0f}"
        lefts = np.unique(np.round(self.x(x))).tolist()
        self._stroke("".join(f"M{left:g} {top}a3 3 0 1 0 .01 0" for left in lefts), colour, 1.2)

    def bars(self, edges: np.ndarray, heights: np.ndarray, colour: str) -> None:
        """Draw a histogram."""
        lefts, tops, base = self.x(edges), self.y(heights), self.y(0)
        steps = "".join(
            f"V{top:.1f}H{right:.1f}" for top, right in zip(tops, lefts[1:], strict=True)
        )
        self._parts.append(f'<path fill="{colour}" d="M{lefts[0]:.1f} {base}{steps}V{base}z"/>')

    def shade(self, spans: Iterable[Range], kind: str) -> None:
        """Shade these stretches of the x axis, at least a pixel each, in the CSS class `kind`."""
        within = [span for span in spans if span[1] >= self._x[0] and span[0] <= self._x[1]]
        boxes = sorted({tuple(np.round(self.x(span)).tolist()) for span in within})
        bottom = self._height - self._BOTTOM
        steps = "".join(
            f"M{left:g} {self._TOP}H{max(right, left + 1):g}V{bottom}H{left:g}z"
            for left, right in boxes
        )
        self._parts.append(f'<path class="{kind}" d="{steps}"/>')

    def render(self) -> str:
        """Return the ``<svg>`` element."""
        return (
            f'<svg viewBox="0 0 {self._width} {self._height}" role="img" '
            f'aria-label="{escape(self._title)}">{"".join(self._parts)}</svg>'
        )

    def _stroke(self, steps: str, colour: str, width: float) -> None:
        if steps:
            self._parts.append(
                f'<path fill="none" stroke="{colour}" stroke-width="{width}" d="{steps}"/>'
            )

    def _text(self, x: float, y: float, text: str, anchor: str) -> None:
        self._parts.append(
            f'<text x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}">{escape(text)}</text>'
        )
