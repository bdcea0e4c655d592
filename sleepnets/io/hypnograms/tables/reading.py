"""From the rows of a list or table to its labels and their times."""

import math
from collections.abc import Mapping
from pathlib import Path

from sleepnets.errors import SleepnetsError
from sleepnets.io.files import counted, shown
from sleepnets.io.hypnograms.events import Event, Events
from sleepnets.io.hypnograms.labels import IGNORE, label_key, legend, named_stage
from sleepnets.io.hypnograms.layout import Layout
from sleepnets.io.hypnograms.tables.finding import find_table
from sleepnets.io.hypnograms.tables.lists import one_row_per_epoch, refuse_unused_times
from sleepnets.io.hypnograms.tables.side_files import bids_levels, side_files, visbrain_description
from sleepnets.io.hypnograms.tables.table import Table
from sleepnets.io.hypnograms.tables.timing import Timing
from sleepnets.io.hypnograms.timeline import Timeline
from sleepnets.io.text import Row, read_sheets

_MOST_COLUMNS = 6  # A single row with more cells is a list that runs across.


def table_events(
    rows: list[Row],
    lines: int,
    layout: Layout,
    *,
    explained: Mapping[int | str, int],
    scorer: str | None,
    epoch_s: float,
    placing: Timeline,
) -> Events:
    """Return the labels of a table of so many ``lines``. The user has ``explained`` some texts."""
    path = placing.path
    if visbrain_description(rows):
        raise SleepnetsError(
            f"{path}: is a Visbrain description, which explains the codes of a hypnogram and "
            "holds no stages. Give the hypnogram NAME.txt, and keep this beside it as "
            "NAME_description.txt."
        )

    def is_label(cell: str) -> bool:
        key = label_key(cell)
        return isinstance(key, int) or key in explained or named_stage(cell) is not None

    body = [row for row in rows if not row.is_comment]
    if len(body) == 1 and len(cells := body[0].cells) > _MOST_COLUMNS and not layout.columns:
        across = [Row(at, [cell]) for at, cell in enumerate(cells, body[0].line) if cell]
        rows = [row for row in rows if row.line < body[0].line] + across
    table = find_table(path, rows, layout, scorer=scorer, is_label=is_label)
    epoch_s, stated = _stated(path, table, epoch_s)
    epochs = placing.labels_in_signal(epoch_s)
    if table.roles.keys() <= {"duration"} and not layout.columns:
        refuse_unused_times(path, table, epochs)
    if not table.roles:
        ignored = {text for text, stage in explained.items() if stage == IGNORE}
        table.rows = one_row_per_epoch(path, table, rows, lines, layout, ignored, epochs)

    timing = Timing(table, layout, epoch_s, placing)
    onsets, durations = timing.read()
    labels, changes = table.column(table.label), layout.says("changes")
    events = []
    for row, label, onset_s, length_s in zip(table.rows, labels, onsets, durations, strict=True):
        is_open = math.isinf(length_s) or (changes and not length_s)
        if label or not table.mixed:
            where = f"line {row.line}"
            events.append(Event(onset_s, 0 if is_open else length_s, label or "?", where, is_open))
    if empty := len(labels) - len(events):
        table.notes.append(f"ignored {counted(empty, 'row')} without a label")
    timed = bool(table.roles.keys() - {"epoch"}) or onsets[0] > 0
    name = "table of stages" if table.roles else "list of stages"
    return Events(name, events, timed, table.mixed, stated, table.notes, timing.origin)


def one_sheet(
    path: Path, sheets: dict[str, list[Row]], scorer: str | None
) -> tuple[list[Row], str | None]:
    """Return the sheet with the stages, and the scorer unless it named that sheet."""
    if scorer and scorer in sheets:
        return sheets[scorer], None
    filled = {name: rows for name, rows in sheets.items() if rows}
    if len(filled) > 1:
        # A sheet of notes or of totals is short.
        longest = max(map(len, filled.values()))
        filled = {name: rows for name, rows in filled.items() if 4 * len(rows) > longest}
    if len(filled) > 1:
        raise SleepnetsError(
            f"{path}: has several sheets: {', '.join(map(shown, filled))}. "
            "Choose one with --scorer (--data.scorer for a dataset)."
        )
    return next(iter(filled.values()), []), scorer


def _stated(path: Path, table: Table, epoch_s: float) -> tuple[float, dict[int | str, int]]:
    """Return the length of a label, and the codes that a legend or a side file explains."""
    description, sidecar = side_files(path)
    if not description.is_file():
        return epoch_s, legend(table.preamble) or bids_levels(sidecar, table.name(table.label))
    if described := visbrain_description(next(iter(read_sheets(description).values()))):
        return described
    raise SleepnetsError(
        f"{description}: is not a Visbrain description, which has lines such as "
        "'time 30' and 'N1 1'. Correct it or move it away."
    )
