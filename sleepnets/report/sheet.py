"""Laying a figure out from top to bottom, in inches, with text that wraps.

A fixed layout draws three times as fast as one that matplotlib solves.
"""

from functools import lru_cache
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, get_font
from matplotlib.text import Text

from sleepnets.report.style import COLUMN_IN, PRINT_DPI

MARGIN_IN = 0.06
_LINE_HEIGHT = 1.3  # in font sizes
_SLACK = 1.05  # A renderer rounds the widths of letters.


def text_width_in(text: str, size: float, weight: str = "normal") -> float:
    """Return an upper bound on the width of one line."""
    font = findfont(FontProperties(weight=weight))
    return _SLACK * size / 72 * sum(_letter_width(letter, font) for letter in text)


@lru_cache(4096)
def _letter_width(letter: str, path: str) -> float:
    """Return a letter's width in font sizes. One that the font lacks is drawn as a box."""
    font = get_font(path)
    if not font.get_char_index(ord(letter)):
        return 1.2
    font.set_size(100, 72)
    return font.load_char(ord(letter)).linearHoriAdvance / 65536 / 100


def wrapped(text: str, width_in: float, size: float, weight: str = "normal") -> str:
    """Break text into lines that fit, within a word if it is longer than a line."""
    lines = [""]
    for word in text.split():
        joined = f"{lines[-1]} {word}".lstrip()
        if text_width_in(joined, size, weight) <= width_in:
            lines[-1] = joined
            continue
        lines += [""] * bool(lines[-1])
        for letter in word:
            lines += [""] * (text_width_in(lines[-1] + letter, size, weight) > width_in)
            lines[-1] += letter
    return "\n".join(lines)


def panel_letter(index: int) -> str:
    """Return a, b, c and so on, and after z aa, bb."""
    return chr(ord("a") + index % 26) * (1 + index // 26)


class Sheet:
    """A figure as wide as a journal's page, which grows as ``top`` moves down."""

    def __init__(self) -> None:
        self.figure = Figure(figsize=(COLUMN_IN, 1), dpi=PRINT_DPI, facecolor="white")
        self.top = MARGIN_IN
        self._axes: list[tuple[Axes, float, float, float, float]] = []
        self._texts: list[tuple[Text, float, float]] = []

    def axes(self, left: float, width: float, height: float) -> Axes:
        """Add axes that hang from ``top``, which stays where it is."""
        axes = self.figure.add_axes((0, 0, 1, 1))
        axes.set_title("", y=1)  # Saves a search for the title's place.
        axes.tick_params(length=2, pad=1.5, width=0.6)
        self._axes.append((axes, left, self.top, width, height))
        return axes

    def label(self, text: str, left: float, width: float, size: float = 7, **style: Any) -> float:
        """Add text that hangs from ``top``, which stays where it is, and return its height."""
        lines = wrapped(text, width, size, style.get("weight", "normal"))
        drawn = self.figure.text(0, 0, lines, size=size, verticalalignment="top", **style)
        self._texts.append((drawn, left, self.top))
        return (lines.count("\n") + 1) * _LINE_HEIGHT * size / 72

    def paragraph(self, text: str, size: float = 7, **style: Any) -> None:
        """Add text across the sheet, and move below it."""
        if text:
            self.top += self.label(text, MARGIN_IN, COLUMN_IN - 2 * MARGIN_IN, size, **style) + 0.04

    def heading(self, panel: int, text: str, left: float) -> None:
        """Add a panel's letter and its title, and move below them."""
        self.label(panel_letter(panel), MARGIN_IN, left, 8, weight="bold")
        self.top += max(self.label(text, left, COLUMN_IN - left - MARGIN_IN), 0.14) + 0.02

    def finished(self) -> Figure:
        """Return the figure, cut off at ``top``."""
        total = self.top + MARGIN_IN
        self.figure.set_size_inches(COLUMN_IN, total)
        for axes, left, top, width, height in self._axes:
            bottom = 1 - (top + height) / total
            axes.set_position((left / COLUMN_IN, bottom, width / COLUMN_IN, height / total))
        for text, left, top in self._texts:
            text.set_position((left / COLUMN_IN, 1 - top / total))
        return self.figure
