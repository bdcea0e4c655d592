"""A table whose rows and columns have been found."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

from sleepnets.io.text import Row
from sleepnets.io.times import clock, number, numbers, serial_times

IsLabel = Callable[[str], bool]
"""Tells whether a cell is a stage's name, an integer, or a text that the user has explained."""


@dataclass
class Table:
    """The rows that hold labels, and the positions of the columns that matter.

    Attributes
    ----------
    roles
        Positions by meaning: ``onset``, ``end``, ``duration``, ``epoch``, ``date``, and
        ``time`` for a column whose name does not say which it is. A list has none.
    header
        The names of the columns, if the file has them.
    mixed
        Whether other events may stand in the column of labels.
    preamble
        The comments and titles.
    titles
        The rows above the labels that were taken for titles.
    """

    rows: list[Row]
    label: int
    roles: dict[str, int]
    header: Row | None = None
    mixed: bool = False
    preamble: list[str] = field(default_factory=list)
    titles: list[Row] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def column(self, position: int) -> list[str]:
        """Return the cells of a column."""
        return [row.cell(position) for row in self.rows]

    def name(self, position: int) -> str:
        """Return the name of a column, which is empty without a header."""
        return self.header.cell(position) if self.header else ""


def is_time(cell: str) -> bool:
    """Tell whether a cell could be a time."""
    return number(cell) is not None or clock(cell) is not None or cell.startswith("e:")


def as_seconds(cells: list[str]) -> list[float]:
    """Return a column's numbers and times of day, with 0 for any other cell."""
    cells = serial_times(cells) or cells
    clocks = (clock(cell) for cell in cells)
    return [c[0] if c else value or 0.0 for c, value in zip(clocks, numbers(cells), strict=True)]


def rises(values: Sequence[float]) -> bool:
    """Tell whether times go up, allowing for midnight and for events at one time."""
    return 4 * sum(b > a for a, b in pairwise(values)) >= 3 * (len(values) - 1)
