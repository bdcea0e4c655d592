"""A table whose columns the user has named."""

from collections.abc import Mapping
from pathlib import Path

from sleepnets.errors import SleepnetsError
from sleepnets.io.files import counted, shown
from sleepnets.io.hypnograms.labels import is_log
from sleepnets.io.hypnograms.tables.headers import role_of
from sleepnets.io.hypnograms.tables.table import Table
from sleepnets.io.text import Row
from sleepnets.io.times import number

Columns = Mapping[str, int | str]
_NOT_SET = ("", "false", "no")


def described_header(path: Path, rows: list[Row], columns: Columns) -> Row | None:
    """Return the first row with all the columns that are given by name, if any is."""
    names = {name.casefold() for name in columns.values() if isinstance(name, str)}
    if not names:
        return None
    for row in rows:
        cells = [row.cells[0].lstrip("#* ") or row.cells[0], *row.cells[1:]]
        if names <= {cell.casefold() for cell in cells}:
            return Row(row.line, cells)
    raise SleepnetsError(f"{path}: has no header with {', '.join(map(shown, sorted(names)))}.")


def as_described(path: Path, header: Row | None, rows: list[Row], columns: Columns) -> Table:
    """Give the columns the user's meanings, and pass over all others."""
    names = [cell.casefold() for cell in header.cells] if header else []
    roles = {
        role: column if isinstance(column, int) else names.index(column.casefold())
        for role, column in columns.items()
    }
    label, exclude = roles.pop("stage"), roles.pop("exclude", None)
    width = max(len(row.cells) for row in rows)
    # Two columns such as 2,0 are one decimal number for as long as no flag is set.
    if (last := max(label, *roles.values(), (exclude or 0) - 1)) >= width:
        raise SleepnetsError(f"{path}: has {counted(width, 'column')}, and no column {last + 1}.")
    table = Table(rows, label, roles, header)
    events = role_of(table.name(label)) == "event" or is_log(table.column(label))
    table.mixed = events and bool(roles.keys() & {"onset", "epoch"})
    if exclude is not None:
        flagged = {row.line for row in rows if _is_set(row.cell(exclude))}
        table.rows = [row.with_cell(label, "?") if row.line in flagged else row for row in rows]
        table.notes.append(f"left {counted(len(flagged), 'flagged row')} unscored")
    return table


def _is_set(flag: str) -> bool:
    return number(flag) != 0 and flag.lower() not in _NOT_SET
