"""Which lines of a list without times are epochs.

A line too many or too few moves every later label. So a line in doubt is decided by the user or
by the signal's length, and otherwise the list is refused.
"""

import math
import re
from collections.abc import Container
from itertools import groupby, pairwise
from pathlib import Path
from typing import NamedTuple

from sleepnets.errors import SleepnetsError
from sleepnets.io.files import counted, shown
from sleepnets.io.hypnograms.labels import integer_code, label_key
from sleepnets.io.hypnograms.layout import Layout
from sleepnets.io.hypnograms.tables.table import Table, as_seconds, is_time, rises
from sleepnets.io.text import Row
from sleepnets.io.times import DAY_S

_FEW_WORDS = re.compile(r"[^\W\d]+([ -][^\W\d]+){0,2}")  # Such a title could be an odd label.


class _Doubts(NamedTuple):
    """The numbers of the lines that hold no label, but may be epochs.

    Attributes
    ----------
    margin
        The one blank line that sets a title off from the list, if there is one.
    above, within, below
        The other blank or ignored lines, by their place among the labels.
    comments
        The comments among the labels.
    """

    margin: list[int]
    above: list[int]
    within: list[int]
    below: list[int]
    comments: list[int]


def fitting_counts(signal_epochs: float | None) -> set[int]:
    """Return how long a list may be. Some programs score a last part of an epoch, others not."""
    exact = signal_epochs or 0
    return {math.floor(exact + 1e-3), math.ceil(exact - 1e-3)} - {0}


def one_row_per_epoch(
    path: Path,
    table: Table,
    rows: list[Row],
    lines: int,
    layout: Layout,
    ignored: Container[int | str],
    signal_epochs: float | None,
) -> list[Row]:
    """Return the table's rows, with an empty one for each line in doubt that is an epoch.

    ``rows`` are all that are not blank among the file's ``lines``. A line is in doubt if it is
    blank, or has a text that the user has called ``ignored``.
    """
    labels = [row for row in table.rows if label_key(row.cell(table.label)) not in ignored]
    if not labels:
        return table.rows
    fitting, doubts = fitting_counts(signal_epochs), _doubts(table, labels, rows, lines, layout)

    unscored: list[int] | None = []
    if layout.blank_lines == "epochs":
        unscored = doubts.margin + doubts.above + doubts.within + doubts.below
    elif layout.blank_lines == "auto":
        unscored = _by_length(len(labels), doubts, fitting)
    doubtful = sorted(doubts.above + doubts.within + doubts.comments)
    if unscored is None:
        raise _undecided(path, doubtful or doubts.margin, len(labels), signal_epochs)
    skipped = sorted(set(doubtful) - set(unscored))
    for which, verdict in ((unscored, "counted as unscored"), (skipped, "did not count")):
        if which:
            count = counted(len(which), "line")
            table.notes.append(f"{count} without a stage, from line {which[0]}, {verdict}")

    found = sorted(labels + [Row(at, []) for at in unscored])
    margin_lines = len(doubts.margin) if layout.blank_lines == "auto" else 0
    _refuse_doubtful_top(path, table, len(found), fitting, margin_lines)
    return found


def _by_length(labels: int, doubts: _Doubts, fitting: set[int]) -> list[int] | None:
    """Return the lines that the signal's length shows to be epochs, or None if it does not."""
    moving = doubts.above + doubts.within  # Only these would move a label.
    every = moving + doubts.below

    def fits(*counted_lines: list[int]) -> bool:
        return labels + sum(map(len, counted_lines)) in fitting

    if not moving:
        if fits(every):
            return None if doubts.margin and not fits() else every
        return None if doubts.comments and not fits() and fits(every, doubts.comments) else []
    if fits():
        return None if fits(moving) or fits(every) else []
    # It is no evidence if the length fits just as well with other lines in their place.
    if (doubts.above and fits(doubts.within)) or (doubts.margin and doubts.below):
        return None
    if fits(every):
        return every
    # An editor may have added blank lines at the end. Too many could be exchanged for the others.
    runs = groupby(line - at for at, line in enumerate(moving))
    shortest = min(len(list(run)) for _, run in runs)
    return moving if fits(moving) and len(doubts.below) < shortest else None


def _doubts(
    table: Table, labels: list[Row], rows: list[Row], lines: int, layout: Layout
) -> _Doubts:
    first, last = labels[0].line, labels[-1].line
    others = {row.line for row in rows} - {row.line for row in table.rows}
    top = max([layout.skip_lines, *(at for at in others if at < first)])
    bottom = min([max(lines, table.rows[-1].line) + 1, *(at for at in others if at > last)])
    taken = others | {row.line for row in labels}
    free = [at for at in range(top + 1, bottom) if at not in taken]
    # Some programs leave a blank line after every line.
    spacing = {b.line - a.line for a, b in pairwise(table.rows)}
    if len(table.rows) > 2 and spacing == {2} and layout.blank_lines != "epochs":
        free = [at for at in free if (at - first) % 2 == 0]
    above = [at for at in free if at < first]
    titled = int(rows[0].line < table.rows[0].line and not table.header)
    return _Doubts(
        margin=above[:titled],
        above=above[titled:],
        within=[at for at in free if first < at < last],
        below=[at for at in free if at > last],
        comments=sorted(at for at in others if first < at < last),
    )


def _undecided(
    path: Path, doubtful: list[int], labels: int, signal_epochs: float | None
) -> SleepnetsError:
    evidence = (
        f"The signal's length, {signal_epochs:.6g} epochs, does not decide it"
        if signal_epochs
        else "The recording's length could decide it"
    )
    return SleepnetsError(
        f"{path}: has {counted(len(doubtful), 'line')} without a stage, from line {doubtful[0]}, "
        f"and {labels:,} with one. If those are epochs, every later label lies later. {evidence}. "
        "Say --blank-lines epochs if they are unscored epochs, or --blank-lines skip if they are "
        "not (--data.blank_lines). Or write ? on each line that is an epoch, and remove the others."
    )


def _refuse_doubtful_top(
    path: Path, table: Table, count: int, fitting: set[int], margin_lines: int
) -> None:
    """Refuse a list that misses the signal's length, if its first lines could be the reason."""
    if count == min(fitting, default=None):
        return
    first = table.rows[0]
    are_codes = [integer_code(cell) is not None for cell in table.column(table.label)]
    odd = margin_lines + sum(bool(_FEW_WORDS.fullmatch(row.text)) for row in table.titles)
    too_long = bool(fitting) and count > max(fitting)
    if are_codes[0] and len(are_codes) > 10 and not any(are_codes[3:]):
        cause = f"line {first.line} has the number {shown(first.text)} above names of stages"
    elif count not in fitting and fitting.intersection(range(count, count + odd + 1)):
        cause = f"it would be as long as the signal if it began above line {first.line}"
    elif too_long and table.titles:
        cause = f"it is longer than the signal, so its titles may go on past line {first.line - 1}"
    else:
        return
    raise SleepnetsError(
        f"{path}: it is unclear where the epochs begin: {cause}. Give the number of lines above "
        "the first epoch with --skip-lines N (--data.skip_lines), and write ? for an unscored one."
    )


def refuse_unused_times(path: Path, table: Table, signal_epochs: float | None) -> None:
    """Refuse a column of an unknown name that runs like times, unless it would change nothing."""
    used, fits = (
        {table.label, *table.roles.values()},
        len(table.rows) in fitting_counts(signal_epochs),
    )
    for at in range(len(table.rows[0].cells) if len(table.rows) > 3 else 0):
        cells = table.column(at)
        if at not in used and all(map(is_time, cells)) and rises(values := as_seconds(cells)):
            steps = {round((b - a) % DAY_S, 2) for a, b in pairwise(values)}
            from_the_start = (
                (fits and not table.roles) or values[0] == 0 or steps == {values[0]} == {1}
            )
            if len(steps) > 1 or not from_the_start:
                raise SleepnetsError(
                    f"{path}: its column {at + 1}, {shown(table.name(at))}, seems to hold times, "
                    "but its name does not say which."
                )
