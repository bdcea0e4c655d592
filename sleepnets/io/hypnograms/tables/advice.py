"""The options that would read a table, to go with its refusal."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import pairwise
from statistics import median

from sleepnets.errors import SleepnetsError
from sleepnets.io.files import shown
from sleepnets.io.hypnograms.labels import integer_code, named_stage
from sleepnets.io.hypnograms.layout import Layout
from sleepnets.io.hypnograms.tables.lists import fitting_counts
from sleepnets.io.hypnograms.tables.table import Table, as_seconds, is_time, rises
from sleepnets.io.text import Row
from sleepnets.io.times import clock, serial_times
from sleepnets.stages import EPOCH_S

# A refusal that names one of these has understood the table, and says what settles it.
_OWN_REMEDIES = ("--codes", "--align", "--blank-lines", "--skip-lines", "--timezone Europe")
_USUAL_RATES_HZ = (2048, 1024, 512, 500, 400, 256, 250, 200, 128, 125, 100)
_OPTIONS = (
    "Describe the table with --columns ROLE=COLUMN,... (stage, onset, end, duration, epoch, date, "
    "exclude), --skip-lines N and --skip-footer N for lines that are no epochs, and --times "
    "(seconds, ms, minutes, hours, epochs, 256Hz, clock, elapsed, changes). A Folder takes them "
    "as --data.columns, --data.skip_lines and so on."
)


@contextmanager
def advising(rows: list[Row], layout: Layout, signal_epochs: float | None) -> Iterator[None]:
    """Add the table's columns, the options and a guess at their values to a refusal."""
    try:
        yield
    except SleepnetsError as error:
        if not rows or any(option in str(error) for option in _OWN_REMEDIES):
            raise
        usual = rows[len(rows) // 2]
        cells = ", ".join(f"{at}: {shown(x, 20)}" for at, x in enumerate(usual.cells[:12], 1))
        lines = [str(error), f"The columns of line {usual.line} are {cells}. {_OPTIONS}"]
        if not layout.columns and (guess := _guess(rows, signal_epochs)):
            lines.append(f"A guess, to check against the file: {guess}")
        raise SleepnetsError("\n".join(lines)) from None


def _guess(rows: list[Row], signal_epochs: float | None) -> str:
    fitting = fitting_counts(signal_epochs)
    width = Counter(len(row.cells) for row in rows).most_common(1)[0][0]
    full = [row for row in rows if len(row.cells) >= width and not row.is_comment]
    stage = max(range(width), key=lambda at: _stage_score([row.cell(at) for row in full]))
    staged = [row for row in full if _could_be_a_stage(row.cell(stage))]
    # A title can have a number in that column too, but not where the rows have their times.
    usual = [at for at in range(width) if staged and is_time(staged[len(staged) // 2].cell(at))]
    timed = [at for at in usual if at != stage]
    staged = [row for row in staged if all(is_time(row.cell(at)) for at in timed)]
    if len(staged) < 2 or 20 * len(staged) < len(rows):
        return ""
    roles, unit = _time_columns(Table(staged, stage, {}), timed, fitting)
    columns = ",".join(f"{role}={at + 1}" for role, at in {**roles, "stage": stage}.items())
    options = [f"--columns {columns}"]
    kept = (
        [row for row in full if is_time(row.cell(roles["onset"]))] if "onset" in roles else staged
    )
    if kept[0] is not rows[0]:
        # In a list, that line may be a damaged epoch, without which every label would move.
        if not roles and len(kept) not in fitting:
            return ""
        options.append(f"--skip-lines {kept[0].line - 1}")
    if footer := rows[-1].line - kept[-1].line:
        options.append(f"--skip-footer {footer}")
    return " ".join(options + [f"--times {unit}"] * bool(unit))


def _could_be_a_stage(cell: str) -> bool:
    return named_stage(cell) is not None or integer_code(cell) in range(-2, 11)


def _stage_score(cells: list[str]) -> tuple[int, bool, int]:
    """Rank a column by its names of stages, then by whether it has only codes, and how many."""
    named = sum(named_stage(cell) is not None for cell in cells)
    codes = [cell for cell in cells if _could_be_a_stage(cell)]
    return named * (20 * named > len(cells)), 10 * len(codes) > 8 * len(cells), len(set(codes))


def _time_columns(table: Table, timed: list[int], fitting: set[int]) -> tuple[dict[str, int], str]:
    values = {at: as_seconds(table.column(at)) for at in timed}
    rising = [at for at in timed if rises(values[at])]
    if not rising:
        lengths = [at for at in timed if min(values[at]) and sum(values[at]) in fitting]
        return ({"duration": lengths[0]}, "epochs") if lengths else ({}, "")
    start = next((at for at in rising if clock(table.rows[0].cell(at))), rising[0])
    onsets, cells = values[start], table.column(start)
    steps = [b - a for a, b in pairwise(onsets)]
    roles = {"onset": start}
    for at in timed:
        if at != start and values[at][:-1] in (onsets[1:], steps):
            roles["end" if values[at][:-1] == onsets[1:] else "duration"] = at
    if clock(cells[0]) or serial_times(cells):
        return roles, ""
    units = {"ms": 1000.0, **{f"{hz}Hz": hz for hz in _USUAL_RATES_HZ}, "seconds": 1}
    for unit, per_second in units.items():
        if median(steps) and all(step % (EPOCH_S * per_second) == 0 for step in steps):
            return roles, unit
    if all(value.is_integer() for value in onsets):
        return ({"epoch": start}, "") if min(steps) < 10 else (roles, "")
    return roles, "minutes" if all(step % 0.5 == 0 for step in steps) else ""
