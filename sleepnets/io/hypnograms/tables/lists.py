"""Which lines of a list without times are epochs.

A line too many or too few moves every later label. So a line in doubt is decided by the user or
by the signal's length, and otherwise the list is refused.
"""

import math
import re
from collections.abc import Container
from itertools import groupby, pairwise
from pathlib import Path

from sleepnets.errors import SleepnetsError
from sleepnets.io.files import counted, shown
from sleepnets.io.hypnograms.labels import integer_code, label_key
from sleepnets.io.hypnograms.layout import Layout
from sleepnets.io.hypnograms.tables.table import Table, as_seconds, is_time, rises
from sleepnets.io.text import Row
from sleepnets.io.times import DAY_S

_FEW_WORDS = re.compile(r"[^\W\d]+([ -][^\W\d]+){0,2}")  # Such a title could be an odd label.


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
    # The last epoch may be a part of one, which some programs score and others do not.
    exact, choice = signal_epochs or 0, layout.blank_lines
    fitting = {math.floor(exact + 1e-3), math.ceil(exact - 1e-3)} - {0}
    if not layout.columns:
        _refuse_unused_times(path, table, fits=len(labels) in fitting)
    above, within, below = _in_doubt(table, labels, rows, lines, layout)
    # One blank line sets a title off from the list.
    titled = rows[0].line < table.rows[0].line and not table.header
    margin = above[:1] if titled and choice != "epochs" else []
    doubtful = above[len(margin) :] + within
    # An editor may add blank lines at the end. They can be told from epochs only if they are fewer.
    if (
        doubtful
        and len(below) < _shortest_run(doubtful)
        and len(labels) + len(doubtful) in fitting
        and not margin
    ):
        below = []
    with_all = len(labels) + len(doubtful) + len(below)

    comments = [x.line for x in rows if x.is_comment and labels[0].line < x.line < labels[-1].line]
    if comments and not {len(labels), with_all} & fitting and with_all + len(comments) in fitting:
        if choice == "auto":
            raise _undecided(path, sorted(doubtful + comments), len(labels), signal_epochs)
        doubtful = sorted(doubtful + comments)
    elif comments:
        table.notes.append(f"left out {counted(len(comments), 'comment')} among the stages")

    are_epochs = choice == "epochs" or (choice == "auto" and with_all in fitting)
    if doubtful and choice == "auto":
        # It is no evidence if the length fits just as well with only some of these lines.
        only_within = 0 < len(within) < len(doubtful) and len(labels) + len(within) in fitting
        if are_epochs == (len(labels) in fitting) or (
            are_epochs and (only_within or (margin and below))
        ):
            raise _undecided(path, doubtful, len(labels), signal_epochs)
    if doubtful:
        table.notes.append(
            f"{counted(len(doubtful), 'line')} without a stage, from line {doubtful[0]}, "
            + ("counted as unscored epochs" if are_epochs else "did not count as epochs")
        )
    found = sorted(labels + [Row(at, []) for at in doubtful * are_epochs])
    _refuse_doubtful_top(path, table, len(found), fitting, len(margin) * (choice == "auto"))
    return found + [Row(at, []) for at in below * are_epochs]


def _in_doubt(
    table: Table, labels: list[Row], rows: list[Row], lines: int, layout: Layout
) -> tuple[list[int], list[int], list[int]]:
    """Return the numbers of the lines in doubt above, among and below the labels."""
    first, last, own = labels[0].line, labels[-1].line, {row.line for row in table.rows}
    others = {row.line for row in rows} - own
    top = max([layout.skip_lines, *(at for at in others if at < first)])
    bottom = min([max(lines, table.rows[-1].line) + 1, *(at for at in others if at > last)])
    taken = others | {row.line for row in labels}
    free = [at for at in range(top + 1, bottom) if at not in taken]
    # Some programs leave a blank line after every line.
    spacing = {b.line - a.line for a, b in pairwise(table.rows)}
    if len(own) > 2 and spacing == {2} and layout.blank_lines != "epochs":
        free = [at for at in free if (at - first) % 2 == 0]
    return (
        [at for at in free if at < first],
        [at for at in free if first < at < last],
        [at for at in free if at > last],
    )


def _shortest_run(lines: list[int]) -> int:
    runs = groupby(line - at for at, line in enumerate(lines))
    return min(len(list(run)) for _, run in runs)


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


def _refuse_unused_times(path: Path, table: Table, *, fits: bool) -> None:
    """Refuse a column of an unknown name that runs like times, unless it would change nothing."""
    for at in range(len(table.rows[0].cells) if len(table.rows) > 3 else 0):
        cells = table.column(at)
        if at != table.label and all(map(is_time, cells)) and rises(values := as_seconds(cells)):
            steps = {round((b - a) % DAY_S, 2) for a, b in pairwise(values)}
            from_the_start = fits or values[0] == 0 or steps == {values[0]} == {1}
            if len(steps) > 1 or not from_the_start:
                raise SleepnetsError(
                    f"{path}: its column {at + 1}, {shown(table.name(at))}, seems to hold times, "
                    "but its name does not say which."
                )
