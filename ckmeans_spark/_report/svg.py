"""A plot area with axes, as inline SVG."""

import math
from base64 import b64encode
from collections.abc import Iterable, Sequence
from hashlib import sha256
from html import escape
from importlib.resources import files

import numpy as np
from numpy.typing import ArrayLike

from .._core.types import Floats

# Pixels, chosen by eye: the margins around the plot area, and the places of the texts in them.
_TOP, _RIGHT, _BOTTOM = 12, 16, 44
# The left margin holds the axis's name, and labels whose characters are at most this wide.
_Y_NAME_WIDTH, _CHARACTER_WIDTH = 26, 7
_TICK_DROP = 16
_TEXT_GAP = 6
_Y_NAME_X = 11
_HALF_TEXT_HEIGHT = 4
_LINE_WIDTH = 2
# The characters that fit along each axis, and the intervals between ticks to aim for and allow.
_X_NAME_LENGTH, _Y_NAME_LENGTH = 60, 40
_INTERVALS, _MAX_INTERVALS = 6, 7

# Numbers outside this range are written with an exponent.
_LEAST_PLAIN, _MOST_PLAIN = 1e-3, 1e12
# Values within this share of each other count as one, and get a margin of the next share of it.
_SAME_VALUE = 1e-12
_SINGLE_MARGIN = 0.05


def number(value: float, digits: int = 4) -> str:
    """Write a number for people to read, with at least `digits` significant digits."""
    if value and not _LEAST_PLAIN <= abs(value) < _MOST_PLAIN:
        return f"{value:.{digits - 1}e}"
    if abs(value) >= 10 ** (digits - 1):
        return f"{value:,.0f}"
    return f"{value + 0.0:.{digits}g}"  # Adding zero drops the sign of -0.0.


def extent(values: ArrayLike, margin: float = 0.04) -> tuple[float, float]:
    """Return a range that holds the values, with a share `margin` to spare at both ends."""
    low, high = float(np.min(values)), float(np.max(values))
    if high - low > _SAME_VALUE * abs(high):
        pad = (high - low) * margin
    else:
        pad = abs(high) * _SINGLE_MARGIN or 1.0
    return low - pad, high + pad


def _exponent(value: float) -> int:
    return math.floor(math.log10(value))


def _ticks(low: float, high: float, whole: bool) -> list[tuple[float, str]]:
    """Return round values in a range, with labels of enough digits to tell them apart."""
    power = 10.0 ** _exponent((high - low) / _INTERVALS)
    steps = (power * factor for factor in (1, 2, 5, 10))
    step = next(step for step in steps if (high - low) / step <= _MAX_INTERVALS)
    step = max(step, 1) if whole else step
    largest = max(abs(low), abs(high), step)
    digits = max(2, _exponent(largest) - _exponent(step) + 1)
    values = np.arange(math.ceil(low / step), math.floor(high / step) + 1) * step
    return [(value, number(value, digits)) for value in values.tolist()]


class Plot:
    """A picture of `width` by `height` pixels that shows the ranges `x` and `y`.

    Its methods draw in the data's units, each `style` being a class of style.css.
    """

    def __init__(
        self, x: tuple[float, float], y: tuple[float, float], width: int, height: int
    ) -> None:
        self._x, self._y, self._size = x, y, (width, height)
        # One character is spare, as `keep_shape` may widen the range.
        longest = max(len(label) for _, label in _ticks(*y, whole=False)) + 1
        self._left = _Y_NAME_WIDTH + _CHARACTER_WIDTH * longest
        self._inner = width - self._left - _RIGHT, height - _TOP - _BOTTOM
        self._parts: list[str] = []

    @property
    def inner_width(self) -> int:
        """The pixels between the margins."""
        return self._inner[0]

    def keep_shape(self, stretch: float = 1.0) -> None:
        """Widen one range, so that a unit of y is drawn `stretch` times as long as one of x."""
        per_pixel = max(
            np.ptp(self._x) / self._inner[0], np.ptp(self._y) * stretch / self._inner[1]
        )
        half_x, half_y = per_pixel * self._inner[0] / 2, per_pixel * self._inner[1] / stretch / 2
        self._x = sum(self._x) / 2 - half_x, sum(self._x) / 2 + half_x
        self._y = sum(self._y) / 2 - half_y, sum(self._y) / 2 + half_y

    def pixels(self, x: ArrayLike, y: ArrayLike) -> Iterable[tuple[float, float]]:
        width, height = self._inner
        across: Floats = (np.atleast_1d(x) - self._x[0]) / np.ptp(self._x) * width + self._left
        down: Floats = (self._y[1] - np.atleast_1d(y)) / np.ptp(self._y) * height + _TOP
        return zip(across.round(1).tolist(), down.round(1).tolist(), strict=True)

    def axes(
        self,
        x_name: str,
        y_name: str,
        *,
        whole_x: bool = False,
        whole_y: bool = False,
        wrap_x: bool = False,
    ) -> None:
        """Draw the grid and its labels, at `whole` numbers only if asked. `wrap_x` is for maps."""
        width, height = self._size
        middle = (self._left + self._inner[0] / 2, _TOP + self._inner[1] / 2)
        for value, label in _ticks(*self._x, whole_x):
            ((x, _),) = self.pixels(value, 0)
            label = number(value - 360) if wrap_x and value > 180 else label
            self._parts.append(f'<path class="grid" d="M{x} {_TOP}v{self._inner[1]}"/>')
            self._text(x, height - _BOTTOM + _TICK_DROP, label, "tick")
        for value, label in _ticks(*self._y, whole_y):
            ((_, y),) = self.pixels(0, value)
            self._parts.append(f'<path class="grid" d="M{self._left} {y}H{width - _RIGHT}"/>')
            self._text(self._left - _TEXT_GAP, y + _HALF_TEXT_HEIGHT, label, "tick end")
        self._text(middle[0], height - _TEXT_GAP, x_name[:_X_NAME_LENGTH], "axis")
        self._parts.append(f'<g transform="translate({_Y_NAME_X} {middle[1]}) rotate(-90)">')
        self._text(0, 0, y_name[:_Y_NAME_LENGTH], "axis")
        self._parts.append("</g>")

    def _text(self, x: float, y: float, text: str, style: str) -> None:
        self._parts.append(f'<text class="{style}" x="{x}" y="{y}">{escape(text)}</text>')

    def _path(self, steps: Iterable[str], style: str, width: float, title: str = "") -> None:
        tip = f"<title>{escape(title)}</title>" if title else ""
        self._parts.append(
            f'<path class="{style}" stroke-width="{width:.3g}" d="{"".join(steps)}">{tip}</path>'
        )

    def dots(self, x: ArrayLike, y: ArrayLike, style: str, size: float, title: str = "") -> None:
        self._path((f"M{a} {b}h0" for a, b in self.pixels(x, y)), f"dots {style}", size, title)

    def line(self, x: ArrayLike, y: ArrayLike, style: str) -> None:
        steps = (f"{'L' if i else 'M'}{a} {b}" for i, (a, b) in enumerate(self.pixels(x, y)))
        self._path(steps, style, _LINE_WIDTH)

    def segments(
        self,
        start: tuple[ArrayLike, ArrayLike],
        end: tuple[ArrayLike, ArrayLike],
        style: str,
        width: float,
    ) -> None:
        ends = zip(self.pixels(*start), self.pixels(*end), strict=True)
        self._path((f"M{a} {b}L{c} {d}" for (a, b), (c, d) in ends), style, width)

    def labels(self, x: ArrayLike, y: ArrayLike) -> None:
        for index, (a, b) in enumerate(self.pixels(x, y)):
            self._text(a, b + _HALF_TEXT_HEIGHT, str(index), "center")

    def svg(self, description: str) -> str:
        return (
            f'<svg viewBox="0 0 {self._size[0]} {self._size[1]}" role="img" '
            f'aria-label="{escape(description)}">{"".join(self._parts)}</svg>'
        )


def document(title: str, body: str, scripts: Sequence[str] = (), images: str = "") -> str:
    """Return a page that runs only these `scripts`, and may load only `images` from that server.

    The title and the body must be escaped already.
    """
    policy = "default-src 'none'; style-src 'unsafe-inline'"
    if scripts:
        digests = (b64encode(sha256(script.encode()).digest()).decode() for script in scripts)
        allowed = " ".join(f"'sha256-{digest}'" for digest in digests)
        policy += f"; script-src {allowed}; img-src data: {images}"
    return f"""<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{policy}">
<title>{title}</title>
<style>{files(__package__).joinpath("style.css").read_text("utf-8")}</style></head>
<body><h1>{title}</h1>
{body}{"".join(f"<script>{script}</script>" for script in scripts)}</body></html>
"""


def table(headings: Sequence[str], rows: Sequence[Sequence[object]]) -> str:
    """Return a table of cells that are escaped already, or nothing if it has no rows."""
    lines = ["".join(f"<th>{heading}</th>" for heading in headings)]
    lines += ["".join(f"<td>{cell}</td>" for cell in row) for row in rows]
    return f"<table><tr>{'</tr><tr>'.join(lines)}</tr></table>" if rows else ""
